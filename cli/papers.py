"""`phloop papers`."""

import argparse
import importlib
import os
from pathlib import Path

from phloop.cli.options import add_json
from phloop.cli.show import note, print_json, print_table, progress_bar
from phloop.inputs.errors import InputError, suggest
from phloop.sim.papers import PAPERS
from phloop.sim.papers.claims import HEADER, tally
from phloop.sim.papers.report import Report


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paper", nargs="*", help=f"any of {', '.join(PAPERS)}; default all")
    parser.add_argument("--out", type=Path, default=Path("papers"), metavar="DIR", help="default ./papers")
    add_json(parser)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot make the folder {str(folder)!r}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"--out: cannot write in {str(folder)!r}")


def main(args: argparse.Namespace) -> int:
    for name in args.paper:
        if name not in PAPERS:
            raise InputError(f"no paper {name!r}; {suggest(name, PAPERS)}")
    _make_folder(args.out)
    report = Report(args.out)
    with progress_bar() as bar:
        for report.paper in bar.track(list(dict.fromkeys(args.paper or PAPERS)), description="papers"):
            importlib.import_module(f"phloop.sim.papers.{report.paper}").reproduce(report)
    table = report.write_claims()
    if args.json:
        claims = [claim._asdict() for claim in report.claims]
        print_json({"claims": claims, "figures": [str(path) for path in report.figures]})
    else:
        print_table(HEADER, [claim.cells() for claim in report.claims], words=len(HEADER))
    note(f"{tally(report.claims)} Wrote {table} and {len(report.figures)} figures beside it.")
    return 0
