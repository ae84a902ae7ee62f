"""What `phloop check` makes of a rig's devices, calibrations and state folder."""

import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from phloop.drivers.errors import DeviceError, explain
from phloop.drivers.hardware import Hardware
from phloop.drivers.mcp4725 import Mcp4725
from phloop.drivers.sysfs_pwm import board_warnings
from phloop.firmware_py.devices.calibration import Calibrations
from phloop.firmware_py.devices.device_set import Devices
from phloop.firmware_py.operator.calibration_guide import describe
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.device_list import sensors_of
from phloop.firmware_py.rig.wiring import PH_SENSORS
from phloop.firmware_py.signals import Reading
from phloop.firmware_py.state.folder import is_off
from phloop.inputs.errors import InputError
from phloop.inputs.units import DAY, ML_PER_MIN, format_duration, rounded
from phloop.kernels.jit import COMPILED, LIBRARY_PROBLEM

OK, WARNING, PROBLEM = "ok", "warning", "problem"
OLD_CALIBRATION = 30 * DAY  # without `probe.calibrate_every`
NOT_IN_FORCE = "running controller"
_SHOWN = {"temperature": ("C", 1.0), "level": ("m", 1.0), "flow": ("mL/min", ML_PER_MIN)}


class Finding(NamedTuple):
    level: str
    subject: str
    text: str


def of_state(folder: Path, running: bool) -> Iterator[Finding]:
    if not os.access(folder, os.W_OK):
        yield Finding(PROBLEM, "state", f"cannot write in {folder}; change its owner, or give --state")
    else:
        yield Finding(OK, "state", f"{folder}{', in use by a running controller' * running}")
    if is_off(folder):
        yield Finding(WARNING, "state", "it was switched off; `phloop reset` allows dosing again")


def of_install() -> Iterator[Finding]:
    if LIBRARY_PROBLEM:
        yield Finding(WARNING, "install", LIBRARY_PROBLEM)
    elif not COMPILED:
        yield Finding(WARNING, "install", "the law is interpreted, which is slow; install a wheel from `make wheels`")


def of_sensors(rig: Rig, readings: Mapping[str, Reading], calibrations: Calibrations) -> Iterator[Finding]:
    for name, sensor in sensors_of(rig).items():
        if name not in readings:
            yield Finding(PROBLEM, name, "the running controller does not have it; restart the controller")
            continue
        value, _, reason, raw, _ = readings[name]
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
            is_due = age > (rig.probe.calibrate_every or OLD_CALIBRATION)
            old = [f"calibrated {format_duration(age)} ago; run `phloop calibrate {name}`"] * is_due
            yield Finding(OK, name, f"calibrated: {describe(calibration)}")
            yield from (Finding(WARNING, name, text) for text in (*calibration.warnings, *old))


def of_controller(status: Mapping[str, Any]) -> Iterator[Finding]:
    yield from (Finding(PROBLEM, "controller", text) for text in status["faults"])
    yield from (Finding(WARNING, "controller", text) for text in status["blocked_by"] if text not in status["faults"])
    for reason in status["reasons"]:
        if reason["code"] in ("rig-changed", "rig-needs-restart"):
            yield Finding(WARNING, NOT_IN_FORCE, f"{reason['text']}. {reason['remedy']}")


def of_notify(rig: Rig) -> Iterator[Finding]:
    """Nothing is sent."""
    for number, url in enumerate(rig.notify.urls if rig.notify else (), 1):
        from phloop.firmware_py.operator.message_service import Service  # Apprise is slow to load

        try:
            Service(number, url)
        except InputError as error:
            hint = "; for a web hook write json:// or form:// in place of http://" * url.lower().startswith("http")
            yield Finding(PROBLEM, "messages", f"{error}{hint}")


def of_idle_devices(rig: Rig, devices: Devices) -> Iterator[Finding]:
    """Pumps, outputs and interlocks."""
    failures, tripped = devices.failures(), devices.sense().open_interlocks  # a slow switch has answered by then
    expected = {f"{name} pump": f"off at {pump.wiring.place}" for name, pump in rig.pumps.fitted().items()}
    expected |= {f"{name} output": f"off at {output.wiring.place}" for name, output in rig.outputs if output}
    expected |= {name: f"closed at {switch.wiring.place}" for name, switch in rig.switches.items()}
    expected |= {name: "closed" for name in rig.interlocks if name not in rig.switches}
    wired = [name for name, switch in rig.switches.items() if switch.driver in ("gpio", "modbus")]
    for label, text in expected.items():
        if label in failures:
            yield Finding(PROBLEM, label, failures[label])
        elif label in tripped:
            keys = "its wire and ok_when" if label in wired else "its keys"
            yield Finding(WARNING, label, f"open, so nothing is dosed; if it should be closed, see {keys}")
        else:
            yield Finding(OK, label, text)


def of_dacs(rig: Rig, hardware: Hardware, zero: bool) -> Iterator[Finding]:
    """Only while the rig's own devices are idle: the bus has one user at a time."""
    for name, pump in rig.pumps.fitted().items():
        if pump.driver != "mcp4725":
            continue
        try:
            with closing(Mcp4725(pump.wiring, hardware)) as dac:
                if zero and dac.power_up_level():
                    dac.store_zero()
                level = dac.power_up_level()
        except (DeviceError, OSError) as error:
            yield Finding(WARNING, f"{name} pump", f"its power-up level is unknown: {explain(error)}")
            continue
        advice = f"its DAC powers up at {level:.0%}, so it runs after any power dip; run `phloop check --zero-dac`"
        yield Finding(WARNING if level else OK, f"{name} pump", advice if level else "its DAC powers up at zero")


def of_pwm_channels(rig: Rig) -> Iterator[Finding]:
    for name, pump in rig.pumps.fitted().items():
        if pump.driver == "sysfs-pwm":
            yield from (Finding(WARNING, f"{name} pump", text) for text in board_warnings(pump.wiring, Hardware()))


def of_pump_calibrations(rig: Rig, stored: Calibrations) -> Iterator[Finding]:
    calibrations = stored.pumps
    yield from (Finding(WARNING, "calibration", each.text) for each in stored.outdated)
    for name, pump in rig.pumps.fitted().items():
        if name in calibrations:
            top = calibrations[name].curve(pump).flow(1.0)
            yield Finding(OK, f"{name} pump", f"calibrated: {describe(calibrations[name])}")
            if not 0.8 <= top / pump.max_flow <= 1.25:
                yield Finding(
                    WARNING, f"{name} pump", f'set max_flow = "{rounded(top / ML_PER_MIN)} mL/min", as measured'
                )
