import sys
import types

import pytest

from xiono._core.computing import bar


@pytest.mark.parametrize("in_kernel", [False, True])
def test_a_bar_shows_in_a_notebook_but_not_in_a_log(monkeypatch, capsys, in_kernel):
    """Merely importing the kernel's package, as some libraries do, does not make a notebook."""
    import IPython
    import tqdm.auto  # noqa: F401

    shell = types.SimpleNamespace(get_parent=dict) if in_kernel else None
    monkeypatch.setattr(IPython, "get_ipython", lambda: shell)
    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    list(bar(range(3), desc="Counting"))
    assert ("Counting" in capsys.readouterr().out) == in_kernel
