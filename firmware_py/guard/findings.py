"""From the kernels' flags to reasons."""

import math
from collections.abc import Iterator, Mapping

from phloop.firmware_py.guard.bounds import Bounds
from phloop.firmware_py.guard.pump import GuardedPump
from phloop.firmware_py.guard.state import PUMP_NUMBERS, TANK_PROBES, oldest_reading, tank_probes
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Reading
from phloop.inputs.units import format_duration
from phloop.kernels.guard import flags

Readings = Mapping[str, Reading]
_ABSENT = Reading(math.nan, 0.0, "no reading")
_PROBE_CODES = {flags.OUT_OF_RANGE: "out-of-range", flags.STALE: "stale", flags.OUTVOTED: "outvoted"}
_DOUBTS = {flags.JUMPED: "jumped", flags.FROZEN: "frozen", flags.SETTLING: "settling"}
_REFUSALS = {flags.TOO_COARSE: "least-dose", flags.UNRECORDED: "waiting-for-disk", flags.HELD_BACK: "held-back"}
_PUMP_ALARMS = {flags.USED_UP: "daily-limit", flags.TOO_SMALL: "pump-too-small"}
_PUMP_FAULTS = {flags.NO_EFFECT: "no-effect", flags.RUNAWAY: "runaway"}


def _of_pump(found: int, name: str) -> int:
    return found >> (flags.FIRST_PUMP + flags.PUMP_BITS * PUMP_NUMBERS[name])


class Findings:
    def __init__(self, rig: Rig, bounds: Bounds, pumps: Mapping[str, GuardedPump]) -> None:
        self._bounds, self._pumps, self.probes, self._oldest = bounds, pumps, tank_probes(rig), oldest_reading(rig)
        self._sensors = [name for name, sensor in rig.sensors if sensor and name not in TANK_PROBES]

    def _probe_problems(self, found: int, readings: Readings) -> Iterator[Reason]:
        for number, name in enumerate(self.probes):
            own = found >> (flags.FIRST_PROBE + flags.PROBE_BITS * number)
            if own & flags.FAILED:
                reading = readings.get(name, _ABSENT)
                yield Reason(reading.code or "probe-failed", name, reading.reason)
            yield from (Reason(code, name) for flag, code in _PROBE_CODES.items() if own & flag)

    def doubt(self, found: int, readings: Readings) -> tuple[Reason, ...]:
        """Why the tank may not be dosed on the reading, if so."""
        if found & flags.NO_READING and not found & flags.JUMPED:
            problems = list(self._probe_problems(found, readings))
            if found & flags.DISAGREE:
                first, second = (name for name in self.probes if all(each.device != name for each in problems))
                return (Reason("probes-disagree", first, second),)
            return (problems[0],)
        return tuple(Reason(code, "probe") for flag, code in _DOUBTS.items() if found & flag)[:1]

    def failed_sensors(self, now: float, readings: Readings) -> list[Reason]:
        """Of those that only the law or the temperature compensation reads."""
        failed = []
        for name in self._sensors:
            if (reading := readings.get(name)) and reading.reason:
                failed += [] if reading.code == "no-reading-yet" else [Reason("sensor-failed", name, reading.reason)]
            elif reading and now - reading.at > self._oldest:
                failed.append(Reason("stale", name))
        return failed

    def at_ph_limit(self, pump: str) -> Reason:
        code, limit = ("at-ph-max", self._bounds.ph_max) if pump == "base" else ("at-ph-min", self._bounds.ph_min)
        return Reason(code, pump, f"{limit:g}")

    def refusals(self, now: float, refused: int) -> Iterator[Reason]:
        if refused & flags.NO_USABLE_DOSE:
            yield Reason("no-usable-dose")
        for name, pump in self._pumps.items():
            own = _of_pump(refused, name)
            if own & flags.AT_PH_LIMIT:
                yield self.at_ph_limit(name)
            if own & flags.AT_DAILY_LIMIT:
                yield Reason("daily-limit", name, f": {pump.way_out(now, pump.least_dose)}")
            yield from (Reason(code, name) for flag, code in _REFUSALS.items() if own & flag)

    def strayed(self, found: int) -> Reason | None:
        if found & flags.NO_READING:
            return Reason("no-reading", "probe")
        return Reason("ph-low" if found & flags.LOW else "ph-high", "probe") if found & flags.STRAYED else None

    def unanswered(self, found: int) -> list[Reason]:
        return [Reason("unanswered", name) for name in self._pumps if _of_pump(found, name) & flags.UNANSWERED]

    def alarms(self, found: int, readings: Readings) -> Iterator[Reason]:
        """Those that come at once."""
        if len(self.probes) > 1:
            yield from (each for each in self._probe_problems(found, readings) if each.code != "no-reading-yet")
        for name in self._pumps:
            yield from (Reason(code, name) for flag, code in _PUMP_ALARMS.items() if _of_pump(found, name) & flag)
        if _of_pump(found, "base") & flags.PAST_LIMIT:
            yield Reason("past-ph-max", "probe", f"{self._bounds.ph_max:g}")
        if _of_pump(found, "acid") & flags.PAST_LIMIT:
            yield Reason("past-ph-min", "probe", f"{self._bounds.ph_min:g}")
        if found & flags.STILL:
            yield Reason("frozen", "probe")

    def faults(self, found: int) -> Iterator[Reason]:
        if found & flags.TIMED_OUT:
            yield Reason("probe-timeout", "probe", format_duration(self._bounds.probe_timeout))
        for name in self._pumps:
            yield from (Reason(code, name) for flag, code in _PUMP_FAULTS.items() if _of_pump(found, name) & flag)
