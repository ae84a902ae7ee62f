"""What a state folder remembers of its rig: the file that it last ran with, and what the law had learned."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from phloop.firmware_py.recorder import LEARNED, LEARNED_VERSION
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.storage import RIG_COPY, Corrupt, read_json, write_json
from phloop.inputs.errors import InputError
from phloop.inputs.toml import in_file, validate

if TYPE_CHECKING:
    from phloop.firmware_py.controller import Controller

VERSION = 1


class LastRig(NamedTuple):
    rig: Rig
    emulated: bool


def last_rig(folder: Path) -> LastRig | None:
    """It lets `off` find the pumps when the rig file is not named, or has since been changed or broken."""
    saved = read_json(folder / RIG_COPY, VERSION)
    with in_file(folder / RIG_COPY):
        return None if saved is None else LastRig(validate(Rig, saved["table"]), saved["emulated"])


def refuse_mixing(folder: Path, emulated: bool) -> None:
    """An emulated run must not spend or reset a real budget, nor teach a real rig its curve."""
    with suppress(Corrupt):
        saved = read_json(folder / RIG_COPY, VERSION)
        if saved and saved["emulated"] != emulated:
            kind = "an emulated" if saved["emulated"] else "a real"
            raise InputError(f"{folder} holds the state of {kind} rig; choose another folder with --state")


def remember_rig(folder: Path, table: dict[str, Any], emulated: bool) -> str:
    """Returns what went wrong, if anything did; control does not depend on it."""
    table = {key: value for key, value in table.items() if key != "mqtt"}  # which may hold a password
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


def _plant(rig: Rig) -> str:
    """The figures that what a law learns is relative to."""
    pumps = [(name, pump.reagent, pump.concentration, pump.max_flow) for name, pump in rig.pumps.reagents().items()]
    return json.dumps([rig.tank.model_dump(), rig.probe.lag, rig.control.period, pumps])


def learned_state(controller: "Controller") -> dict[str, Any]:
    return {"plant": _plant(controller.rig), "controller": controller.save()}


def resume(folder: Path, controller: "Controller") -> str:
    """Give the controller what it had learned, and say how that went; nothing is said of a first start."""
    try:
        saved = read_json(folder / LEARNED, LEARNED_VERSION)
        if saved is None:
            return ""
        if saved["plant"] != _plant(controller.rig):
            return "the tank, period or pumps have changed; learning afresh"
        controller.restore(saved["controller"])
    except (Corrupt, InputError) as error:
        return f"{error}; learning afresh"
    return "resumed with the learned state"
