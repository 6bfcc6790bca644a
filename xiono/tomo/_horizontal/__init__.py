"""What both methods for horizontal images share: the event that goes in, and the image that comes out."""

from xiono.tomo._horizontal._background import is_swath
from xiono.tomo._horizontal._event import MAX_MINUTES, Event, cell_directions, gather
from xiono.tomo._horizontal._image import (
    IMAGE,
    NO_MLAT,
    RATIO,
    RAYS,
    RESOLVED,
    TRACKS,
    count_rays,
    entry_of,
    label_image,
    require_one_image,
    tracks,
    tracks_of,
    warn_if_used,
)
from xiono.tomo._horizontal._patches import SMALLEST_PATCH, Criterion, Search, column_attrs, field_name, patches_in
from xiono.tomo._horizontal._probe_cells import probes_on_cells
from xiono.tomo._horizontal._ratio import (
    NO_PATCHES,
    SCALED,
    UNSCALED,
    lacks_background,
    require_background,
    scaled_to_probes,
    with_ratio_named,
)

__all__ = [
    "IMAGE",
    "MAX_MINUTES",
    "NO_MLAT",
    "NO_PATCHES",
    "RATIO",
    "RAYS",
    "RESOLVED",
    "SCALED",
    "SMALLEST_PATCH",
    "TRACKS",
    "UNSCALED",
    "Criterion",
    "Event",
    "Search",
    "cell_directions",
    "column_attrs",
    "count_rays",
    "entry_of",
    "field_name",
    "gather",
    "is_swath",
    "label_image",
    "lacks_background",
    "patches_in",
    "probes_on_cells",
    "require_background",
    "require_one_image",
    "scaled_to_probes",
    "tracks",
    "tracks_of",
    "warn_if_used",
    "with_ratio_named",
]
