"""Every public function, class, argument and flag of a release keeps working. Additions are welcome."""

import pytest

from tests.promises import interface, uses
from tests.promises.releases import COMMITS, each, snapshot

# Defaults that gave wrong results. Each old value can still be passed, and None stands for it where nothing better is known:
# for drivers with no open flux of their own, for modelled convection, and for the paper's coupling.
OF_FORECASTS = {
    "changed the default of open_flux from 0.5 to None",
    "changed the default of hemisphere from 'north' to None",
    "changed the default of response from '40min' to None",
    "changed the default of max_gap from '30min' to '12h'",
}
OF_OCCURRENCE = {"changed the default of max_resolution from 150.0 to 'unused'"}  # the plasma chose those cells


def corrected(name):
    if name.endswith("tomo.occurrence"):
        return OF_OCCURRENCE
    return OF_FORECASTS if "ecpc" in name or name in ("xiono.plot.animate", "xiono.plot.plot_forecast") else set()


def test_every_release_is_on_record():
    assert {"48b572c", "efb1203"} <= set(COMMITS)


@pytest.mark.parametrize("commit", COMMITS)
def test_names_and_parameters(commit):
    now = interface.names()
    broken = {
        name: interface.breaks(old, now[name]) if name in now else ["is gone"]
        for name, old in snapshot(commit, "names").items()
    }
    broken = {name: set(ways) - corrected(name) for name, ways in broken.items()}
    assert {name: ways for name, ways in broken.items() if ways} == {}


@each("solver", lambda commit: snapshot(commit, "solvers"))
def test_options_of_invert(commit, solver, folder):
    old, now = snapshot(commit, "solvers")[solver], uses.default_options(folder, *solver.split())
    assert {name: now.get(name, "gone") for name in old} == old


@each("command", lambda commit: snapshot(commit, "flags"))
def test_flags(commit, command):
    old, now = snapshot(commit, "flags")[command], interface.flags()[command]
    assert set(old) <= set(now)
    assert {flag for flag in now if now[flag]["required"]} <= {flag for flag in old if old[flag]["required"]}
    for flag, was in old.items():
        was = was | {"default": None} if (command, flag) == ("xiono forecast", "--open-flux") else was
        assert (now[flag]["nargs"], now[flag]["default"]) == (was["nargs"], was["default"]), flag
        if now[flag]["choices"] is not None:
            assert was["choices"] is not None, f"{flag} took any value"
            assert set(was["choices"]) <= set(now[flag]["choices"]), flag


@pytest.mark.parametrize("commit", COMMITS)
def test_command_lines_parse_to_the_same_values(commit):
    old = snapshot(commit, "command_lines")
    for line, now in interface.parsed(old).items():
        was = old[line] | {"open_flux": None} if "open_flux" in old[line] and "--open-flux" not in line else old[line]
        assert {name: now.get(name, "gone") for name in was} == was, line


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a, b=1, *, c=2, **more: None, []),
        (lambda a=0, b=1, new=3, c=2, *, newer=4, **others: None, []),
        (lambda a, new=3, b=1, *, c=2, **more: None, ["moved b"]),
        (lambda a, b=1, *, c=2, new, **more: None, ["requires new"]),
        (lambda a, *, b=1, c=2, **more: None, ["made b KEYWORD_ONLY"]),
        (lambda a, /, b=1, *, c=2, **more: None, ["made a POSITIONAL_ONLY"]),
        (lambda a, b=1, *, c=3, **more: None, ["changed the default of c from 2 to 3"]),
        (lambda a, b=1, **more: None, ["lost c"]),
        (lambda a, b=1, *, c=2: None, ["no longer takes any more"]),
        (None, ["can no longer be called"]),
    ],
)
def test_breaks_are_told_from_additions(changed, expected):
    old = interface.describe(lambda a, b=1, *, c=2, **more: None)
    assert interface.breaks(old, interface.describe(changed)) == expected
