"""`phloop refill`."""

import argparse

from phloop.cli.options import option
from phloop.cli.target import add_target, existing_folder, rig_of
from phloop.firmware_py.guard.usage import Usage
from phloop.firmware_py.operator.bottles import refill
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.command_socket import request_or_lock
from phloop.firmware_py.state.history import log_event
from phloop.inputs.units import ML, VOLUME


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pump", metavar="PUMP", help="base, acid or feed")
    add_target(parser)
    parser.add_argument("--left", type=option(VOLUME.parse), metavar="VOLUME", help="what it holds, if it is not full")


def main(args: argparse.Namespace) -> int:
    folder, left_ml = existing_folder(args), None if args.left is None else args.left / ML
    message = {"command": "refill", "source": "command line", "pump": args.pump, "left_ml": left_ml}
    with request_or_lock(folder, message) as answer:
        if not answer:
            with guard_file.edited(folder) as stored:
                text = refill(rig_of(args, folder), args.pump, stored.usage.setdefault(args.pump, Usage()), args.left)
            log_event(folder, "command", "command line", text)
    print(f"The {args.pump} bottle counts as {'full' if left_ml is None else f'holding {left_ml:.6g} mL'}.")
    return 0
