"""``xiono events``: list the receivers' close approaches."""

from collections.abc import Sequence

from xiono._core.errors import XionoError
from xiono.cli._arguments import Commands, add_command, add_criteria, add_period, period_stop, tec_data
from xiono.cli._outputs import Output, path_of, write_all, write_csv
from xiono.io._gnss.tle import open_tle
from xiono.tomo._events import find_events

_DOWNLOAD_CADENCE = "10s"
_NAME = "xiono-events.csv"


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "events",
        run,
        summary="List close approaches of the receivers.",
        examples=["--tle swarm.tle", "--start 2015-11-01 --stop 2015-11-07 -o events.csv"],
    )
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="TEC files or folders; without them or --tle, Swarm's are downloaded")
    add("--tle", nargs="+", default=[], metavar="FILE", help="search two-line elements, and download nothing")
    add_period(parser, required=False)
    add_criteria(parser)
    add("-o", "--output", metavar="FILE", help="also write the list as CSV")


def run(
    files: Sequence[str],
    tle: Sequence[str],
    start: str | None,
    stop: str | None,
    output: str | None,
    **criteria: float | str,
) -> None:
    if files and tle:
        raise XionoError("Both TEC files and --tle were given. Search one or the other.")
    place = Output("list of events", (path_of(output, _NAME),), (*files, *tle)).checked() if output else None
    if tle:
        ds = open_tle(tle, start, period_stop(start, stop))
    else:
        cadence = None if files else _DOWNLOAD_CADENCE
        ds = tec_data(files, start, stop, cadence)
    table = find_events(ds, **criteria).to_dataframe()  # type: ignore[arg-type]
    if len(table):
        shown = table.drop(columns=["lat", "lon"])
        print(shown.to_string(index=False, float_format="%.1f"))
    else:
        print("No crossings.")
    if place:
        write_all({place.paths[0]: lambda draft: write_csv(table, draft)}, place)
