"""The guard's first question: is there a pH reading that can be trusted?"""

import math
from collections.abc import Mapping

from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Reading

LOWEST, HIGHEST = 0.1, 13.9  # a failed transmitter tends to sit at an end of its scale
SLOWEST_SENSOR = 3.0  # seconds that a healthy reading can be old, on top of two periods
SMALLEST_JUMP = 0.5  # pH; a step below this is always believed
WIDEST_SWING = 6.0  # pH; more than this, seen through the probe's lag, is a jump
MOST_DOUBT = 10  # calm readings that it takes to be believed again after a burst of wild ones


class Probes:
    def __init__(self, rig: Rig) -> None:
        self._names = ["probe", *(name for name in ("probe2", "probe3") if getattr(rig.sensors, name))]
        self._limits, self._lag = rig.limits, rig.probe.lag
        self._oldest = 2.0 * rig.control.period + SLOWEST_SENSOR
        self._last = self._last_at = self._before_spike = math.nan
        self._last_step = 0.0
        self._doubt = self._calm = 0
        self.odd: tuple[str, ...] = ()  # probes that were outvoted

    def read(self, now: float, readings: Mapping[str, Reading]) -> tuple[float, str]:
        """The pH, or NaN and the reason."""
        if len(self._names) == 1:
            reading = readings["probe"]
            problem = self._problem(now, "probe", reading)
        else:
            reading, problem = self._vote(now, readings)
        if problem:
            return math.nan, problem
        if reading.at != self._last_at:
            self._follow(reading.value, reading.at)
        return (math.nan, "the pH reading jumped faster than a probe can move") if self._doubt else (self._last, "")

    def _problem(self, now: float, name: str, reading: Reading) -> str:
        if reading.reason:
            return f"{name}: {reading.reason}"
        if not LOWEST <= reading.value <= HIGHEST:
            return f"{name}: the reading is out of range"
        return "" if now - reading.at <= self._oldest else f"{name}: the reading is stale"

    def _vote(self, now: float, readings: Mapping[str, Reading]) -> tuple[Reading, str]:
        """The middle one of three; or, where only two answer, the first if they agree."""
        problems = {name: self._problem(now, name, readings[name]) for name in self._names}
        good, spread = [name for name in self._names if not problems[name]], self._limits.probe_spread
        self.odd = tuple(filter(None, problems.values()))
        if len(good) < 2:
            return readings["probe"], self.odd[0]
        chosen = readings[sorted(good, key=lambda name: readings[name].value)[1] if len(good) == 3 else good[0]]
        apart = [name for name in good if abs(readings[name].value - chosen.value) > spread]
        if apart and len(good) == 2:
            return chosen, f"{good[0]} and {good[1]} disagree"
        self.odd += tuple(f"{name} disagrees with the other probes" for name in apart)
        return chosen, ""

    def _follow(self, ph: float, at: float) -> None:
        """A lone spike costs one reading, a real swing one more than it lasts, and wild readings ever more."""
        step, jump = ph - self._last, self._limits.max_jump or SMALLEST_JUMP
        if abs(step) > jump and not self._limits.max_jump:
            jump = max(jump, -WIDEST_SWING * math.expm1(-(at - self._last_at) / self._lag) if self._lag else math.inf)
        before_spike, self._before_spike = self._before_spike, math.nan
        if abs(ph - before_spike) <= SMALLEST_JUMP and abs(ph - before_spike) < abs(step):
            self._doubt = 0
        elif abs(step) > jump:
            if self._calm > 2 and not self._doubt:
                self._before_spike = self._last
            onward = self._doubt and step * self._last_step > 0.0
            self._doubt, self._calm = max(self._doubt, 2) if onward else min(self._doubt + 2, MOST_DOUBT), 0
        else:
            self._calm += 1
            if self._doubt:
                self._doubt -= 1
        self._last, self._last_at, self._last_step = ph, at, step
