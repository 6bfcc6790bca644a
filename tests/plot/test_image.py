import holoviews as hv
import numpy as np
import pytest

from xiono import XionoError, plot
from xiono._core.fit_record import record_of, with_record
from xiono.plot._polar_map import PolarMap


@pytest.mark.parametrize("sign", [1, -1])
def test_noon_is_up_and_dawn_is_right(sign):
    np.testing.assert_allclose(PolarMap(sign).project(sign * 80, [12, 6]), [[0, 10], [10, 0]], atol=1e-12)


def test_interactive_map(image, tmp_path):
    overlay = image.tomo.plot()
    density, veil = overlay.traverse(specs=hv.QuadMesh)
    np.testing.assert_allclose(density.dimension_values("value", flat=False), image.density / 1e11, rtol=1e-6)
    np.testing.assert_array_equal(np.isnan(veil.dimension_values("value", flat=False)), image.resolved)
    assert {curve.label for curve in overlay.traverse(specs=hv.Curve)} >= {"A", "B", "C"}
    plot.save(overlay, tmp_path / "map.html")
    assert '<script type="text/javascript" src=' not in (tmp_path / "map.html").read_text()


def test_printed_map(image):
    axes, bar = image.tomo.plot("density_std", backend="matplotlib").axes
    assert "m⁻³" in bar.get_ylabel()
    assert axes.get_title().startswith("Simulated")
    assert {"80°", "12 MLT"} <= {text.get_text() for text in axes.texts}


def test_names_stay_text(image, tmp_path):
    name = "</script><b>$\\oops$"
    odd = with_record(image.assign(tracks=image.tracks.assign_attrs(record_of(image)["tracks"], names=f"{name}\nB\nC")))
    plot.save(odd.tomo.plot(), tmp_path / "map.html")
    plot.save(odd.tomo.plot(backend="matplotlib"), tmp_path / "map.png")
    assert "</script><b>" not in (tmp_path / "map.html").read_text()


def test_unknown_variable(image):
    with pytest.raises(XionoError, match="'ratio'"):
        image.tomo.plot("tec")


def test_a_page_of_several_maps_is_saved_without_complaint(image, tmp_path, caplog):
    plot.save(image.tomo.plot_quality(), tmp_path / "maps.html")
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
