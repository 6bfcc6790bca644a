"""What every layer shares: errors, metadata, laziness, progress, and the arithmetic of time series."""

from xiono._core._constants import GPS_L1, GPS_L2, TECU, TECU_PER_METRE
from xiono._core._errors import (
    TooFewRaysError,
    XionoError,
    XionoWarning,
    check_choice,
    check_count,
    check_number,
    import_extra,
    noted_warnings,
    require,
    warn,
)
from xiono._core._inputs import as_series, tidy_inputs, tidy_time, utc_inputs
from xiono._core._lazy import along_time, between, deferred, lazy_time, merged_chunks, per_chunk, pointwise
from xiono._core._metadata import FORMAT_VERSION, TIME, cf, check_format, common, origin, record, stamp
from xiono._core._progress import bar, compute, dask_bar
from xiono._core._records import RECORD, RECORD_ATTRS, RECORD_DIM, record_of, upgraded, with_record
from xiono._core._series import Packed, row_median, run_max, run_mean, running_median, shifted, window_sums, windows
from xiono._core._sketch import RELATIVE_ERROR, Sketch
from xiono._core._threads import one_blas_thread
from xiono._core._tracking import (
    CODE_RMS_LIMIT,
    CODE_SPIKE,
    LIGHT,
    SLIP,
    SLIP_REACH,
    code_noise_growth,
    find_slips,
    wide_lane,
)
from xiono._core._version import __version__

__all__ = [
    "CODE_RMS_LIMIT",
    "CODE_SPIKE",
    "FORMAT_VERSION",
    "GPS_L1",
    "GPS_L2",
    "LIGHT",
    "RECORD",
    "RECORD_ATTRS",
    "RECORD_DIM",
    "RELATIVE_ERROR",
    "SLIP",
    "SLIP_REACH",
    "TECU",
    "TECU_PER_METRE",
    "TIME",
    "Packed",
    "Sketch",
    "TooFewRaysError",
    "XionoError",
    "XionoWarning",
    "__version__",
    "along_time",
    "as_series",
    "bar",
    "between",
    "cf",
    "check_choice",
    "check_count",
    "check_format",
    "check_number",
    "code_noise_growth",
    "common",
    "compute",
    "dask_bar",
    "deferred",
    "find_slips",
    "import_extra",
    "lazy_time",
    "merged_chunks",
    "noted_warnings",
    "one_blas_thread",
    "origin",
    "per_chunk",
    "pointwise",
    "record",
    "record_of",
    "require",
    "row_median",
    "run_max",
    "run_mean",
    "running_median",
    "shifted",
    "stamp",
    "tidy_inputs",
    "tidy_time",
    "upgraded",
    "utc_inputs",
    "warn",
    "wide_lane",
    "window_sums",
    "windows",
    "with_record",
]
