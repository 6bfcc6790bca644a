import holoviews as hv
import numpy as np
import pytest
import xarray as xr

import xiono
from xiono import XionoError, plot
from xiono.geometry import from_magnetic, to_magnetic
from xiono.geometry._frames import dot, subsolar_point, unit_vector
from xiono.plot import _image_plots

TIME = np.datetime64("2015-11-01T21:00", "ns")


@pytest.mark.parametrize(("hemisphere", "sign", "cape"), [("north", 1, (71.0, 25.8)), ("south", -1, (-77.7, 164.5))])
def test_coasts_and_terminator_lie_where_they_should(hemisphere, sign, cape):
    coast, dusk = (
        line.get_xydata() for line in plot.plot_geography(TIME, hemisphere, backend="matplotlib").axes[0].lines[1:]
    )
    mlat, mlt = to_magnetic(*cape, 0, TIME)
    place = (90 - sign * mlat) * np.array([np.sin(mlt * np.pi / 12), -np.cos(mlt * np.pi / 12)])
    assert np.nanmin(np.hypot(*(coast - place).T)) < 0.7
    x, y = dusk[np.hypot(*dusk.T) < 40].T
    ground = unit_vector(*from_magnetic(sign * (90 - np.hypot(x, y)), np.degrees(np.arctan2(x, -y)) / 15 % 24, 0, TIME))
    assert abs(dot(ground, unit_vector(*subsolar_point(TIME)))).max() < 0.01


def test_explorer_in_a_notebook(tmp_path, monkeypatch):
    scenes = [xiono.synthetic.crossing(1, mlt=hour, time=f"2015-11-01T{hour}:00", cadence=15).tec for hour in (12, 23)]
    xiono.catalog(
        xr.concat(scenes, "time", join="outer"), store := tmp_path / "c.zarr", method="follestad", progress=False
    )
    whole = plot.explore(store)
    monkeypatch.setattr(_image_plots, "_MOST_AT_ONCE", 1)
    live = plot.explore(store)
    for shown in map(hv.renderer("bokeh").get_plot, (whole, live)):
        for key, side in ((0, 1), (1, -1)):
            shown.update((key,))
            assert side * (shown.state.y_range.start + shown.state.y_range.end) > 15
    with pytest.raises(XionoError, match="events="):
        plot.save(live, tmp_path / "page.html")
    with pytest.raises(XionoError, match="events=2"):
        plot.explore(store, events=[2])
