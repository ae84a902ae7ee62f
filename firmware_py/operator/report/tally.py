"""Add up a span of the history in one pass, in memory that does not grow with it."""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from phloop.firmware_py.operator.report.stretches import Stretch
from phloop.inputs.units import MINUTE

MOST_EXCURSIONS = 10_000  # of more, the longest are kept
SLICES = 360  # of the span, for its charts
_ROUNDING = 1e-9  # pH; a reading at the range's edge is inside


class Range(NamedTuple):
    low: float
    high: float
    follows_setpoint: bool = False  # then both are counted from it


@dataclass(order=True)
class Excursion:
    seconds: float
    start: float
    extreme_ph: float
    is_high: bool


@dataclass
class Slice:
    read_s: float = 0.0
    ph_seconds: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf
    setpoint: float = math.nan  # the last in it
    base_ml: float = 0.0
    acid_ml: float = 0.0


class Tally:
    def __init__(self, start: float, end: float, allowed: Range) -> None:
        self.start, self.end, self.allowed = start, end, allowed
        self.recorded_s = self.in_range_s = 0.0
        self.slices = [Slice() for _ in range(SLICES)]
        self.excursion_count = 0
        self._longest: list[Excursion] = []

    @property
    def excursions(self) -> list[Excursion]:
        return sorted(self._longest, key=lambda each: each.start)

    def _keep(self, excursion: Excursion | None) -> None:
        if excursion:
            self.excursion_count += 1
            (heapq.heappush if len(self._longest) < MOST_EXCURSIONS else heapq.heappushpop)(self._longest, excursion)

    def add(self, stretches: Iterable[Stretch]) -> None:
        """A row that stands for several readings is in range only if all were. No moment is counted twice."""
        start, end, (low, high, follows) = self.start, self.end, self.allowed
        per_second, counted_until = SLICES / max(end - start, 1e-3), start
        out: Excursion | None = None
        for time, until, flowing, (_, ph, lowest, highest, setpoint, base, acid) in stretches:
            if until <= start or time >= end or until <= time:
                continue
            since, to = max(time, start), min(until, end)
            part = self.slices[min(int((since - start) * per_second), SLICES - 1)]
            if base or acid:
                minutes = flowing / MINUTE * (to - since) / (until - time)
                part.base_ml, part.acid_ml = part.base_ml + (base or 0) * minutes, part.acid_ml + (acid or 0) * minutes
            if to <= counted_until:  # the clock was set back
                continue
            if out and (since > counted_until or ph is None):
                self._keep(out)
                out = None
            seconds, counted_until = to - max(since, counted_until), to
            self.recorded_s += seconds
            part.setpoint = setpoint
            if ph is None:
                continue
            part.read_s, part.ph_seconds = part.read_s + seconds, part.ph_seconds + ph * seconds
            part.lowest, part.highest = min(part.lowest, lowest), max(part.highest, highest)
            below, above = low + follows * setpoint - lowest, highest - high - follows * setpoint
            is_in, is_high = below <= _ROUNDING and above <= _ROUNDING, above > below
            if out and (is_in or is_high != out.is_high):
                self._keep(out)
                out = None
            if is_in:
                self.in_range_s += seconds
            else:
                out = out or Excursion(0.0, to - seconds, ph, is_high)
                out.seconds += seconds
                out.extreme_ph = max(out.extreme_ph, highest) if is_high else min(out.extreme_ph, lowest)
        self._keep(out)
