"""`phloop off`. It imports neither NumPy nor Numba, and tries every way to the pumps before it reports a failure."""

import argparse
from contextlib import suppress
from pathlib import Path

from phloop.cli.show import note
from phloop.cli.target import add_target, find_folder, named_rig
from phloop.firmware_py.devices.pump_locks import holder
from phloop.firmware_py.operator.switching_off import ANSWER_TIME, latch_off, stop_pumps
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state.command_socket import NoAnswer, request
from phloop.firmware_py.state.folder import is_locked, state_folder
from phloop.firmware_py.state.history import log_event
from phloop.firmware_py.state.rig_copy import last_rig
from phloop.inputs.errors import InputError, RunError


def configure(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    parser.add_argument("--once", action="store_true", help="only stop the pumps now; the next run may dose")


def _stopped(rig: Rig) -> object:
    return rig.pumps, rig.outputs.discharge


def _real_rigs(args: argparse.Namespace, folder: Path) -> list[Rig]:
    """As it last ran, and as its file now says. One is enough."""
    rigs, errors = [], []
    try:
        if last := last_rig(folder):
            if last.emulated:
                return []
            rigs.append(last.rig)
    except (InputError, RunError, OSError) as error:
        errors.append(error)
    try:
        if (rig := named_rig(args)) and all(_stopped(rig) != _stopped(other) for other in rigs):
            rigs.append(rig)
    except InputError as error:
        errors.append(error)
    if not rigs:
        raise errors[-1] if errors else InputError(f"{folder} does not say where the pumps are; name the rig file")
    for problem in errors:
        note(f"phloop: {problem}")
    return rigs


def main(args: argparse.Namespace) -> int:
    try:
        folder = find_folder(args)
    except RunError:  # reported below, once the pumps have been told to stop
        folder = state_folder(args.rig, args.state)
    problems = latch_off(folder) if folder.is_dir() and not args.once else []
    try:
        if not args.once:
            request(folder, {"command": "off", "source": "command line"}, ANSWER_TIME)
            return _finish(problems, "The pumps are off until `phloop reset`.")
    except (NoAnswer, InputError):
        pass
    rigs = _real_rigs(args, folder)
    problems += stop_pumps(rigs, folder)
    problems += [] if args.once or folder.is_dir() else latch_off(folder)
    if not is_locked(folder) and (elsewhere := next(filter(None, (holder(rig, look_up=True) for rig in rigs)), None)):
        problems.append(f"a controller with --state {elsewhere} will start the pumps again; use that folder")
    if args.once:
        with suppress(NoAnswer):
            if request(folder, {"command": "status"}, ANSWER_TIME)["mode"] not in ("off", "fault"):
                problems.append("the running controller will start the pumps again; leave out --once")
        return _finish(problems, "The pumps are off.")
    log_event(folder, "command", "command line", "switched off")
    return _finish(problems, "The pumps are off until `phloop reset`.")


def _finish(problems: list[str], success: str) -> int:
    if problems:
        raise RunError("; ".join(dict.fromkeys(problems)))
    print(success)
    return 0
