"""The units and names of a "bayes" image's variables."""

from typing import Any

from xiono._core import cf, common


def _with_errors(labels: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    errors = {
        f"{name}_std": cf(own["units"], f"standard error of the {own['long_name']}") for name, own in labels.items()
    }
    return labels | errors


OF_CELLS = {
    "density": common("density", comment="posterior median"),
    "density_std": cf("m-3", "standard error of the electron density"),
    "resolution": cf("km", "width of the smallest blob shown at half its peak"),
    "density_draws": cf("m-3", "electron density in random draws from the posterior"),
    "time_offset": cf("s", "time for which the cell stands, after the image's"),
    "swath_std": cf("m-3", "standard error of the electron density at the cell's own time"),
}
OF_LAYER = _with_errors(  # for the whole image, and with "local_" before them for each cell
    {
        "scale_height": cf("km", "height over which the density falls by e"),
        "drift_east": cf("m s-1", "eastward drift of the pattern"),
        "drift_north": cf("m s-1", "northward drift of the pattern"),
    }
)
OF_PROBES = _with_errors({"langmuir_gain": cf("1", "probes' reading over the density, at their median reading")})
OF_FIT = {
    "misfit": cf("TECU", "rms misfit of the averaged TEC, less each arc's offset"),
    "converged": cf("1", "whether the fit converged"),
    "at_bound": cf("1", "whether the fit sits at a bound of what is physically possible"),
}
