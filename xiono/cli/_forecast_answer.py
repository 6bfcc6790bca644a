"""Word an arrival as the answer to "will a patch reach my site, and when?"."""

import numpy as np
import xarray as xr

from xiono.plot._arrival_plots import Outlook, clock, outlook_of, patches_of, percent


def answer_lines(arrival: xr.Dataset) -> list[str]:
    """The site comes first, then each patch and what was not seen, and last the oval."""
    first, last = arrival["time"].values[[0, -1]]
    view, oval = outlook_of(arrival, "view"), outlook_of(arrival, "oval")
    patches = patches_of(arrival)
    which = f"any of the {len(patches)} patches" if len(patches) > 1 else "a patch"
    if "unseen" not in arrival:
        which = "a supposed patch"
    period = f"from {clock(first)} to {clock(last, first)} UTC"
    lines = [f"{arrival.attrs['site']}: a chance of {percent(view.chance)} that {which} is in view {period}."]
    if when := _when(view, first):
        lines.append(f"  {when}")
    for number, patch in patches.items():
        own = outlook_of(patch, "patch_view")
        place = f"{float(patch['patch_mlat']):.1f} MLAT and {float(patch['patch_mlt']):.1f} MLT"
        firmness = percent(float(patch["patch_probability"]))
        line = f"  Patch {number}, seen at {place}, is {firmness} sure to be real"
        if len(patches) > 1:
            line += f", and has a chance of {percent(own.chance)}. {_when(own, first)}"
        lines.append(line.rstrip(". ") + ".")
    lines.append(f"  {_caveat(arrival)}")
    if patches or "patch" not in arrival.dims:
        entry = f"The nightside oval, which may be far from the site: a chance of {percent(oval.chance)} of an entry."
        lines.append(f"{entry} {_when(oval, first)}".rstrip())
    return lines


def _caveat(arrival: xr.Dataset) -> str:
    if "unseen" not in arrival:
        return "No patch was observed: this one enters the polar cap at noon, at the start. See --image."
    unseen = f"The image did not see {float(arrival['unseen'].mean()):.0%} of the plasma that passes over the site"
    return str(arrival["reason"].item()) or f"{unseen}, which may hold other patches."


def _when(outlook: Outlook, first: np.datetime64) -> str:
    """As much of the window as the forecast reaches, and of which members it is."""
    if outlook.window and all(time <= first for time in outlook.window.values()):
        return "If it comes, it is there at the start." if outlook.if_it_comes else "It is there at the start."
    steps = [
        f"{share:.0%} at the start" if time <= first else f"{share:.0%} by {clock(time, first)}"
        for share, time in outlook.window.items()
        if not np.isnat(time)
    ]
    members = "If it comes" if outlook.if_it_comes else "Of all members with a patch"
    return f"{members}: {', '.join(steps)}." if steps else ""
