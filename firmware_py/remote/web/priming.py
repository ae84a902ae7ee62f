"""Priming from the page. The pump runs only while the page keeps renewing it, and a hold follows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from phloop.firmware_py.operator.calibration_hold import refuse_while_calibrating
from phloop.firmware_py.state import command_socket
from phloop.inputs.toml import Table, validate

SOURCE = "web prime"  # not "web", whose calibration runs get a longer lease


class Step(Table):
    action: Literal["start", "renew", "finish"]
    pump: str
    seconds: float | None = None
    began: float | None = None  # of the run to renew, as the status gives it


def prime(state_dir: Path, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Gives the status."""
    step = validate(Step, fields)
    refuse_while_calibrating(state_dir)
    message: dict[str, Any] = {"command": "put-back", "device": step.pump}
    if step.action == "start":
        message = {"command": "manual", "pump": step.pump, "seconds": step.seconds, "prime": True}
    elif step.action == "renew":
        message = {"command": "renew", "began": step.began}
    return command_socket.request(state_dir, message | {"source": SOURCE})
