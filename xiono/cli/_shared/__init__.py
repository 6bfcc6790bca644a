"""What several commands have in common: arguments, inputs, the scheduler, a forecast, and output."""

from xiono.cli._shared._arguments import (
    Commands,
    add_cadence,
    add_command,
    add_criteria,
    add_long_run,
    add_method,
    add_min_elevation,
    add_period,
    keep_abbreviations,
)
from xiono.cli._shared._forecasting import forecast_outputs, run_forecast
from xiono.cli._shared._inputs import closed, tec_data
from xiono.cli._shared._output import image_summary, write_all, write_result
from xiono.cli._shared._places import Output, names_folder, path_of, stem_of
from xiono.cli._shared._scheduler import use_scheduler

__all__ = [
    "Commands",
    "Output",
    "add_cadence",
    "add_command",
    "add_criteria",
    "add_long_run",
    "add_method",
    "add_min_elevation",
    "add_period",
    "closed",
    "forecast_outputs",
    "image_summary",
    "keep_abbreviations",
    "names_folder",
    "path_of",
    "run_forecast",
    "stem_of",
    "tec_data",
    "use_scheduler",
    "write_all",
    "write_result",
]
