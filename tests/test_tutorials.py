import re
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "tutorials").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_cleanly(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "strip the outputs"
    assert "simulated" in notebook.cells[0].source
    nbclient.execute(notebook, cwd=tmp_path, timeout=200)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if re.search(r"(?<!Deprecation)Warning", output.get("text", ""))]
    assert any("application/vnd.holoviews_exec.v0+json" in output.get("data", {}) for output in outputs), (
        "no plot showed"
    )
