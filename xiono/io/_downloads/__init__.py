"""The one downloader with its cache and retries, the days and limits of an archive, and the checks of services."""

from xiono.io._downloads._cache import SERVICES, Cache, address, with_query
from xiono.io._downloads._claims import Need, check_period
from xiono.io._downloads._days import (
    EAGER_DAYS,
    Span,
    as_ranges,
    compact,
    days_in,
    fetched_at,
    known_gap,
    note_gaps,
    now,
    warn_missing,
    whole,
    within,
    write_note,
)
from xiono.io._downloads._errors import NoDataError, ServiceError
from xiono.io._downloads._hapi import hapi_table
from xiono.io._downloads._limits import Period, check_cadence
from xiono.io._downloads._retries import all_failed, first_of, hurried
from xiono.io._downloads._trials import Outcome, Trial, described, trial_of, try_service

__all__ = [
    "EAGER_DAYS",
    "SERVICES",
    "Cache",
    "Need",
    "NoDataError",
    "Outcome",
    "Period",
    "ServiceError",
    "Span",
    "Trial",
    "address",
    "all_failed",
    "as_ranges",
    "check_cadence",
    "check_period",
    "compact",
    "days_in",
    "described",
    "fetched_at",
    "first_of",
    "hapi_table",
    "hurried",
    "known_gap",
    "note_gaps",
    "now",
    "trial_of",
    "try_service",
    "warn_missing",
    "whole",
    "with_query",
    "within",
    "write_note",
]
