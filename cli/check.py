"""`phloop check`."""

import argparse
import math
import os
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from phloop.cli.calibrate import describe
from phloop.cli.check_ahead import expectations
from phloop.cli.check_by_eye import Failed, try_cut_off, try_pumps
from phloop.cli.finding import OK, PROBLEM, WARNING, Finding
from phloop.cli.options import positive
from phloop.cli.rig_access import RigAccess, add_rig_options, find_rig, opened
from phloop.cli.show import note, print_json
from phloop.drivers.errors import DeviceError, explain
from phloop.drivers.hardware import Hardware
from phloop.drivers.mcp4725 import Mcp4725
from phloop.drivers.sysfs_pwm import board_warnings
from phloop.firmware_py.control.controller import build_law
from phloop.firmware_py.laws import find_law
from phloop.firmware_py.operator.rig_warnings import sizing_warnings, wiring_warnings
from phloop.firmware_py.rig.device_list import sensors_of
from phloop.firmware_py.rig.wiring import PH_SENSORS
from phloop.firmware_py.state.folder import is_off
from phloop.inputs.errors import InputError
from phloop.inputs.text import code_page_doubt
from phloop.inputs.toml import in_file
from phloop.inputs.units import DAY, ML_PER_MIN, TIME, format_duration, rounded
from phloop.kernels.jit import COMPILED, LIBRARY_PROBLEM, awaits_cache

OLD_CALIBRATION = 30 * DAY
_SHOWN = {"temperature": ("C", 1.0), "level": ("m", 1.0), "flow": ("mL/min", ML_PER_MIN)}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 if it could run, even with warnings; 1 for a problem; 2 for a bad rig file."
    add_rig_options(parser)
    parser.add_argument("--quick", action="store_true", help="estimate the first hours, and do not simulate them")
    parser.add_argument("--zero-dac", action="store_true", help="make each MCP4725 power up at zero")
    parser.add_argument("--test", choices=("pumps", "cut-off"), help="run the pumps briefly, and ask what you see")
    parser.add_argument(
        "--cut-off-time", type=positive(TIME), default=5.0, metavar="TIME", help="the longest it may take; default 5s"
    )


def _state(access: RigAccess) -> Iterator[Finding]:
    if access.folder and not os.access(access.folder, os.W_OK):
        yield Finding(PROBLEM, "state", f"cannot write in {access.folder}; change its owner, or give --state")
    elif access.folder:
        yield Finding(OK, "state", f"{access.folder}{', in use by a running controller' * access.running}")
    if access.folder and is_off(access.folder):
        yield Finding(WARNING, "state", "it was switched off; `phloop reset` allows dosing again")


def _kernels() -> Iterator[Finding]:
    if LIBRARY_PROBLEM:
        yield Finding(WARNING, "install", LIBRARY_PROBLEM)
    elif not COMPILED:
        yield Finding(WARNING, "install", "the law is interpreted, which is slow; install a wheel from `make wheels`")


def _sensors(access: RigAccess) -> Iterator[Finding]:
    calibrations, readings = access.calibrations(), access.readings()
    for name, sensor in sensors_of(access.rig).items():
        if name not in readings:
            yield Finding(PROBLEM, name, "the running controller does not have it; restart the controller")
            continue
        value, _, reason, raw = readings[name]
        volts = f"{raw:.3f} V, " if sensor.wiring.amplifier() and math.isfinite(raw) else ""
        if reason:
            yield Finding(PROBLEM, name, volts + reason)
        elif name not in PH_SENSORS:
            yield Finding(OK, name, f"{rounded(value / _SHOWN[name][1], 4)} {_SHOWN[name][0]} at {sensor.wiring.place}")
        elif 0.0 <= value <= 14.0:
            yield Finding(OK, name, f"{volts}pH {value:.2f} at {sensor.wiring.place}")
        else:
            yield Finding(PROBLEM, name, f"{volts}pH {value:.4g} is impossible; check its keys and its cable")
        if calibration := calibrations.probe(name, sensor.wiring):
            age = max(time.time() - calibration.at, 0.0)
            old = [f"calibrated {format_duration(age)} ago; run `phloop calibrate {name}`"] * (age > OLD_CALIBRATION)
            yield Finding(OK, name, f"calibrated: {describe(calibration)}")
            yield from (Finding(WARNING, name, text) for text in (*calibration.warnings, *old))


def _driven(access: RigAccess) -> Iterator[Finding]:
    """Pumps, outputs and interlocks."""
    if access.devices is None:
        status = access.command("status")
        yield from (Finding(PROBLEM, "controller", text) for text in status["faults"])
        yield from (
            Finding(WARNING, "controller", text) for text in status["blocked_by"] if text not in status["faults"]
        )
        return
    rig, tripped = access.rig, access.devices.sense().open_interlocks
    failures = dict(problem.split(": ", 1) for problem in access.devices.problems())
    expected = {f"{name} pump": f"off at {pump.wiring.place}" for name, pump in rig.pumps.fitted().items()}
    expected |= {f"{name} output": f"off at {output.wiring.place}" for name, output in rig.outputs if output}
    expected |= {name: f"closed at {switch.wiring.place}" for name, switch in rig.interlocks.items()}
    for label, text in expected.items():
        if label in failures:
            yield Finding(PROBLEM, label, failures[label])
        elif label in tripped:
            yield Finding(WARNING, label, "open, so nothing is dosed; if it should be closed, see its wire and ok_when")
        else:
            yield Finding(OK, label, text)


