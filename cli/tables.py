"""What the commands that read a user's table share."""

import argparse
from collections.abc import Mapping
from pathlib import Path

from phloop.cli.show import note
from phloop.inputs.errors import InputError
from phloop.inputs.table import Choice


def add_table(parser: argparse.ArgumentParser, **columns: str) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="delimited text or .xlsx")
    group = parser.add_argument_group(
        "columns", "Needed only where the header leaves doubt. COLUMN is a name, its first words, or a number from 1."
    )
    group.add_argument("--sheet", metavar="NAME", help="of a workbook")
    group.add_argument("--ph", metavar="COLUMN")
    for name, purpose in columns.items():
        group.add_argument(f"--{name}", metavar="COLUMN[:UNIT]", help=purpose)


def check_outputs(source: Path, *outputs: Path | None) -> None:
    if any(each and each.exists() and source.exists() and each.samefile(source) for each in outputs):
        raise InputError(f"{source} is the data; write the results to another file")


def tell_columns(chosen: Mapping[str, Choice]) -> dict[str, str]:
    columns = {role: str(choice) for role, choice in chosen.items()}
    note("; ".join(f"{role}: {column}" for role, column in columns.items()))
    return columns
