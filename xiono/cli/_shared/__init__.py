"""What several commands have in common: arguments, inputs, the scheduler, a forecast, and output."""

from xiono.cli._shared._arguments import (
    Commands,
    Unset,
    add_cadence,
    add_command,
    add_criteria,
    add_hemisphere,
    add_long_run,
    add_method,
    add_min_elevation,
    add_period,
    add_rinex,
    add_workers,
    keep_abbreviations,
)
from xiono.cli._shared._forecasting import forecast_outputs, run_forecast
from xiono.cli._shared._inputs import closed, rinex_data, tec_data, tec_files
from xiono.cli._shared._output import (
    image_summary,
    logged_progress,
    report_catalog,
    result_writers,
    write_all,
    write_csv,
    write_result,
)
from xiono.cli._shared._places import Output, names_folder, path_of, stem_of
from xiono.cli._shared._results import PASS_COLUMNS, PATCH_COLUMNS
from xiono.cli._shared._saved_image import catalog_at, latest_image, saved_image
from xiono.cli._shared._scheduler import use_scheduler, use_workers

__all__ = [
    "PASS_COLUMNS",
    "PATCH_COLUMNS",
    "Commands",
    "Output",
    "Unset",
    "add_cadence",
    "add_command",
    "add_criteria",
    "add_hemisphere",
    "add_long_run",
    "add_method",
    "add_min_elevation",
    "add_period",
    "add_rinex",
    "add_workers",
    "catalog_at",
    "closed",
    "forecast_outputs",
    "image_summary",
    "keep_abbreviations",
    "latest_image",
    "logged_progress",
    "names_folder",
    "path_of",
    "report_catalog",
    "result_writers",
    "rinex_data",
    "run_forecast",
    "saved_image",
    "stem_of",
    "tec_data",
    "tec_files",
    "use_scheduler",
    "use_workers",
    "write_all",
    "write_csv",
    "write_result",
]
