import runpy
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_limiting_cases_share_one_potential_as_the_paper_says(capsys):
    example = runpy.run_path(str(EXAMPLES / "limiting_cases.py"))
    time = np.array(["2011-09-26T18:40", "2011-09-26T19:40"], "datetime64[ns]")
    rates = [example["drivers_of"](sharing).sel(time=time) for sharing, _ in example["CASES"].values()]
    assert [each.dayside.values.tolist() for each in rates] == [[73, 90], [136, 0], [68, 95]]
    assert [each.nightside.values.tolist() for each in rates] == [[63, 100], [0, 190], [68, 95]]

    example["main"]()
    printed = capsys.readouterr().out
    assert all(name in printed for name in example["CASES"])
    assert "nan" not in printed, "a tracer is still in the polar cap"
