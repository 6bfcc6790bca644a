"""Does it matter how the potential is shared between dayside and nightside reconnection? Nothing is tuned.

python examples/limiting_cases.py

Follestad et al. (2019, section 2.1.4) try two limiting cases on the patch of 2011-09-26, and this repeats them with the
paper's model. The paper states the potential at only four times, so straight lines join those here. It does not say
when its event is half over, and here that is midway between the release and the patch's observed arrival.
"""

import numpy as np
import xarray as xr

import xiono  # noqa: F401  (adds .ecpc)

DAY = "2011-09-26T"
POTENTIALS = {"18:30": 68.0, "18:40": 68.0, "19:30": 94.0, "19:40": 95.0, "20:30": 60.0, "21:00": 60.0}  # kV, ends held
ONSET = DAY + "19:00"  # when the AE index began to grow
HALF_TIME = DAY + "19:30"
OPEN_FLUX = 0.5  # GWb
ONE_SIDED = 2 * max(POTENTIALS.values())  # kV of imbalance, which leaves nothing to the other side
MINUTE = np.timedelta64(60, "s")

CHOSEN = "Chosen rates, 10 kV apart"
CASES = {  # how each shares the potential, and the minutes by which the paper finds it later than its chosen rates
    CHOSEN: ({"onset": ONSET, "imbalance": 10.0}, 0),
    "All dayside, then all nightside": ({"onset": HALF_TIME, "imbalance": ONE_SIDED}, 10),
    "Equal rates": ({}, 0),
}


def drivers_of(sharing: dict) -> xr.Dataset:
    time = np.array([DAY + clock for clock in POTENTIALS], "datetime64[ns]")
    potential = xr.Dataset({"potential": ("time", list(POTENTIALS.values()))}, {"time": time})
    each_minute = potential.interp(time=np.arange(time[0], time[-1] + MINUTE, MINUTE))
    return each_minute.ecpc.reconnection(**sharing)


def patch_in(drivers: xr.Dataset) -> xr.Dataset:
    """The paper's 70 tracers, and the minutes that each spends in the polar cap."""
    tracks = drivers.ecpc.trace(open_flux=OPEN_FLUX, tec=15.2, corotation=False)
    return tracks.assign(minutes=(tracks.exit_time - tracks.start) / MINUTE)


def main() -> None:
    patches = {name: patch_in(drivers_of(sharing)) for name, (sharing, _) in CASES.items()}
    means = {name: float(patch.minutes.mean(skipna=False)) for name, patch in patches.items()}
    print(f"{'':32}{'Exits':>15}{'Lowest boundary':>17}{'Minutes in cap':>16}{'Later by':>10}{'Paper':>7}")
    for name, patch in patches.items():
        first, last = (str(time)[11:16] for time in np.sort(patch.exit_time.values)[[0, -1]])
        exits = f"{first} to {last}"
        boundary = float(patch.boundary.min())
        later = means[name] - means[CHOSEN]
        print(f"{name:32}{exits:>15}{boundary:17.1f}{means[name]:16.1f}{later:+10.1f}{CASES[name][1]:+7d}")
    print("With its chosen rates, the paper's patch exits at 20:25.")


if __name__ == "__main__":
    main()
