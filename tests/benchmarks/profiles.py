"""Fit the profile of "bayes" to real occultations, for its prior. Run: python -m tests.benchmarks.profiles FILE.csv

The file has a column such as n460km for each altitude, in m-3.
"""

import sys

import numpy as np
import pandas as pd
import scipy.optimize

from xiono.tomo._bayes.layer import HEIGHTS, Profile, peak_number

ALTITUDE = 460.0  # km, about Swarm's
USED = np.arange(380, 741, 20)  # km: the plasma that such a receiver sees, and a little below to fix the peak


def _fit(density):
    def miss(numbers):
        model = np.interp(USED - ALTITUDE, HEIGHTS, np.log(Profile(ALTITUDE, numbers).shape))
        difference = model - np.log(density)
        return difference - difference.mean()

    first = [np.log(150.0), 0.0, peak_number(ALTITUDE, 300.0)]
    fit = scipy.optimize.least_squares(miss, first, bounds=([3, -2, -4], [7, 3, 2]))
    return np.exp(fit.x[0]), fit.x[1], fit.x[2], fit.fun.std()


def fitted_profiles(path, every=1):
    table = pd.read_csv(path)[[f"n{altitude}km" for altitude in USED]].to_numpy()
    rows = table[(table > 0).all(axis=1)][::every]
    return pd.DataFrame([_fit(row) for row in rows], columns=["H0", "growth", "peak_number", "misfit"])


if __name__ == "__main__":
    print(fitted_profiles(sys.argv[1]).describe(percentiles=[0.05, 0.16, 0.5, 0.84, 0.95]).round(2))
    print(f"The peak's number for a peak at 300 km is {peak_number(ALTITUDE, 300.0):.2f}.")
