"""Pause a pump briefly, up to three times. If it works, each pause leaves the same notch in the reading's course.

A notch counts only if it lasts, and is several times those that the reading made by itself before the pauses.
So a sway, a wander or a glitch does not pass for one, and nothing need be known of the tank.
"""

from collections.abc import Sequence
from statistics import fmean, median, median_low

PAUSE, CYCLE = 4, 11  # steps; a step is a block, or several where the dose is small
FEWEST_BEFORE, MOST_BEFORE = 17, 24  # steps from which the reading's own notches are measured
CLEAR = (8.0, 3.0, 2.5)  # times the reading's own notch, after one pause, two and three
LEAST_NOTCH = (0.04, 0.02, 0.015)  # pH; a common transmitter has steps of 0.01


def notch(course: Sequence[float], start: int, width: int) -> float:
    """The rises over three stretches in a row: the outer two, less twice the middle one. Zero on any parabola."""
    a, b, c, d = course[start - width : start + 2 * width + 1 : width]
    return (b - a) - 2.0 * (c - b) + (d - c)


def own_notch(course: Sequence[float]) -> float:
    """At several widths, since a sway whose period is one of them does not show at that one."""
    return max(
        median(abs(notch(course, start, width)) for start in range(width, len(course) - 2 * width))
        for width in (1, 2, PAUSE)
    )


class PauseTest:
    def __init__(self, before: Sequence[float], step: int) -> None:
        """`before` is the pH of each block while the pump ran, signed so that the pump raises it."""
        starts = range(len(before) % step, len(before), step)
        self._levels = [fmean(before[start : start + step]) for start in starts][-MOST_BEFORE:]
        # The upset that led here may lie in the older part, and is no noise.
        self._own = min(own_notch(self._levels), own_notch(self._levels[-FEWEST_BEFORE:]))
        self._before, self._step = len(self._levels), step
        self._blocks: list[float] = []
        self.passed = self.ended = False

    @property
    def paused(self) -> bool:
        return (len(self._levels) - self._before) % CYCLE < PAUSE and not self.ended

    def add(self, level: float) -> None:
        self._blocks.append(level)
        if len(self._blocks) < self._step:
            return
        self._levels.append(fmean(self._blocks))
        self._blocks.clear()
        pauses, rest = divmod(len(self._levels) - self._before, CYCLE)
        if not rest:
            self.passed = self._notch_of(pauses) > max(CLEAR[pauses - 1] * self._own, LEAST_NOTCH[pauses - 1])
            self.ended = self.passed or pauses == len(CLEAR)

    def _notch_of(self, pauses: int) -> float:
        """What most of the pauses left, at the delay where it is largest. A swapped reagent's is negative."""
        levels = self._levels
        lasting = [median(levels[max(at - 2, 0) : at + 3]) for at in range(len(levels))]  # drops what lasts two steps
        starts = [self._before - 1 + pause * CYCLE for pause in range(pauses)]
        delays = range(CYCLE - 2 * PAUSE + 1)
        return max((median_low(notch(lasting, start + delay, PAUSE) for start in starts) for delay in delays), key=abs)
