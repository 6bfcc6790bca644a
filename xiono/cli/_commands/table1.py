"""``xiono table1``: the simulated cases of Follestad et al. (2020)."""

from collections.abc import Sequence

from xiono._table1 import ASSUMPTIONS, sensitivity_study
from xiono.cli._arguments import Commands, add_command


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "table1",
        run,
        summary="Rerun the simulated cases of Follestad et al. (2020).",
        examples=["", "--tables paper"],
    )
    parser.add_argument(
        "--tables", nargs="+", choices=("paper", "hard", "grid"), default=["paper", "hard", "grid"], help="default: all"
    )


def run(tables: Sequence[str]) -> None:
    for table in tables:
        print(f"Table {table!r}, on simulated data. {ASSUMPTIONS[table]}\n", flush=True)
        rows = sensitivity_study(table).to_dataframe()
        print(rows.to_string(float_format="%.3f", index_names=False), end="\n\n")
