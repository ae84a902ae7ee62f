"""The flow that a pump gives at each speed."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from phloop.firmware_py.rig.wiring import Pump

Pair = tuple[float, float]


def interpolate(points: Sequence[Pair], x: float) -> float:
    """Straight between points of rising x, and straight on beyond them."""
    (x0, y0), (x1, y1) = next((pair for pair in pairwise(points) if x <= pair[1][0]), points[-2:])
    return y0 + (x - x0) * (y1 - y0) / (x1 - x0)


@dataclass(frozen=True)
class PumpCurve:
    points: tuple[Pair, ...]  # speed and L/s, rising from (0, 0) to a speed of 1
    slowest: float  # the least speed at which it is known to turn

    @classmethod
    def nominal(cls, pump: Pump) -> Self:
        return cls(((0.0, 0.0), (1.0, pump.max_flow)), pump.min_flow / pump.max_flow)

    def flow(self, speed: float) -> float:
        return interpolate(self.points, speed)

    def speed(self, flow: float) -> float:
        return min(interpolate([(y, x) for x, y in self.points], flow), 1.0)

    def thinned(self, most: int) -> list[Pair]:
        """No more than so many of its points, evenly chosen, with both ends."""
        count, last = min(len(self.points), most), len(self.points) - 1
        return [self.points[round(each * last / (count - 1))] for each in range(count)]
