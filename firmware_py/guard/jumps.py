"""A reading that moves faster than a probe can is not believed."""

import math

JUMPED = "the pH reading jumped faster than a probe can move"
SMALLEST_JUMP = 0.5  # pH; a step below this is always believed
WIDEST_SWING = 6.0  # pH; more than this, seen through the probe's lag, is a jump
MOST_DOUBT = 10  # calm readings that it takes to be believed again after a burst of wild ones


class Jumps:
    """A lone spike costs one reading, a real swing one more than it lasts, and wild readings ever more."""

    def __init__(self, probe_lag: float, max_jump: float | None) -> None:
        self._lag, self._max_jump = probe_lag, max_jump
        self._last = self._last_at = self._before_spike = math.nan
        self._last_step = 0.0
        self._doubt = self._calm = 0

    def believes(self, ph: float, at: float) -> bool:
        if at != self._last_at:  # a slow probe gives the same reading to several ticks
            self._follow(ph, at)
        return not self._doubt

    def _largest_step(self, seconds: float) -> float:
        if self._max_jump:
            return self._max_jump
        return max(SMALLEST_JUMP, -WIDEST_SWING * math.expm1(-seconds / self._lag)) if self._lag else math.inf

    def _follow(self, ph: float, at: float) -> None:
        step = ph - self._last
        before_spike, self._before_spike = self._before_spike, math.nan
        if abs(ph - before_spike) <= SMALLEST_JUMP and abs(ph - before_spike) < abs(step):
            self._doubt = 0
        elif abs(step) > self._largest_step(max(at - self._last_at, 0.0)):
            if self._calm > 2 and not self._doubt:
                self._before_spike = self._last
            swinging_on = self._doubt and step * self._last_step > 0.0
            self._doubt = max(self._doubt, 2) if swinging_on else min(self._doubt + 2, MOST_DOUBT)
            self._calm = 0
        else:
            self._calm += 1
            self._doubt = max(self._doubt - 1, 0)
        self._last, self._last_at, self._last_step = ph, at, step
