"""Plots in a real JupyterLab, with no network."""

import io

import numpy as np
import PIL.Image

from tests.support.browsers import notebook_in_lab

FIGURES = "[...(window.Bokeh?.index.all_views() ?? [])].filter(view => view.model.type == 'Figure')"
CELLS = [
    "import xarray as xr, xiono\nimage = xr.load_dataset('image.nc')\nimage.density.hvplot(x='x', y='y', height=200)",
    "image.tomo.plot()",
    "import numpy as np\nlater = image.assign_coords(time=image.time + np.timedelta64(1, 'h'))\n"
    "xr.concat([image, later], 'time', coords='all').chunk(time=1).tomo.plot()",
]
BOXES = f"""{FIGURES}.map(view => {{
    const box = view.el.getBoundingClientRect(), frame = view.frame.bbox;
    const bar = [...view.views.all_views()].find(each => each.model.type == 'ColorBar').bbox;
    return {{x: box.x, y: box.y, width: box.width, height: box.height, across: frame.width, up: frame.height,
             frame_right: frame.right, bar_right: bar.right}};
}})"""


def test_maps_are_drawn_round_and_whole(image, tmp_path):
    image.drop_vars("density_draws").to_netcdf(tmp_path / "image.nc")
    with notebook_in_lab(tmp_path, CELLS, height=1900) as page:
        page.wait_for_function(f"{FIGURES}.filter(view => view.has_finished()).length == 3")
        _, *maps = page.evaluate(BOXES)
        for box in maps:
            assert box["across"] == box["up"] > 400
            assert box["frame_right"] < box["bar_right"] <= box["width"]
            beside = {"x": box["x"] + box["frame_right"], "width": box["width"] - box["frame_right"]}
            shot = page.screenshot(clip=beside | {"y": box["y"], "height": box["height"]})
            pixels = np.asarray(PIL.Image.open(io.BytesIO(shot)).convert("RGB"), int)
            for end_of_viridis in ((68, 1, 84), (253, 231, 37)):
                assert (abs(pixels - end_of_viridis).max(axis=-1) < 12).any()
        page.locator(".noUi-handle").press("ArrowRight")
        page.wait_for_function(f"{FIGURES}.at(-1).model.title.text.includes('07:13')")
        assert not page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count()
        notes = page.get_by_text("If no plot appears here")
        assert [note.is_visible() for note in notes.all()] == [False] * 3
        page.evaluate(
            "window.Bokeh = undefined; document.querySelectorAll('[id^=xiono-] + script').forEach(script => eval(script.text))"
        )
        notes.first.wait_for(state="visible")
