"""The rule for joining, on seeded random records."""

import hashlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xiono
from xiono.io._files.joining import check_same, merge_records, sound_records

seeded = settings(derandomize=True, max_examples=40, deadline=None)
seeds = st.integers(0, 2**32 - 1)


def records(random, count=60):
    time = pd.Timestamp("2015-11-01") + pd.to_timedelta(np.sort(random.choice(9999, count, replace=False)), "s")
    return pd.DataFrame({"by": random.normal(0, 5, count), "bz": random.normal(0, 5, count)}, time)


def scattered(random, truth):
    """Files in any order that overlap, repeat rows and have gaps, but hold each value somewhere."""
    gappy = truth.mask(random.random(truth.shape) < 0.3)
    rows = pd.concat([truth, gappy.sample(frac=0.7, replace=True, random_state=random)])
    rows = rows.sample(frac=1, random_state=random)
    file = random.integers(3, size=len(rows))
    return [rows[file == i] for i in range(3)]


@seeded
@given(seeds)
def test_equal_repeats_merge_in_silence_in_any_order(seed):
    random = np.random.default_rng(seed)
    truth = records(random)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pd.testing.assert_frame_equal(merge_records(scattered(random, truth), "abc"), truth, check_freq=False)


@seeded
@given(seeds, st.integers(1, 6))
def test_a_few_conflicts_cost_those_records_alone(seed, count):
    random = np.random.default_rng(seed)
    truth = records(random)
    other = truth.sample(count, random_state=random) + np.array([0, 0.01])
    with pytest.warns(xiono.XionoWarning, match=f"{count} of 60 records.*other.csv.*bz is both"):
        result = merge_records([other, *scattered(random, truth)], ["other.csv", *"abc"])
    assert result.loc[other.index].isna().all(axis=None)
    pd.testing.assert_frame_equal(result.drop(other.index), truth.drop(other.index), check_freq=False)


@seeded
@given(seeds, st.integers(7, 60))
def test_many_conflicts_are_refused(seed, count):
    random = np.random.default_rng(seed)
    truth = records(random)
    with pytest.raises(xiono.XionoError, match=r"a.csv and b.csv.*open them apart"):
        merge_records([truth, truth.sample(count, random_state=random) + 1], ["a.csv", "b.csv"])


def test_rounding_is_no_conflict():
    truth = records(np.random.default_rng(0))
    assert merge_records([truth, truth.astype("f4")], "ab").notna().all(axis=None)
    assert merge_records([truth, truth.round(2)], "ab", {"by": 0.005, "bz": 0.005}).notna().all(axis=None)


def test_files_of_different_stations_are_refused():
    check_same("station", {"a": "NAL", "b": None, "c": "NAL"})
    with pytest.raises(xiono.XionoError, match=r"station.*a has NAL, and b has TRO"):
        check_same("station", {"a": "NAL", "b": "TRO", "c": "NAL"})


def test_a_bad_record_costs_itself_and_a_bad_file_is_refused():
    bad = np.arange(10) == 3
    with pytest.warns(xiono.XionoWarning, match="line 3 has no time.*1 of 10"):
        assert sound_records(bad, "line {}".format, "no time").sum() == 9
    with pytest.raises(xiono.XionoError, match="9 of the 10"):
        sound_records(~bad, "line {}".format, "no time")


def test_results_carry_the_hash_of_their_source(tmp_path):
    path = tmp_path / "drivers.csv"
    for potential in (70, 80):
        path.write_text(f"time,potential\n2015-11-01T06:00,{potential}\n2015-11-01T06:10,70\n")
        result = xiono.open_drivers(path).ecpc.reconnection()
        assert result.attrs["source_hashes"] == f"{hashlib.sha256(path.read_bytes()).hexdigest()}  drivers.csv"