def _dacs(access: RigAccess, zero: bool) -> Iterator[Finding]:
    """Only while the rig's own devices are idle: the bus has one user at a time."""
    for name, pump in access.rig.pumps.fitted().items():
        if pump.driver != "mcp4725":
            continue
        try:
            with closing(Mcp4725(pump.wiring, access.emulator.hardware if access.emulator else Hardware())) as dac:
                if zero and dac.power_up_level():
                    dac.store_zero()
                level = dac.power_up_level()
        except (DeviceError, OSError) as error:
            yield Finding(WARNING, f"{name} pump", f"its power-up level is unknown: {explain(error)}")
            continue
        advice = f"its DAC powers up at {level:.0%}, so it runs after any power dip; run `phloop check --zero-dac`"
        yield Finding(WARNING if level else OK, f"{name} pump", advice if level else "its DAC powers up at zero")


def _pwm_channels(access: RigAccess) -> Iterator[Finding]:
    for name, pump in access.rig.pumps.fitted().items():
        if pump.driver == "sysfs-pwm" and not access.scenario:
            yield from (Finding(WARNING, f"{name} pump", text) for text in board_warnings(pump.wiring, Hardware()))


def _pump_curves(access: RigAccess) -> Iterator[Finding]:
    calibrations = access.calibrations().pumps
    yield from (Finding(WARNING, "calibration", text) for text in access.calibrations().outdated)
    for name, pump in access.rig.pumps.fitted().items():
        if name in calibrations:
            top = calibrations[name].curve(pump).flow(1.0)
            yield Finding(OK, f"{name} pump", f"calibrated: {describe(calibrations[name])}")
            if not 0.8 <= top / pump.max_flow <= 1.25:
                yield Finding(
                    WARNING, f"{name} pump", f'set max_flow = "{rounded(top / ML_PER_MIN)} mL/min", as measured'
                )


def _findings(access: RigAccess, zero_dac: bool, quick: bool) -> Iterator[Finding]:
    with in_file(access.name), opened(access, dosing=False) as access:  # first, because it stops the pumps
        build_law(access.rig)
        yield Finding(OK, "rig file", f"{access.name}{', on emulated hardware' * bool(access.scenario)}")
        yield from (*_kernels(), *_state(access), *_sensors(access), *_driven(access), *_pump_curves(access))
        if access.devices:
            access.devices.problems()
            yield from _dacs(access, zero_dac)
    if doubt := code_page_doubt(Path(access.name)):
        yield Finding(WARNING, "rig file", doubt)
    yield from _pwm_channels(access)
    yield from (Finding(WARNING, f"{name} pump", text) for name, text in sizing_warnings(access.rig))
    yield from (Finding(WARNING, key, text) for key, text in wiring_warnings(access.rig))
    simulate = COMPILED and not quick  # an interpreted law would take minutes
    if simulate and awaits_cache(find_law(access.rig.control.law).step):
        note("Compiling the law for the rehearsal, once; --quick does without.")
    with in_file(access.name):
        yield from expectations(access.rig, simulate)


def _guided(access: RigAccess, test: str, cut_off_time: float) -> Finding:
    try:
        return Finding(OK, test, try_pumps(access) if test == "pumps" else try_cut_off(access, cut_off_time))
    except Failed as failure:
        return Finding(PROBLEM, test, str(failure))


def _print(finding: Finding) -> None:
    line = f"{finding.level:<8} {finding.subject}: {finding.text}"
    if sys.stdout.isatty():
        line = textwrap.fill(
            line,
            shutil.get_terminal_size().columns,
            subsequent_indent=" " * 9,
            break_on_hyphens=False,
            break_long_words=False,
        )
    print(line, flush=True)


def main(args: argparse.Namespace) -> int:
    access = find_rig(args)
    if args.zero_dac and access.running:
        raise InputError("--zero-dac: stop the controller first")
    if args.zero_dac and args.test:
        raise InputError("--zero-dac: run it before --test, not with it")
    findings = []
    found = (
        [_guided(access, args.test, args.cut_off_time)] if args.test else _findings(access, args.zero_dac, args.quick)
    )
    for finding in found:
        findings.append(finding)
        if not args.json:
            _print(finding)
    problems, warnings = (sum(finding.level == level for finding in findings) for level in (PROBLEM, WARNING))
    if args.json:
        print_json({"ok": not problems, "findings": [finding._asdict() for finding in findings]})
    elif not args.test:
        verdict = f"Not ready: {problems} to fix" if problems else "Ready to run"
        unread = f"{warnings} warning{'s' * (warnings != 1)}{' to read first' * bool(warnings)}"
        print(f"{verdict}; {unread}. Nothing was dosed.")
    return 1 if problems else 0
