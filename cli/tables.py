"""What the commands that read a user's table share."""

import argparse
import functools
import re
import shlex
from collections.abc import Callable
from pathlib import Path

from phloop.cli.options import option
from phloop.cli.show import note
from phloop.inputs.errors import InputError, NeedsFlags
from phloop.inputs.tables.table import Electrode
from phloop.inputs.units import VOLTAGE, parse_number

Command = Callable[[argparse.Namespace], int]


@option
def _millivolts(text: str) -> float:
    text = re.sub(r"\s*/\s*ph$", "", text.strip(), flags=re.IGNORECASE)
    return 1e3 * VOLTAGE.parse(text) if text[-1:].isalpha() else parse_number(text)


def add_table(parser: argparse.ArgumentParser, **columns: str) -> None:
    group = parser.add_argument_group(
        "columns", "Needed only where the file leaves doubt. COLUMN is a name, its first words, or a number from 1."
    )
    group.add_argument("--sheet", action="append", default=[], metavar="NAME", help="of a workbook")
    group.add_argument("--series", action="append", default=[], metavar="NAME", help="one of several tanks or samples")
    group.add_argument("--ph", metavar="COLUMN")
    for name, purpose in columns.items():
        group.add_argument(f"--{name}", metavar="COLUMN[:UNIT]", help=purpose)
    group.add_argument("--increments", action="store_true", help="a volume is what was added at its row, not the total")
    group.add_argument("--slope", type=_millivolts, metavar="MV", help="for a column of voltage: mV for each pH")
    group.add_argument("--offset", type=_millivolts, metavar="MV", help="and mV at pH 7")
    # Before Python 3.13, argparse takes a negative value with a unit, such as -59mV, for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def electrode_of(args: argparse.Namespace) -> Electrode | None:
    if args.slope is None and args.offset is None:
        return None
    if not args.slope or args.offset is None:
        raise InputError("a voltage needs both --slope, in mV for each pH and not zero, and --offset, the mV at pH 7")
    return Electrode(args.slope, args.offset)


def offers_commands(main: Command) -> Command:
    """Where flags would settle a doubt, the error ends in the whole command, ready to be pasted."""

    @functools.wraps(main)
    def run(args: argparse.Namespace) -> int:
        try:
            return main(args)
        except NeedsFlags as error:
            raise InputError(f"{error.problem}: {shlex.join(['phloop', *args.words, *error.flags])}") from None

    return run


def check_outputs(source: Path, *outputs: Path | None) -> None:
    if any(each and each.exists() and source.exists() and each.samefile(source) for each in outputs):
        raise InputError(f"{source} is the data; write the results to another file")


def tell_columns(columns: dict[str, str]) -> dict[str, str]:
    note("; ".join(f"{role}: {column}" for role, column in columns.items()))
    return columns
