"""``xiono catalog``: invert every crossing of a period."""

from collections.abc import Sequence
from typing import Any

from xiono._core import warn
from xiono._runs import catalog
from xiono.cli._shared import (
    Commands,
    add_command,
    add_criteria,
    add_long_run,
    add_method,
    closed,
    tec_data,
    use_scheduler,
)
from xiono.io import load_langmuir, open_langmuir


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "catalog",
        run,
        summary="Invert every crossing of a period into a Zarr store. Run it again to resume or update it.",
        examples=["--start 2015-11 -o november.zarr", "data/ --scheduler tcp://127.0.0.1:8786"],
    )
    add = parser.add_argument
    add_long_run(parser, "xiono-catalog.zarr")
    add_criteria(parser)
    add("--langmuir", nargs="+", default=[], metavar="FILE", help="Langmuir probe files, to go with TEC files")
    add_method(parser)
    add("--retry", action="store_true", help="try again what failed before")


def run(
    files: Sequence[str],
    start: str | None,
    stop: str | None,
    langmuir: Sequence[str],
    scheduler: str | None,
    output: str,
    **options: Any,
) -> None:
    stop = stop if files else closed(start, stop)
    data: Any = files if files else tec_data(files, start, stop)
    if files:  # a download is of the period already, and reports its own gaps
        options |= {"start": start, "stop": stop}
    if langmuir:
        probes = open_langmuir(langmuir)
    elif files:
        probes = None
    else:
        probes = load_langmuir(str(start), stop)
    with use_scheduler(scheduler):
        summary = catalog(data, output, langmuir=probes, **options)
    failed = int((summary["status"] != "done").sum())
    patches = int(summary["patches"].sum())
    print(f"{summary.sizes['event']} events, of which {failed} failed; {patches} patches. Wrote {output}")
    if summary.sizes["failure"]:
        warn(
            f"{summary.sizes['failure']} files could not be read, first {summary['failed_data'].values[0]}. "
            "See failed_reason in the summary."
        )
