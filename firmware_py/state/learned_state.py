"""What the law had learned, kept from one run to the next."""

import json
from pathlib import Path
from typing import Any

from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state.folder import Corrupt, read_json
from phloop.firmware_py.state.history_writer import LEARNED, LEARNED_VERSION
from phloop.inputs.errors import InputError


def _plant(rig: Rig) -> str:
    """The figures that what a law learns is relative to."""
    pumps = [(name, pump.reagent, pump.concentration, pump.max_flow) for name, pump in rig.pumps.reagents().items()]
    return json.dumps([rig.tank.model_dump(), rig.probe.lag, rig.control.period, pumps])


def learned_state(controller: Controller) -> dict[str, Any]:
    return {"plant": _plant(controller.rig), "controller": controller.save()}


def resume(folder: Path, controller: Controller) -> str:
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
