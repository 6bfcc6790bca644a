"""Places on the ground."""

import re
from typing import TypeAlias

from xiono._core import XionoError, check_number

Site: TypeAlias = str | tuple[float, float]

_NAMED = {"ny(å|a\u030a|aa?)lesund": ("Ny-Ålesund", 78.923, 11.925), "troms(ø|ö|oe?)": ("Tromsø", 69.662, 18.940)}
SITE_NAMES = {(lat, lon): name for name, lat, lon in _NAMED.values()}


def site_of(site: Site) -> tuple[str, float, float]:
    """Name, latitude and longitude, from a known name, a pair of degrees, or text like "69.6,18.9"."""
    try:
        if isinstance(site, str):
            plain = re.sub(r"[-\s_]", "", site.lower())
            for pattern, place in _NAMED.items():
                if re.fullmatch(pattern, plain):
                    return place
        lat, lon = map(float, site.split(",") if isinstance(site, str) else site)
    except (ValueError, TypeError):
        raise XionoError(
            f"site={site!r} is not known. Give 'Ny-Ålesund', 'Tromsø', or a latitude and a longitude."
        ) from None
    lat, lon = check_number("The site's latitude", lat, -90, 90), check_number("The site's longitude", lon, -180, 360)
    return f"{lat:g}°, {lon:g}°", lat, lon
