"""How `status`, `off`, `reset` and `export` find the rig that they are about."""

import argparse
from contextlib import suppress
from pathlib import Path

from phloop.cli.options import add_state
from phloop.firmware_py.devices.pump_locks import holder
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state.folder import is_locked, state_folder
from phloop.firmware_py.state.rig_copy import last_rig
from phloop.inputs.errors import InputError
from phloop.inputs.toml import in_file, read_toml, validate


def add_target(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", nargs="?", type=Path, metavar="RIG", help="the rig file; not needed with --state")
    add_state(parser)


def named_path(args: argparse.Namespace) -> Path | None:
    path: Path | None = args.rig
    return path or (Path("rig.toml") if not args.state and Path("rig.toml").exists() else None)


def named_rig(args: argparse.Namespace) -> Rig | None:
    """Without the curve file, which these commands do not need and which may be gone."""
    if (path := named_path(args)) is None:
        return None
    with in_file(path):
        return validate(Rig, read_toml(path))


def find_folder(args: argparse.Namespace) -> Path:
    """Without --state, a controller that is running the rig is found wherever it keeps its state."""
    folder = state_folder(args.rig, args.state)
    if not args.state and not is_locked(folder):
        with suppress(InputError):
            if (rig := named_rig(args)) and (elsewhere := holder(rig)):
                return elsewhere
    return folder


def existing_folder(args: argparse.Namespace) -> Path:
    folder = find_folder(args)
    if not folder.is_dir():
        named_rig(args)  # a mistyped rig file is the better thing to report
        raise InputError(f"no state in {folder}: nothing has run there; name the rig file, or its folder with --state")
    return folder


def rig_of(args: argparse.Namespace, folder: Path) -> Rig:
    """As it is named, or else as it last ran."""
    rig = named_rig(args) or ((last := last_rig(folder)) and last.rig)
    if not rig:
        raise InputError(f"no controller has run in {folder}")
    return rig
