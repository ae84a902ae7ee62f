"""`phloop batch`."""

import argparse

from phloop.cli.target import add_target, existing_folder
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.command_socket import request_or_lock
from phloop.firmware_py.state.history import log_event


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The schedule's `after` entries count from now. Faults, a hold and the off mode stay as they are."
    add_target(parser)


def main(args: argparse.Namespace) -> int:
    folder = existing_folder(args)
    with request_or_lock(folder, {"command": "batch", "source": "command line"}) as answer:
        if not answer:
            with guard_file.edited(folder) as stored:
                stored.batch = None
            log_event(folder, "command", "command line", "a new batch begins with the next run")
    print(f"A new batch {'has begun' if answer else 'begins with the next run'}.")
    return 0
