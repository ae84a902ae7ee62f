"""`phloop report`."""

import argparse

from phloop.cli.options import add_json, option, output_file, positive
from phloop.cli.show import note, print_json
from phloop.cli.target import add_target, existing_folder, rig_of
from phloop.firmware_py.operator.report import page
from phloop.firmware_py.operator.report.contents import make_report, parse_range
from phloop.firmware_py.state.flush import flush_if_running
from phloop.firmware_py.state.rig_copy import is_emulated
from phloop.inputs.units import TIME


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without --last or --batch it covers the whole history."
    add_target(parser)
    span = parser.add_mutually_exclusive_group()
    span.add_argument("--last", type=positive(TIME), metavar="TIME", help="only the end of the record, such as 24h")
    span.add_argument("--batch", metavar="NAME", help="as given to `phloop batch --name`")
    parser.add_argument(
        "--range", type=option(parse_range), metavar="PH-PH", help="such as 6-9; by default 0.1 beyond control.band"
    )
    parser.add_argument("--html", type=output_file, metavar="FILE", help="write a page to print or mail")
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    folder = existing_folder(args)
    flush_if_running(folder)
    report = make_report(rig_of(args, folder), folder, is_emulated(folder), args.last, args.batch, args.range)
    if args.json:
        print_json(report.figures())
    else:
        print("\n".join([page.title(report), *(f"{label:<13} {text}" for label, text in page.summary(report))]))
    if args.html:
        args.html.write_text(page.render(report), "utf-8", "replace")
        note(f"Wrote {args.html}.")
    return 0
