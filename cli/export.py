"""`phloop export`."""

import argparse
import math
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from phloop.cli.options import output_file, positive
from phloop.cli.target import add_target, existing_folder
from phloop.firmware_py.state import history
from phloop.firmware_py.state.command_socket import NoAnswer, request
from phloop.firmware_py.state.daily_totals import KEPT, load_totals, totals_csv
from phloop.firmware_py.state.flush import flush_if_running
from phloop.inputs.errors import InputError
from phloop.inputs.units import DAY, TIME


def configure(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    parser.add_argument("--csv", type=output_file, metavar="FILE", help="by default, standard output")
    parser.add_argument("--last", type=positive(TIME), metavar="TIME", help="only the end of the record, such as 24h")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--daily", action="store_true", help="what each pump gave on each day")
    kind.add_argument("--events", action="store_true", help="the events, not the readings and doses")


def _history(folder: Path, last: float | None, of_events: bool) -> Iterator[str]:
    flush_if_running(folder)
    if not (folder / history.FILE).exists():
        raise InputError(f"there is no history in {folder} yet")
    start = (history.latest_time(folder) or 0.0) - last if last else 0.0
    return history.export_csv(folder, start, of_events=of_events)


def _daily(folder: Path, last: float | None) -> Iterator[str]:
    days = math.ceil(last / DAY) if last else KEPT
    try:
        totals = request(folder, {"command": "totals", "days": days})["days"]
    except NoAnswer:
        totals = dict(sorted(load_totals(folder).items())[-days:])
    yield totals_csv(totals)


def main(args: argparse.Namespace) -> int:
    folder = existing_folder(args)
    pieces = _daily(folder, args.last) if args.daily else _history(folder, args.last, args.events)
    first = next(pieces)  # so that a history that cannot be read costs no earlier export
    with args.csv.open("w", encoding="utf-8", newline="") if args.csv else nullcontext(sys.stdout) as file:
        file.write(first)
        file.writelines(pieces)
    return 0
