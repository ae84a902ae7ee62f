"""`phloop calibrate`."""

import argparse
import time
from dataclasses import asdict
from typing import Any

from phloop.cli.calibrate_steps import confirm_buffers, measure_probe, measure_pump, on_hold, read_in_tank, tell_point
from phloop.cli.options import option, positive, whole
from phloop.cli.rig_access import RigAccess, add_rig_options, find_rig, opened, sort_words
from phloop.cli.show import note, print_json, print_table
from phloop.firmware_py.devices.calibration import Calibration, ProbeCalibration, calibration_history, save_calibration
from phloop.firmware_py.operator.calibration_guide import (
    BUFFER_SETS,
    ProbeGuide,
    PumpGuide,
    buffer_ph,
    describe,
    parse_buffer,
)
from phloop.firmware_py.rig.device_list import sensors_of
from phloop.firmware_py.rig.wiring import PH_SENSORS, Pumps
from phloop.firmware_py.state.folder import is_locked
from phloop.firmware_py.state.history import log_event
from phloop.inputs.errors import InputError
from phloop.inputs.toml import under
from phloop.inputs.units import FLOW, ML_PER_MIN, TIME, VOLTAGE, VOLUME, parse_number, parse_temperature

PROBE_FLAGS, PUMP_FLAGS = ("points", "buffers", "temperature", "raw", "trim"), ("duration", "measured")


@option
def _measurement(text: str) -> tuple[float, float]:
    flow, equals, volume = text.partition("=")
    if not equals:
        raise InputError(f"write it like 100mL/min=46mL, not {text!r}")
    return FLOW.parse(flow), VOLUME.parse(volume)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", nargs="?", metavar="DEVICE", help="probe (default), probe2, base, acid and so on")
    add_rig_options(parser)
    parser.add_argument("--pause", type=positive(TIME), metavar="TIME", help="wait this long in place of each Enter")
    probe, pump = parser.add_argument_group("for a probe"), parser.add_argument_group("for a pump")
    probe.add_argument("--points", type=whole(1, 3), metavar="N", help="how many buffers; default 2")
    probe.add_argument("--buffers", help="standard: 4.01, 7.00, 10.01; nist: 4.01, 6.86, 9.18; or values: 4.00,9.21")
    probe.add_argument(
        "--trim", type=option(parse_number), metavar="PH", help="what a reference meter reads in the tank"
    )
    probe.add_argument("--temperature", type=option(parse_temperature), metavar="T", help="of the buffers, such as 20C")
    probe.add_argument(
        "--raw", action="append", metavar="X[=BUFFER]", help="a reading taken before, once for each buffer"
    )
    pump.add_argument("--duration", type=positive(TIME), metavar="TIME", help="of each run; default 30s")
    pump.add_argument(
        "--measured", action="append", type=_measurement, metavar="FLOW=VOLUME", help="from each earlier `phloop prime`"
    )
    stored = parser.add_argument_group("saved calibrations").add_mutually_exclusive_group()
    stored.add_argument("--history", action="store_true", help="list them")
    stored.add_argument("--undo", action="store_true", help="go back to the one before")
    stored.add_argument("--clear", action="store_true", help="use none")


def _fields(result: Calibration | None) -> dict[str, Any] | None:
    if isinstance(result, ProbeCalibration):
        health = {"slope_percent": result.slope_percent, "offset_mv": result.offset_mv, "warnings": result.warnings}
        return health | {key: asdict(result)[key] for key in ("at", "points")}
    if result is None:
        return None
    return {"at": result.at, "points": [(speed, flow / ML_PER_MIN) for speed, flow in result.points]}


def _history(access: RigAccess, name: str) -> list[Calibration | None]:
    return calibration_history(access.folder, name, bool(access.scenario)) if access.folder else []


def _show_history(history: list[Calibration | None], as_json: bool) -> None:
    if as_json:
        print_json({"history": [_fields(each) for each in history]})
    elif history:
        dates = (time.strftime("%Y-%m-%d %H:%M", time.localtime(each.at)) if each else "cleared" for each in history)
        print_table(
            ["made", "calibration (the last is in force)"], zip(dates, map(describe, history), strict=True), words=2
        )
    else:
        print("No calibration has been saved.")


