"""Which probe to read, and whether its reading is there, in range and fresh."""

from collections.abc import Mapping

from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Reading

LOWEST, HIGHEST = 0.1, 13.9  # a failed transmitter tends to sit at an end of its scale
SLOWEST_SENSOR = 3.0  # seconds that a healthy reading can be old, on top of two periods
TANK_PROBES = ("probe", "probe2", "probe3")


class Probes:
    def __init__(self, rig: Rig) -> None:
        fitted = ["probe", *(name for name, sensor in rig.sensors if sensor)]
        self._names = [name for name in fitted if name in TANK_PROBES]
        self._others = [name for name in fitted if name not in TANK_PROBES]
        self._spread, self._oldest = rig.limits.probe_spread, 2.0 * rig.control.period + SLOWEST_SENSOR
        self.odd: dict[str, str] = {}  # what is wrong with each probe that was outvoted

    def read(self, now: float, readings: Mapping[str, Reading]) -> tuple[Reading, str]:
        """The reading to go by, and what is wrong with it, if anything."""
        problems = {name: self._problem(now, name, readings[name]) for name in self._names}
        return (readings["probe"], problems["probe"]) if len(problems) == 1 else self._vote(readings, problems)

    def failed_sensors(self, now: float, readings: Mapping[str, Reading]) -> dict[str, str]:
        """Of those that only the law or the temperature compensation reads."""
        problems = {name: self._problem(now, name, readings[name]) for name in self._others if name in readings}
        return {name: f"sensor {problem}" for name, problem in problems.items() if problem}

    def _problem(self, now: float, name: str, reading: Reading) -> str:
        if reading.reason:
            return f"{name}: {reading.reason}"
        if name in TANK_PROBES and not LOWEST <= reading.value <= HIGHEST:
            return f"{name}: the reading is out of range"
        return "" if now - reading.at <= self._oldest else f"{name}: the reading is stale"

    def _vote(self, readings: Mapping[str, Reading], problems: Mapping[str, str]) -> tuple[Reading, str]:
        """The middle one of three; or, where only two answer, the first if they agree."""
        self.odd = {name: problem for name, problem in problems.items() if problem}
        good = [name for name in problems if name not in self.odd]
        if len(good) < 2:
            return readings["probe"], next(iter(self.odd.values()))
        chosen = readings[sorted(good, key=lambda name: readings[name].value)[1] if len(good) == 3 else good[0]]
        apart = [name for name in good if abs(readings[name].value - chosen.value) > self._spread]
        if apart and len(good) == 2:
            return chosen, f"{good[0]} and {good[1]} disagree"
        self.odd |= {f"{name} apart": f"{name} disagrees with the other probes" for name in apart}
        return chosen, ""
