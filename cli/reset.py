"""`phloop reset`."""

import argparse
from pathlib import Path

from phloop.cli.target import add_target, existing_folder
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.command_socket import request_or_lock
from phloop.firmware_py.state.folder import set_off
from phloop.firmware_py.state.history import log_event


def configure(parser: argparse.ArgumentParser) -> None:
    add_target(parser)


def _reset_stored(folder: Path) -> bool:
    """Says whether a hold remains."""
    with guard_file.edited(folder) as stored:
        stored.reset()
    set_off(folder, False)
    return stored.modes.at(0.0)[0] == "hold"


def main(args: argparse.Namespace) -> int:
    folder = existing_folder(args)
    with request_or_lock(folder, {"command": "reset", "source": "command line"}) as answer:
        held = answer["mode"] == "hold" if answer else _reset_stored(folder)
        if not answer:
            log_event(folder, "command", "command line", "reset")
    if held:
        print("Faults and the off mode are cleared. A hold goes on; reset again to end it.")
    else:
        print(f"Reset; {'control resumes' if answer else 'no controller is running'}.")
    return 0
