"""`phloop reset`."""

import argparse

from phloop.cli.target import add_target, existing_folder
from phloop.firmware_py.state.command_socket import request_or_lock
from phloop.firmware_py.state.guard_record import reset_stored
from phloop.firmware_py.state.history import log_event


def configure(parser: argparse.ArgumentParser) -> None:
    add_target(parser)


def main(args: argparse.Namespace) -> int:
    folder = existing_folder(args)
    with request_or_lock(folder, {"command": "reset", "source": "command line"}) as answer:
        held = answer["mode"] == "hold" if answer else reset_stored(folder)
        if not answer:
            log_event(folder, "command", "command line", "reset")
    if held:
        print("Faults and the off mode are cleared. A hold goes on; reset again to end it.")
    else:
        print(f"Reset; {'control resumes' if answer else 'no controller is running'}.")
    return 0
