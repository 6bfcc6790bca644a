"""What every inversion starts from: flat lists of rays and probe samples, less the mistracked arcs.

Also the field lines along which they are mapped, and the knowledge that density is positive.
"""

from xiono.tomo._rays._field_lines import TOP, Nodes, along_rays, at_points, footpoints
from xiono.tomo._rays._observations import (
    LANGMUIR_ERROR,
    LOWEST_ELEVATION,
    Samples,
    check_rays,
    has_enough_rays,
    probes_of,
    ray_geometry,
    rays_of,
    sight_lines,
)
from xiono.tomo._rays._positivity import positive_quantile, positive_shift, positive_std
from xiono.tomo._rays._screening import (
    EVIDENCE,
    ArcNote,
    joined_notes,
    kept_arcs,
    labels_of,
    report,
    without,
    without_mistracked,
)

__all__ = [
    "EVIDENCE",
    "LANGMUIR_ERROR",
    "LOWEST_ELEVATION",
    "TOP",
    "ArcNote",
    "Nodes",
    "Samples",
    "along_rays",
    "at_points",
    "check_rays",
    "footpoints",
    "has_enough_rays",
    "joined_notes",
    "kept_arcs",
    "labels_of",
    "positive_quantile",
    "positive_shift",
    "positive_std",
    "probes_of",
    "ray_geometry",
    "rays_of",
    "report",
    "sight_lines",
    "without",
    "without_mistracked",
]
