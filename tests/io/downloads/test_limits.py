"""What the loaders refuse before any request."""

import pytest

import xiono

LOADERS = ["swarm", "langmuir", "madrigal", "dmsp", "omni", "cosmic"]


def refuse(server, loader, message, *span, **options):
    with pytest.raises(xiono.XionoError, match=message):
        getattr(xiono, f"load_{loader}")(*span, **options)
    assert not server.requests


@pytest.mark.parametrize("loader", LOADERS)
def test_times_that_no_archive_has(server, loader):
    refuse(server, loader, "stop='2105-11-01.*future", "2015-11-01", "2105-11-01")
    refuse(server, loader, "future", "2105-11-01")
    refuse(server, loader, "runs from", "1915-11-01")


def test_spans_that_are_too_long(server):
    refuse(server, "omni", "limit of one call is 4,100", "1990", "2020")
    refuse(server, "madrigal", "limit of one call is 4,100", "2000", "2020")
    refuse(server, "dmsp", "limit of one call is 366", "2013", "2014")
    refuse(server, "cosmic", "limit of one call is 31", "2021-01", "2021-02")
    refuse(server, "langmuir", "limit is 500,000,000", "2014", "2024")


@pytest.mark.parametrize("loader", ["swarm", "langmuir", "cosmic"])
def test_cadences(server, loader):
    for cadence in ("7s", 1e-6, 1e30, -1):
        refuse(server, loader, "cadence", "2015-11-01", cadence=cadence)
