"""Progress that lasts. Only ground that is new counts, so no sway is credited twice."""

import math
from collections.abc import Sequence
from statistics import median

LEAP = 1.0  # pH gained in any way
STEADY_GAIN, SETBACK = 0.1, 0.07  # pH gained over a whole response_time, and the share of it that may slip meanwhile
SLOWED = 0.85  # of its pace before; the pauses take a third of the dose
STEPS, ENDS = 8, 4  # parts that a stretch is judged in; blocks that stand for a moment of it


class Progress:
    """Levels are signed so that the pump raises them."""

    def __init__(self) -> None:
        self._lowest, self._credited = math.inf, -math.inf

    def leapt(self, level: float) -> bool:
        self._lowest = min(self._lowest, level)
        return self._credit(level, level >= max(self._lowest, self._credited) + LEAP)

    def gained_steadily(self, levels: Sequence[float]) -> bool:
        size = max(len(levels) // STEPS, 1)
        steps = [median(levels[start : start + size]) for start in range(len(levels) % size, len(levels), size)]
        if len(steps) < ENDS:
            return False
        gain = steps[-1] - max(steps[0], self._credited - STEADY_GAIN / 2.0)
        setback = max(max(steps[: at + 1]) - step for at, step in enumerate(steps))
        spread_out = steps[-2] - steps[1] >= gain / 3.0  # a glitch at either end is no gain
        return self._credit(steps[-1], gain >= STEADY_GAIN and setback <= SETBACK * gain and spread_out)

    def slowed_by_pauses(self, levels: Sequence[float]) -> bool:
        """For a pump too slow to leave a notch, and paused in the second half of `levels`. A drift keeps its pace."""
        half = len(levels) // 2
        if half < ENDS:
            return False
        first, middle, last = (median(levels[at : at + ENDS]) for at in (0, half - ENDS // 2, len(levels) - ENDS))
        return last - middle < SLOWED * (middle - first) and self.gained_steadily(levels)

    def _credit(self, level: float, earned: bool) -> bool:
        if earned:
            self._credited = level
        return earned
