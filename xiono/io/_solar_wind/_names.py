"""The names under which tables give the solar wind."""

import re

from xiono.io._files import key

_FORMS = {  # of a column's `key`
    "speed": r"(sw)?(flow|proton|plasma|bulk|solarwind|wind)?(speed|velocity)(kms)?|v(p|sw)?(kms)?",
    "vx": r"(proton)?(v(gs[em])?x|speedx)(velocity)?(gs[em]|kms)*",
    "density": r"(sw)?(proton|ion)?density(n?cc|n?cm3)?|n(p|sw)?(n?cc|cm3)?",
    **{f"b{axis}": rf"(imf)?b(gs[em])?{axis}(nt|gs[em])*" for axis in "xyz"},
}
_HALF_PAST = "1800"  # ends the names of hourly OMNI on CDAWeb


def meaning(column: object) -> str | None:
    """The variable that a column holds, if it is one of ours."""
    name = key(column).removesuffix(_HALF_PAST)
    return next((variable for variable, form in _FORMS.items() if re.fullmatch(form, name)), None)


def frame_in(label: object) -> str | None:
    """The one frame that a column's label names."""
    frames = [frame for frame in ("GSM", "GSE", "RTN") if frame.lower() in key(label)]
    return frames[0] if len(frames) == 1 else None