def _save(access: RigAccess, name: str, result: Calibration | None, as_json: bool) -> None:
    if access.folder:
        save_calibration(access.folder, name, result, bool(access.scenario))
        event = f"{name} calibration: {describe(result)}"
        if not (access.devices or access.open_rig) and is_locked(access.folder):
            access.command("reload-calibration")
            access.command("note", text=event)
        else:
            log_event(access.folder, "note", "command line", event)
    if as_json:
        print_json({"device": name, "saved": bool(access.folder), "calibration": _fields(result)})
    else:
        where = f"Saved in {access.folder}." if access.folder else "Not kept: give a rehearsal --state DIR to keep it."
        print(f"{name}: {describe(result)}. {where}")
    for warning in result.warnings if isinstance(result, ProbeCalibration) else ():
        note(f"Warning: {warning}.")


def _raw(access: RigAccess, name: str, text: str) -> float:
    in_volts = sensors_of(access.rig)[name].wiring.amplifier() and text.strip().lower().endswith("v")
    return VOLTAGE.parse(text) if in_volts else parse_number(text)


def _trim_probe(access: RigAccess, name: str, args: argparse.Namespace) -> None:
    if args.raw or args.points or args.buffers:
        raise InputError("--trim takes the reading in the tank; leave out --raw, --points and --buffers")
    with opened(access, dosing=False) as access:
        guide = ProbeGuide(access.rig, name, previous=access.calibrations().probes.get(name))
        readings, celsius = read_in_tank(access, name)
        result = guide.trimmed(readings, args.trim, celsius if args.temperature is None else args.temperature)
        _save(access, name, result, args.json)


def _calibrate_probe(access: RigAccess, name: str, args: argparse.Namespace) -> None:
    if args.temperature is not None:
        buffer_ph(7.0, args.temperature)  # refuses what the tables do not cover, before any waiting
    access = access.at_temperature(args.temperature)
    raws = [text.partition("=") for text in args.raw or ()]
    with under("--raw"):
        labels = [parse_buffer(label) if equals else None for _, equals, label in raws]
    named = " ".join(f"{label:.3f}" for label in labels if label)
    buffers = args.buffers or (named if labels and None not in labels else "standard")
    guide = ProbeGuide(access.rig, name, buffers, access.calibrations().probes.get(name))
    if raws:
        for text, (raw, _, _), label in zip(args.raw, raws, labels, strict=True):
            with under(f"--raw {text}"):
                tell_point(guide.enter(_raw(access, name, raw), label))
        result = guide.result()
        if None in labels:
            confirm_buffers(guide, bool(args.buffers))
        _save(access, name, result, args.json)
        return
    with opened(access, dosing=False) as access, on_hold(access, name, "Put the probe back in the tank", args.pause):
        measure_probe(
            access,
            guide,
            name,
            args.points or (2 if buffers in BUFFER_SETS else len(guide.buffers)),
            args.pause,
            args.temperature,
        )
        result = guide.result()
        if not access.scenario:
            confirm_buffers(guide, bool(args.buffers))
        _save(access, name, result, args.json)


def _calibrate_pump(access: RigAccess, name: str, args: argparse.Namespace) -> None:
    guide, seconds = PumpGuide(access.rig, name, access.calibrations().pumps.get(name)), args.duration or 30.0
    if args.measured:
        if args.duration is None:
            raise InputError("--measured needs --duration: how long each of those runs lasted")
        for flow, litres in args.measured:
            guide.add(flow, seconds, litres)
        _save(access, name, guide.result(), args.json)
        return
    with opened(access, dosing=True) as access, on_hold(access, name, "Put the tube back in the tank", args.pause):
        measure_pump(access, guide, name, seconds, args.pause)
        _save(access, name, guide.result(), args.json)


def main(args: argparse.Namespace) -> int:
    sort_words(args, (*PH_SENSORS, *Pumps.model_fields))
    access, name = find_rig(args), args.device or "probe"
    is_probe = name in PH_SENSORS
    for flag in PUMP_FLAGS if is_probe else PROBE_FLAGS:
        if getattr(args, flag) is not None:
            raise InputError(f"--{flag} is for a {'pump' if is_probe else 'probe'}, and {name} is not one")
    if args.history:
        _show_history(_history(access, name), args.json)
    elif args.undo:
        if not (history := _history(access, name)):
            raise InputError(f"{name} has no saved calibration to undo")
        _save(access, name, [None, *history][-2], args.json)
    elif args.clear:
        _save(access, name, None, args.json)
    elif args.trim is not None:
        _trim_probe(access, name, args)
    else:
        (_calibrate_probe if is_probe else _calibrate_pump)(access, name, args)
    return 0
