"""Tables in text: their header, their rows, and their cells as numbers or times."""

from xiono.io._files._delimited._header import hapi_names
from xiono.io._files._delimited._labels import ClockLabel, clock_label, zone_in_title
from xiono.io._files._delimited._stamps import parse_stamps, refuse_untimed, to_times
from xiono.io._files._delimited._text_table import TextTable, parse_table, spaced
from xiono.io._files._delimited._zones import GPS, is_utc, to_utc

__all__ = [
    "GPS",
    "ClockLabel",
    "TextTable",
    "clock_label",
    "hapi_names",
    "is_utc",
    "parse_stamps",
    "parse_table",
    "refuse_untimed",
    "spaced",
    "to_times",
    "to_utc",
    "zone_in_title",
]
