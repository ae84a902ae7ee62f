"""Calibrations as they are applied and stored: one file for each device, apart from the rig file, with its history."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from phloop.drivers.base import Wiring
from phloop.firmware_py.guard.pump_curve import Pair, PumpCurve, interpolate
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.device_list import sensors_of
from phloop.firmware_py.rig.wiring import PH_SENSORS, Device, Pump, Pumps
from phloop.firmware_py.state.folder import Corrupt, make_folder, read_json, write_json

VERSION = 2  # 1 had no `made_for`
HISTORY = 100
NEUTRAL = 7.0  # the isopotential point: a glass electrode gives the same voltage here at any temperature
NERNST_MV = 59.16  # for each pH at 25 C
GOOD_SLOPE, GOOD_OFFSET_MV = (95.0, 105.0), 30.0


# The keys that change what a device's numbers mean. Where it is plugged in does not.
MEANING = {"pump": ("full_scale", "zero", "frequency"), "sensor": ("scale", "offset", "shunt", "signal", "range")}


def description(device: Device) -> str:
    keys = [key for key in MEANING[device.kind] if getattr(device.wiring, key, None) is not None]
    return ", ".join([str(device.driver), *(f"{key} {getattr(device.wiring, key)}" for key in keys)])


def nernst_factor(celsius: float) -> float:
    return (celsius + 273.15) / 298.15


@dataclass(frozen=True)
class ProbeCalibration:
    """Offset and slopes are measured against an ideal electrode on the nominal amplifier."""

    amplifier: Pair | None  # None for a device that gives pH, and compensates for temperature, by itself
    offset: float = 0.0  # in pH at 25 C
    acid_slope: float = 1.0
    base_slope: float = 1.0
    points: tuple[tuple[float, float, float], ...] = ()  # pH of the buffer, raw reading, Celsius
    at: float = 0.0  # wall time
    made_for: str = ""  # see `description`

    def deviation(self, raw: float) -> float:
        """A raw reading as nominal pH units away from neutral."""
        neutral, slope = self.amplifier or (NEUTRAL, 1.0)
        return (raw - neutral) / slope

    def stretch(self, celsius: float) -> float:
        return nernst_factor(celsius) if self.amplifier else 1.0

    def ph(self, raw: float, celsius: float) -> float:
        away = (self.deviation(raw) - self.offset) / self.stretch(celsius)
        return NEUTRAL + away / (self.acid_slope if away < 0.0 else self.base_slope)

    @property
    def slope_percent(self) -> float:
        """Of the worse side."""
        return 100.0 * max(self.acid_slope, self.base_slope, key=lambda slope: abs(slope - 1.0))

    @property
    def offset_mv(self) -> float:
        return -NERNST_MV * self.offset + 0.0

    @property
    def warnings(self) -> list[str]:
        found = []
        if not GOOD_SLOPE[0] <= self.slope_percent <= GOOD_SLOPE[1]:
            found.append(f"a slope of {self.slope_percent:.0f} % is outside 95 to 105 %: clean or replace the probe")
        if abs(self.offset_mv) > GOOD_OFFSET_MV:
            found.append(f"an offset of {self.offset_mv:+.0f} mV is very poor: replace the probe, or trim the board")
        if len(self.points) == 1:
            found.append("one buffer sets only the offset: use two or three to measure the slope")
        return found


@dataclass(frozen=True)
class PumpCalibration:
    points: tuple[Pair, ...]  # speed from 0 to 1, and L/s; a stall is a flow of zero
    max_flow: float  # as the rig file gave it at the time
    at: float = 0.0
    made_for: str = ""

    def curve(self, pump: Pump) -> PumpCurve:
        # A pump that measures its own doses has a gain, not a top speed.
        scale = pump.max_flow / self.max_flow if pump.wiring.bounded else 1.0
        turning = [(speed, flow * scale) for speed, flow in self.points if flow > 0.0]
        points, slowest = [(0.0, 0.0), *turning], PumpCurve.nominal(pump).slowest
        if points[-1][0] < 1.0:
            points.append((1.0, interpolate(points, 1.0)))
        return PumpCurve(tuple(points), max(slowest, turning[0][0]) if len(self.points) > 1 else slowest)


Calibration = ProbeCalibration | PumpCalibration


def _fits(calibration: Calibration, device: Device) -> bool:
    if calibration.made_for not in ("", description(device)):
        return False
    if isinstance(calibration, PumpCalibration) and isinstance(device, Pump):
        return device.wiring.bounded or math.isclose(calibration.max_flow, device.max_flow, rel_tol=1e-3)
    return True


@dataclass(frozen=True)
class Calibrations:
    probes: Mapping[str, ProbeCalibration] = field(default_factory=dict)
    pumps: Mapping[str, PumpCalibration] = field(default_factory=dict)
    damaged: tuple[str, ...] = ()  # while any file is, no pH is given: a default must not take its place
    outdated: tuple[Reason, ...] = ()  # those that were set aside by `fitting`

    def fitting(self, rig: Rig) -> "Calibrations":
        """A calibration belongs to the device as the rig file described it. Any other is set aside."""
        devices: dict[str, Device] = {**sensors_of(rig), **rig.pumps.fitted()}
        stored: dict[str, Calibration] = {**self.probes, **self.pumps}
        unfit = [name for name in stored if name in devices and not _fits(stored[name], devices[name])]
        outdated = [Reason("calibration-outdated", name) for name in unfit]
        probes = {name: each for name, each in self.probes.items() if name not in unfit}
        pumps = {name: each for name, each in self.pumps.items() if name not in unfit}
        return Calibrations(probes, pumps, self.damaged, tuple(outdated))

    def curve(self, name: str, pump: Pump) -> PumpCurve:
        return self.pumps[name].curve(pump) if name in self.pumps else PumpCurve.nominal(pump)

    def probe(self, name: str, wiring: Wiring) -> ProbeCalibration | None:
        """One that was made for another kind of board does not count."""
        found = self.probes.get(name)
        return found if found and found.amplifier == wiring.amplifier() else None

    def lack(self, name: str, wiring: Wiring) -> str:
        """The code of the reason why this probe can give no pH, whatever it reads."""
        if self.damaged:
            return "calibration-corrupt"
        return "not-calibrated" if wiring.amplifier() and not self.probe(name, wiring) else ""

    def ph(self, name: str, wiring: Wiring, raw: float, celsius: float) -> tuple[float, str]:
        """The pH for a raw reading, or NaN and the reason."""
        if self.damaged:
            return math.nan, self.damaged[0]
        analog, calibration = wiring.amplifier(), self.probe(name, wiring)
        if not analog and (abs(raw) < 1e-9 or abs(raw - 14.0) < 1e-9):
            return math.nan, f"it gives exactly {abs(raw):.0f}, as a transmitter does that has no probe or no reading"
        if calibration:
            return calibration.ph(raw, celsius), ""
        return (math.nan, f"not calibrated; run `phloop calibrate {name}`") if analog else (raw, "")


def _path(state: Path, name: str, emulated: bool) -> Path:
    """A rehearsal must never calibrate the real rig."""
    return state / f"calibration-{name}{'-emulated' if emulated else ''}.json"


def _parse(name: str, stored: dict[str, Any]) -> Calibration:
    fields: dict[str, Any] = stored | {"points": tuple(map(tuple, stored["points"]))}
    if name in PH_SENSORS:
        fields["amplifier"] = stored["amplifier"] and tuple(stored["amplifier"])
        return ProbeCalibration(**fields)
    return PumpCalibration(**fields)


def calibration_history(state: Path, name: str, emulated: bool = False) -> list[Calibration | None]:
    """Oldest first; the last is in force, and None means that it was cleared."""
    stored = read_json(_path(state, name, emulated), VERSION) or {"history": []}
    return [entry and _parse(name, entry) for entry in stored["history"]]


def save_calibration(state: Path, name: str, result: Calibration | None, emulated: bool = False) -> None:
    make_folder(state)
    try:
        history = calibration_history(state, name, emulated)
    except Corrupt:  # a copy has been kept
        history = []
    entries = [entry and asdict(entry) for entry in (*history, result)]
    write_json(_path(state, name, emulated), VERSION, {"history": entries[-HISTORY:]})


def load_calibrations(state: Path, emulated: Calibrations | None = None) -> Calibrations:
    """On an emulated rig, pass its own calibrations: they hold until others are saved."""
    found: dict[str, Calibration | None] = {**emulated.probes, **emulated.pumps} if emulated else {}
    damaged = []
    for name in (*PH_SENSORS, *Pumps.model_fields):
        try:
            if history := calibration_history(state, name, emulated is not None):
                found[name] = history[-1]
        except (Corrupt, OSError) as error:
            damaged.append(f"{error}; run `phloop calibrate {name}`, or add --clear")
    return Calibrations(
        {name: each for name, each in found.items() if isinstance(each, ProbeCalibration)},
        {name: each for name, each in found.items() if isinstance(each, PumpCalibration)},
        tuple(damaged),
    )
