"""Declare a command, and the arguments that several commands take."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

Commands: TypeAlias = "argparse._SubParsersAction[Any]"


class Unset(float):
    """A default, which a command can tell from the same number typed."""


def add_command(
    commands: Commands, name: str, run: Callable[..., None], *, summary: str, examples: Sequence[str]
) -> argparse.ArgumentParser:
    """A command's parser. `run` gets its arguments by name, and each example is what follows ``xiono name``."""
    lines = [f"  xiono {name} {example}".rstrip() for example in examples]
    parser = commands.add_parser(
        name,
        help=summary,
        description=summary,
        epilog="\n".join(["examples:", *lines]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=run)
    return parser


def keep_abbreviations(parser: argparse.ArgumentParser, flag: str, *, shared_with: str, **options: Any) -> None:
    """Let the abbreviations that fit two flags mean `flag`, unseen in the help. `options` repeat its nargs and type."""
    dest = flag.removeprefix("--").replace("-", "_")
    for length in range(len("--") + 1, len(flag)):
        abbreviation = flag[:length]
        if shared_with.startswith(abbreviation):
            parser.add_argument(abbreviation, dest=dest, default=argparse.SUPPRESS, help=argparse.SUPPRESS, **options)


def add_long_run(parser: argparse.ArgumentParser, output: str) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="TEC files or folders; without them, Swarm's are downloaded")
    add_period(parser, required=False)
    add("--scheduler", metavar="ADDRESS", help="of a dask cluster; by default this machine")
    add("-o", "--output", default=output, metavar="PATH", help="default: %(default)s")


def add_criteria(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--max-distance", type=float, default=Unset(580), metavar="KM", help="default: %(default)s")
    add("--min-mlat", type=float, default=Unset(70), metavar="DEGREES", help="default: %(default)s")
    add("--min-duration", type=float, default=Unset(90), metavar="SECONDS", help="default: %(default)s")
    add_hemisphere(parser)


def add_hemisphere(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--hemisphere", choices=("both", "north", "south"), default="both", help="default: %(default)s")


def add_rinex(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--orbit", nargs="+", default=[], metavar="FILE", help="for RINEX: the receiver's orbit, as SP3 or netCDF")
    add("--gnss-orbits", nargs="+", default=[], metavar="FILE", help="for RINEX: the GPS orbits, as SP3")
    add("--ionex", nargs="+", default=[], metavar="FILE", help="for RINEX: code biases, which make the TEC absolute")


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, metavar="N", help="processes that invert passes (default: one a core)")


def add_period(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    add = parser.add_argument
    add("--start", required=required, help="first time, like 2015-11-01 or 2015-11-01T06:11:55")
    add("--stop", help="last time; a date includes its whole day, month or year, as a date in --start alone does")


def add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=("bayes", "follestad"), default="bayes", help="default: %(default)s")


def add_min_elevation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--min-elevation", type=float, default=20.0, metavar="DEGREES", help="default: %(default)s")


def add_cadence(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cadence", help="thin the data, like 10s")
