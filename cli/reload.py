"""`phloop reload`."""

import argparse

from phloop.cli.target import add_target, find_folder, named_path
from phloop.firmware_py.operator.inspection import of_notify
from phloop.firmware_py.rig import load_rig
from phloop.firmware_py.state.command_socket import request_or_lock
from phloop.inputs.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It takes limits, setpoints, schedules, bottles and messages. Any other change needs a restart."
    add_target(parser)


def main(args: argparse.Namespace) -> int:
    folder, path = find_folder(args), named_path(args)
    for finding in of_notify(load_rig(path)) if path else ():
        raise InputError(f"{path}: {finding.text}; nothing was changed")
    answer = None
    if folder.is_dir():
        message = {"command": "reload", "source": "command line", "path": path and str(path.absolute())}
        with request_or_lock(folder, message) as answer:
            pass
    if answer is None and path is None:
        raise InputError(f"no controller is running on {folder}")
    if answer is None:
        print("The rig file is sound. No controller is running, so it takes effect at the next start.")
    else:
        print("\n".join(f"Changed {change}." for change in answer["reloaded"]) or "Nothing has changed.")
    return 0
