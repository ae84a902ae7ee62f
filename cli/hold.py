"""`phloop hold`."""

import argparse

from phloop.cli.options import positive
from phloop.cli.target import add_target, find_folder, named_rig
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.command_socket import request_or_lock
from phloop.firmware_py.state.history import log_event
from phloop.inputs.errors import InputError
from phloop.inputs.units import TIME, format_duration


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "`phloop reset` ends it early. Its own end clears no fault, and not the off mode."
    add_target(parser)
    parser.add_argument("--duration", type=positive(TIME), required=True, metavar="TIME", help="such as 1h; at most 7d")


def main(args: argparse.Namespace) -> int:
    folder, length = find_folder(args), format_duration(args.duration)
    if not folder.is_dir() and not named_rig(args):
        raise InputError(f"no state in {folder}; name the rig file, or its folder with --state")
    with request_or_lock(folder, {"command": "hold", "source": "command line", "seconds": args.duration}) as answer:
        if not answer:
            with guard_file.edited(folder) as stored:
                stored.modes.hold(0.0, args.duration)
            log_event(folder, "command", "command line", f"hold for {length}")
    print(f"On hold for {length}{'' if answer else '; no controller is running'}. `phloop reset` ends it early.")
    return 0
