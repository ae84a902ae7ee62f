"""`phloop batch`."""

import argparse

from phloop.cli.options import option, positive
from phloop.cli.target import add_target, find_folder, named_rig
from phloop.firmware_py.control.batch import Batch, batch_name
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.command_socket import request_or_lock
from phloop.firmware_py.state.history import log_event
from phloop.inputs.errors import InputError
from phloop.inputs.units import TIME, format_duration


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The liquid is measured afresh, and the schedule's `after` entries start again. "
        "Calibrations, the reagent counted, faults, a hold and the off mode stay as they are."
    )
    add_target(parser)
    parser.add_argument("--name", type=option(batch_name), default="", help="for its report; by default the date")
    parser.add_argument("--pause", type=positive(TIME), metavar="TIME", help="first hold dosing, for the refill")


def main(args: argparse.Namespace) -> int:
    folder = find_folder(args)
    if not folder.is_dir() and not named_rig(args):
        raise InputError(f"no state in {folder}; name the rig file, or its folder with --state")
    message = {"command": "batch", "source": "command line", "name": args.name, "pause_s": args.pause}
    with request_or_lock(folder, message) as answer:
        if not answer:
            with guard_file.edited(folder) as stored:
                stored.batch = Batch(0.0, name=args.name, is_awaited=True)
                if args.pause:
                    stored.modes.hold(0.0, max(args.pause, stored.modes.hold_until))
            log_event(folder, "command", "command line", "a new batch begins with the next run")
    batch = f'The batch "{args.name}"' if args.name else "A new batch"
    if not answer:
        print(f"{batch} begins with the next run{', after the pause' * bool(args.pause)}.")
    elif args.pause:
        print(f"Dosing is held for {format_duration(args.pause)}. {batch} begins then, or at `phloop reset`.")
    else:
        print(f"{batch} has begun.")
    return 0
