"""The copy of the rig file that a state folder last ran with."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state.folder import RIG_COPY, Corrupt, read_json, write_json
from phloop.inputs.errors import InputError
from phloop.inputs.toml import in_file, validate

VERSION = 1


class LastRig(NamedTuple):
    rig: Rig
    emulated: bool


def last_rig(folder: Path) -> LastRig | None:
    """It lets `off` find the pumps when the rig file is not named, or has since been changed or broken."""
    saved = read_json(folder / RIG_COPY, VERSION)
    with in_file(folder / RIG_COPY):
        return None if saved is None else LastRig(validate(Rig, saved["table"]), saved["emulated"])


def is_emulated(folder: Path) -> bool:
    with suppress(Corrupt):
        return bool((read_json(folder / RIG_COPY, VERSION) or {}).get("emulated"))
    return False


def refuse_mixing(folder: Path, emulated: bool) -> None:
    """An emulated run must not spend or reset a real budget, nor teach a real rig its curve."""
    with suppress(Corrupt):
        saved = read_json(folder / RIG_COPY, VERSION)
        if saved and saved["emulated"] != emulated:
            kind = "an emulated" if saved["emulated"] else "a real"
            raise InputError(f"{folder} holds the state of {kind} rig; choose another folder with --state")


def remember_rig(folder: Path, table: dict[str, Any], emulated: bool) -> str:
    """Returns what went wrong, if anything did; control does not depend on it."""
    table = {key: value for key, value in table.items() if key not in ("mqtt", "notify")}  # which hold secrets
    data, problem = {"table": json.loads(json.dumps(table, default=str)), "emulated": emulated}, ""
    try:
        if read_json(folder / RIG_COPY, VERSION) == data:
            return ""
    except Corrupt as error:
        problem = str(error)
    try:
        write_json(folder / RIG_COPY, VERSION, data)
    except OSError as error:
        problem = f"{RIG_COPY} cannot be written: {error.strerror}"
    return problem
