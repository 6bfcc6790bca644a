"""The simulated cases of Follestad et al. (2020)."""

import numpy as np
import pytest

from xiono import tomo


def test_the_papers_error_measures_the_starting_guess():
    table = tomo.sensitivity_study(cases=["Baseline", "2000 K"])
    rows = table.to_dataframe()
    baseline, misled = rows.loc["Baseline"], rows.loc["2000 K"]
    assert baseline.flat == pytest.approx(np.sqrt(25 / 289))  # the patch fills 5 by 5 of 17 by 17 cells
    assert baseline.start_one < baseline.flat / 10 < baseline.flat < baseline.follestad
    assert baseline.start_half == pytest.approx(baseline.follestad / 2, rel=0.05)  # unreached cells keep the start
    assert misled.follestad > baseline.follestad
    assert baseline.bayes < baseline.flat


def test_both_methods_beat_a_flat_image_on_independent_truth():
    hard = tomo.sensitivity_study("hard", cases=["One PRN"])
    assert hard.bayes < hard.follestad < hard.flat
    assert hard.within_two_sigma > 0.8
