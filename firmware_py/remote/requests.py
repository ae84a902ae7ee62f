"""What the dashboard and MQTT may ask of the controller. The guard judges the values."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from phloop.firmware_py.guard.modes import OFF
from phloop.firmware_py.operator.commands import LONGEST_NOTE
from phloop.firmware_py.state import command_socket
from phloop.firmware_py.state.folder import is_off, set_off
from phloop.inputs.errors import InputError, suggest

FIELDS = {
    "setpoint": ("setpoint",),
    "hold": ("seconds",),
    "manual": ("pump", "seconds", "flow_ml_min"),
    "end-manual": (),
    "auto": (),
    "stop": (),
    "reset": (),
    "refill": ("pump",),
    "batch": ("name", "pause_s"),
    "reload": (),
    "note": ("text",),
    "emulate": ("action", "ph"),
}
OPTIONAL = ("ph", "name", "pause_s")


def check_fields(name: str, fields: Mapping[str, Any]) -> None:
    for key in fields:
        if key not in FIELDS[name]:
            advice = suggest(key, FIELDS[name]) if FIELDS[name] else f"{name} takes none"
            raise InputError(f"unknown field {key!r:.40}; {advice}")
    for key in FIELDS[name]:
        if fields.get(key) is None and key not in OPTIONAL:
            raise InputError(f"{key}: is missing")
    if name == "note" and not (isinstance(fields["text"], str) and 0 < len(fields["text"].strip()) <= LONGEST_NOTE):
        raise InputError(f"text: must be text of 1 to {LONGEST_NOTE} characters")


def _stop(state_dir: Path, source: str) -> dict[str, Any]:
    """Stops are not rate-limited, so one that changes nothing must cost the loop and the log nothing."""
    try:
        if is_off(state_dir):
            status = command_socket.request(state_dir, {"command": "status"})
            if any(reason["code"] == OFF.code for reason in status["reasons"]):
                return status
        return command_socket.request(state_dir, {"command": "off", "source": source})
    except command_socket.NoAnswer as error:
        with suppress(OSError):
            set_off(state_dir, True)
        outcome = "it will be off when it comes back" if is_off(state_dir) else "the stop could not be stored"
        raise command_socket.NoAnswer(f"{error}; {outcome}") from None


def send_command(state_dir: Path, source: str, name: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    """The status after the command. A stop is obeyed whatever comes with it."""
    if name == "stop":
        return _stop(state_dir, source)
    check_fields(name, fields)
    return command_socket.request(state_dir, {**fields, "command": name, "source": source})


def is_ticking(status: Mapping[str, Any]) -> bool:
    return bool(status["tick_age_s"] <= 3.0 * status["period_s"] + 2.0)
