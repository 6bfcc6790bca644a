"""The commands that print tables."""

import csv
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from xiono._commands._output import write_file
from xiono._errors import XionoError
from xiono.geometry._times import as_span
from xiono.io import load_swarm, open_tec, open_tle
from xiono.tomo import find_events, sensitivity_study
from xiono.tomo._table1 import ASSUMPTIONS


def table1(tables: Sequence[str]) -> None:
    for table in tables:
        print(f"Table {table!r}, on simulated data. {ASSUMPTIONS[table]}\n", flush=True)
        print(sensitivity_study(table).to_dataframe().to_string(float_format="%.3f", index_names=False), end="\n\n")


def events(
    files: Sequence[str],
    tle: Sequence[str],
    start: str | None,
    stop: str | None,
    output: str | None,
    **criteria: float | str,
) -> None:
    if files and tle:
        raise XionoError("Both TEC files and --tle were given. Search one or the other.")
    if tle:
        ds = open_tle(tle, start, stop)
    elif files:
        ds = open_tec(files).sel(time=slice(*as_span(start or "1980", stop or start or "2200")))
    elif start:
        ds = load_swarm(start, stop, cadence=10)
    else:
        raise XionoError("Nothing to search. Give TEC files, --tle, or --start and --stop to download Swarm's data.")
    table = find_events(ds, **criteria).to_dataframe()  # type: ignore[arg-type]
    print(
        table.drop(columns=["lat", "lon"]).to_string(index=False, float_format="%.1f")
        if len(table)
        else "No crossings."
    )
    if output:
        write_file(Path(output), lambda path: write_csv(table, path))


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Names that a spreadsheet would take for formulae get a leading apostrophe."""
    texts = {
        name: table[name].str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
        for name in table
        if table[name].dtype.kind == "O"
    }
    table.assign(**texts).to_csv(path, index=False, date_format="%Y-%m-%dT%H:%M:%S", quoting=csv.QUOTE_MINIMAL)
