"""The units that files state, in a column's name or beside it, and how they convert."""

import math
import re
import unicodedata

_PER_VOLUME = ("{}", "1{}", "n{}", "p{}", "per{}", "nper{}", "particles{}", "protons{}", "el{}")
_PER_SECOND = ("{}s", "{}s1", "{}sec", "{}ps", "{}pers", "{}persec", "{}persecond")
_DEGREES = ("{}", "deg{}", "degs{}", "degree{}", "degrees{}")


def _spelt(forms: tuple[str, ...], words: str) -> str:
    return " ".join(form.format(word) for form in forms for word in words.split())


_SIZES = {  # for each kind, the spellings as `_plain` leaves them, and their size
    "magnetic field": {
        "nt nanotesla nanoteslas gamma gammas": 1.0,
        "t tesla teslas": 1e9,
        "ut μt microtesla": 1e3,
        "pt": 1e-3,
        "gauss": 1e5,
    },
    "speed": {_spelt(_PER_SECOND, "km"): 1e3, _spelt(_PER_SECOND, "m"): 1.0, _spelt(_PER_SECOND, "cm"): 1e-2},
    "density": {_spelt(_PER_VOLUME, "cm3 cc"): 1e6, _spelt(_PER_VOLUME, "m3"): 1.0},
    "voltage": {"kv kilovolt kilovolts kwbs kwbs1": 1e3, "v volt volts wbs wbs1": 1.0, "mwbs mwbs1": 1e6},
    "magnetic flux": {"gwb": 1e9, "mwb": 1e6, "wb": 1.0},
    "pressure": {"npa": 1.0, "pa": 1e9},
    "length": {
        "m metre metres meter meters": 1.0,
        "km kilometre kilometres kilometer kilometers": 1e3,
        "cm": 1e-2,
        "mm": 1e-3,
        "ft feet": 0.3048,
        "re earthradii": 6_371_200.0,
    },
    "electron content": {"tecu tecunits 1016m2 1016elm2 1e16m2": 1.0, "m2 elm2 1m2": 1e-16},
    "angle": {"deg degs degree degrees decimaldegrees": 1.0, "rad radian radians": 180 / math.pi},
    "angle east": {_spelt(_DEGREES, "e east"): 1.0, _spelt(_DEGREES, "w west"): -1.0},
    "angle north": {_spelt(_DEGREES, "n north"): 1.0, _spelt(_DEGREES, "s south"): -1.0},
}
_UNITS = {
    word: (kind, size) for kind, sizes in _SIZES.items() for words, size in sizes.items() for word in words.split()
}
_REMARK = re.compile(r"(?i)(?<![a-z])(gs[em]|rtn|ecef|wgs[- ]?84|geodetic|geocentric|ellipsoid(al)?|imf|in)(?![a-z])")
_BRACKET = re.compile(r"[(\[](?!\d+[)\]])((?:[^()\[\]]|\([^()]*\))+)[)\]]")  # but not an index, as in position[0]
_WORD_BREAK = re.compile(r"[\s_,/]+")
_BEFORE_ONE_LETTER = {"t": ".*b.*[xyz]", "m": "[^bv]"} | dict.fromkeys("nsew", "lat|lon")  # V_T and N_e have no unit
_LONGEST_LABEL = 200  # characters


def _plain(unit: str) -> str:
    """Without case, punctuation or IDL's marks for superscripts, so that cm^-3, cm⁻³ and /cm3 are one."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower().replace("°", "deg")
    return re.sub(r"![a-z]|[\W_]", "", text)


def is_unit(text: str) -> bool:
    return _plain(text) in _UNITS


def bare_unit(text: object) -> str | None:
    """A stated unit without its brackets and remarks such as the frame. None if nothing is left."""
    unit = _REMARK.sub("", str(text)).strip(" ,;:_()[]")
    return None if _plain(unit) in ("", "none", "na", "nan") else unit


def split_label(label: str) -> tuple[list[str], str | None]:
    """The shorter names by which a column is also found, and the unit in its label."""
    if len(label) > _LONGEST_LABEL:
        return [], None
    stem = _BRACKET.sub("", label).strip()
    with_remarks = _BRACKET.sub(lambda found: " ".join(remark[0] for remark in _REMARK.findall(found[1])), label)
    units = [unit for text in _BRACKET.findall(label) if (unit := bare_unit(text))]
    if units:
        return [with_remarks, stem], " ".join(units)
    for gap in _WORD_BREAK.finditer(stem):
        name, ending = stem[: gap.start()], stem[gap.end() :]
        unit = bare_unit(ending)
        if name and unit and is_unit(unit) and re.match(_BEFORE_ONE_LETTER.get(unit.lower(), ""), name, re.IGNORECASE):
            remarks = "".join(found[0] for found in _REMARK.finditer(label, gap.end()) if found[0] != "in")
            return [name + remarks, stem], unit
    return [stem], None


def factor(stated: str, wanted: str) -> float | None:
    """What turns numbers in the `stated` unit into the `wanted` one. None if it is unknown or of another kind."""
    wanted_kind, wanted_size = _UNITS[_plain(wanted)]
    kind, size = _UNITS.get(_plain(stated), ("", 0.0))
    fits = kind == wanted_kind or (kind == "angle" and wanted_kind.startswith("angle"))
    return size / wanted_size if fits else None
