"""Pause a pump briefly, up to three times. If it works, each pause leaves the same notch in the reading's course.

A notch counts only if it lasts, and is several times those that the reading made by itself before the pauses.
So a sway, a wander or a glitch does not pass for one, and nothing need be known of the tank.

On a steep curve a whole pause would spoil the tank, so a sharp fall ends it at once. Two such falls, each made good
after its pause, also pass.
"""

from collections.abc import Sequence
from statistics import fmean, median, median_low

from phloop.firmware_py.guard.blocks import Block

PAUSE, CYCLE = 4, 11  # steps; a step is a block, or several where the dose is small
FEWEST_BEFORE, MOST_BEFORE = 17, 24  # steps from which the reading's own notches are measured
CLEAR = (8.0, 3.0, 2.5)  # times the reading's own notch, after one pause, two and three
LEAST_NOTCH = (0.04, 0.02, 0.015)  # pH; a common transmitter has steps of 0.01
LEAST_FALL, CLEAR_FALL = 0.1, 3.0  # pH; times the reading's own largest fall in the time of a pause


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


def own_fall(blocks: Sequence[Block], width: int) -> float:
    return max(
        block.level - min(each.lowest for each in blocks[at : at + width + 1]) for at, block in enumerate(blocks)
    )


class PauseTest:
    def __init__(self, before: Sequence[Block], step: int) -> None:
        """`before` is the time in which the pump ran. Levels are pH, signed so that the pump raises them."""
        # Further back than the pauses span, so that a glitch which could fall in two of them has been seen.
        self._sharp = max(LEAST_FALL, CLEAR_FALL * own_fall(before[-(2 * CYCLE + PAUSE + 2) * step :], PAUSE * step))
        before = before[-min(len(before) // step, MOST_BEFORE) * step :]
        self._levels = [fmean(block.level for block in before[at : at + step]) for at in range(0, len(before), step)]
        self._paused_at, self._fell, self._falls_made_good = before[-1].level, False, 0
        # The upset that led here may lie in the older part, and is no noise.
        self._own = min(own_notch(self._levels), own_notch(self._levels[-FEWEST_BEFORE:]))
        self._before, self._step = len(self._levels), step
        self._blocks: list[float] = []
        self.passed = self.ended = False

    @property
    def paused(self) -> bool:
        return (len(self._levels) - self._before) % CYCLE < PAUSE and not (self._fell or self.ended)

    def feel(self, level: float) -> None:
        """Call it with every reading."""
        self._fell |= self.paused and level < self._paused_at - self._sharp

    def add(self, level: float) -> None:
        self._blocks.append(level)
        if len(self._blocks) < self._step:
            return
        self._levels.append(fmean(self._blocks))
        self._blocks.clear()
        pauses, rest = divmod(len(self._levels) - self._before, CYCLE)
        if rest:
            return
        self._falls_made_good += self._fell and level > self._paused_at - 0.5 * self._sharp
        self._paused_at, self._fell = level, False
        is_clear = self._notch_of(pauses) > max(CLEAR[pauses - 1] * self._own, LEAST_NOTCH[pauses - 1])
        self.passed = is_clear or self._falls_made_good == 2
        self.ended = self.passed or pauses == len(CLEAR)

    def _notch_of(self, pauses: int) -> float:
        """What most of the pauses left, at the delay where it is largest. A swapped reagent's is negative."""
        levels = self._levels
        lasting = [median(levels[max(at - 2, 0) : at + 3]) for at in range(len(levels))]  # drops what lasts two steps
        starts = [self._before - 1 + pause * CYCLE for pause in range(pauses)]
        delays = range(CYCLE - 2 * PAUSE + 1)
        return max((median_low(notch(lasting, start + delay, PAUSE) for start in starts) for delay in delays), key=abs)
