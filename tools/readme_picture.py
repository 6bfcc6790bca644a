"""Draw docs/demo.png: one simulated pass beside its truth. Run: python tools/readme_picture.py"""

from pathlib import Path

import PIL.Image

import xiono

PICTURE = Path(__file__).parents[1] / "docs" / "demo.png"
SPAN = "2015-11-01T00:11", "2015-11-01T00:36"
RIM = 66  # degrees of magnetic latitude
COLOURS = 256  # a palette keeps the file small


def main() -> None:
    cap = xiono.synthetic.PolarCap(4, pattern=lambda mlat, mlt: 0.2 * (mlat > 72), night=1e11, day=2e11)
    ds = cap.tec(*SPAN).tec.filter_elevation(20).tec.add_magnetic()
    ds = ds.isel(time=(ds.mlat >= RIM).any("receiver"))
    grid = xiono.Grid.polar(min_mlat=RIM, mlat_step=0.25, mlt_step=0.125)
    image = ds.tomo.invert(grid, langmuir=cap.langmuir(*SPAN))

    figure = image.tomo.plot_truth(cap.truth(image), backend="matplotlib", clim=(0.5e11, 4e11), width=520)
    figure.savefig(PICTURE, dpi=130)
    PIL.Image.open(PICTURE).convert("RGB").quantize(COLOURS).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
