"""`phloop status`."""

import argparse
from pathlib import Path
from typing import Any

from phloop.cli.options import add_json
from phloop.cli.show import print_json
from phloop.cli.target import add_target, existing_folder, rig_of
from phloop.firmware_py.state.command_socket import request_or_lock
from phloop.inputs.units import format_duration, rounded


def configure(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    add_json(parser)


def _stored(args: argparse.Namespace, folder: Path) -> dict[str, Any]:
    from phloop.firmware_py.operator.status import stored_status  # NumPy is slow to load on a board

    return stored_status(rig_of(args, folder), folder)


def _troubles(status: dict[str, Any]) -> list[tuple[str, str]]:
    """Each with its remedy, which is given once."""
    lines: list[tuple[str, str]] = []
    for reason in status["reasons"]:
        lines.append(("blocked by" if reason["kind"] == "blocked" else reason["kind"], reason["text"]))
        if reason["remedy"] and ("  to do", reason["remedy"]) not in lines:
            lines.append(("  to do", reason["remedy"]))
    return lines


def _about(seconds: float) -> str:
    return format_duration(round(seconds))


def _schedule(schedule: dict[str, Any]) -> str:
    parts, step = ["dosing" if schedule["dosing"] else "not dosing"], schedule.get("next")
    if schedule.get("rest_left_s"):
        parts[0] += f" for {_about(schedule['rest_left_s'])} more"
    if step and step["setpoint"] is not None:
        parts.append(f"in {_about(step['in_s'])} the setpoint goes to {step['setpoint']:g}")
    if step and step["dosing"] is False and schedule["dosing"]:
        parts.append(f"in {_about(step['in_s'])} it rests")
    return "; ".join(parts + ["the setpoint is set by hand until the next entry"] * schedule["overridden"])


def _lines(status: dict[str, Any]) -> list[tuple[str, str]]:
    left = f", {format_duration(round(status['mode_left_s']))} left" if status["mode_left_s"] else ""
    ph = "unknown" if status["ph"] is None else f"{status['ph']:.2f}"
    lines = [
        ("rig", status["name"] + (" (emulated)" if status.get("emulated") else "")),
        ("mode", status["mode"] + left),
        ("pH", f"{ph}, setpoint {status['setpoint']:g}"),
    ]
    if status.get("temperature_c") is not None:
        lines.append(("temperature", f"{status['temperature_c']:.1f} C"))
    for name, pump in status["pumps"].items():
        limit = f" of {pump['limit_ml']:.6g}" if pump["limit_ml"] else ""
        lines.append((name, f"{rounded(pump['flow_ml_min'])} mL/min; {pump['used_ml']:.1f}{limit} mL used in 24 h"))
        if pump["bottle_ml"]:
            days = "" if pump["bottle_days_left"] is None else f", about {pump['bottle_days_left']:.1f} days"
            lines.append((f"{name} bottle", f"{pump['bottle_left_ml']:.0f} of {pump['bottle_ml']:.6g} mL left{days}"))
    if status.get("mixing") is not None:
        lines.append(("mixer", "on" if status["mixing"] else "off"))
    for name, interlock in status.get("interlocks", {}).items():
        problem = interlock["problem"] and f"; {interlock['problem']}"
        lines.append(("interlock", f"{name} is {'open' if interlock['open'] else 'closed'}{problem}"))
    if discharge := status.get("discharge"):
        wait = "" if discharge["opens_in_s"] is None else f" for {format_duration(round(discharge['opens_in_s']))} more"
        lines.append(("discharge", f"{'open' if discharge['open'] else 'shut'}: {discharge['why']}{wait}"))
    if schedule := status.get("schedule"):
        lines.append(("schedule", _schedule(schedule)))
    if batch := status.get("batch"):
        age = "waiting to begin" if batch["age_s"] is None else f"{_about(batch['age_s'])} into the batch"
        lines.append(("batch", ", ".join(filter(None, (batch["name"], age)))))
    if status.get("test_dose_wait_s"):
        lines.append(("test dose", f"watching its effect, for about {_about(status['test_dose_wait_s'])} more"))
    lines += _troubles(status)
    if status["running"]:
        how = f"{status['law']}, {'compiled' if status['compiled'] else 'interpreted'}"
        lines.append(("law", f"{how}, every {format_duration(status['period_s'])}; {status['missed_ticks']} missed"))
    return lines


def main(args: argparse.Namespace) -> int:
    folder = existing_folder(args)
    with request_or_lock(folder, {"command": "status"}) as answer:
        status = (answer or _stored(args, folder)) | {"running": answer is not None}
    if args.json:
        print_json(status)
    else:
        for label, text in _lines(status):
            print(f"{label:<11} {text}")
    return 0
