"""Ticks gathered into blocks of equal length, so that a long time can be judged from a few numbers."""

import math
from statistics import fmean
from typing import NamedTuple

MOST_SAMPLES = 200  # kept of one block, evenly spaced


class Block(NamedTuple):
    level: float  # the mean of the middle half of its readings, which no short glitch moves
    flow: float  # mean L/s
    lowest: float


class Blocks:
    def __init__(self, length: float) -> None:
        self.length = length
        self._readings: list[float] = []
        self._seconds, self._litres, self._lowest = 0.0, 0.0, math.inf

    def add(self, reading: float, litres: float, seconds: float) -> Block | None:
        """The block that this tick completes, if it does."""
        self._seconds += seconds
        self._litres += litres
        self._lowest = min(self._lowest, reading)
        if self._seconds * MOST_SAMPLES >= len(self._readings) * self.length:
            self._readings.append(reading)
        if self._seconds < self.length:
            return None
        ordered, quarter = sorted(self._readings), len(self._readings) // 4
        block = Block(fmean(ordered[quarter : len(ordered) - quarter]), self._litres / self._seconds, self._lowest)
        self._readings, self._seconds, self._litres, self._lowest = [], 0.0, 0.0, math.inf
        return block
