"""`phloop reset`."""

import argparse

from phloop.cli.target import add_target, existing_folder
from phloop.firmware_py.history import log_event
from phloop.firmware_py.ledger import clear_faults
from phloop.firmware_py.link import request_or_lock
from phloop.firmware_py.storage import set_off


def configure(parser: argparse.ArgumentParser) -> None:
    add_target(parser)


def main(args: argparse.Namespace) -> int:
    folder = existing_folder(args)
    with request_or_lock(folder, {"command": "reset", "source": "command line"}) as answer:
        if answer is None:
            clear_faults(folder)
            set_off(folder, False)
            log_event(folder, "command", "command line", "reset")
    print(f"Faults and the off mode are cleared; {'control resumes' if answer else 'no controller is running'}.")
    return 0
