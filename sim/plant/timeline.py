"""Steps and ramps of a plant's inputs, in order of time."""

import heapq
import itertools
import math
from dataclasses import dataclass

from phloop.kernels.record import Array

RAMP_STAIRS = 200


@dataclass
class Change:
    """Moves `target`, a view of some of the plant's inputs, to `value`; or adds `value` to it."""

    target: Array
    value: Array | float
    over: float = 0.0
    every: float | None = None
    adds: bool = False


class Timeline:
    def __init__(self) -> None:
        self._queue: list[tuple[float, int, Change, int]] = []  # when, order, what, stairs still to go
        self._order = itertools.count()
        self.next_time = math.inf

    def schedule(self, at: float, change: Change) -> None:
        stairs = RAMP_STAIRS if change.over else 1
        self._push(at + 0.5 * change.over / stairs, change, stairs)

    def _push(self, at: float, change: Change, stairs: int) -> None:
        heapq.heappush(self._queue, (at, next(self._order), change, stairs))
        self.next_time = self._queue[0][0]

    def apply_next(self) -> None:
        at, _, change, stairs = heapq.heappop(self._queue)
        self.next_time = self._queue[0][0] if self._queue else math.inf
        if change.adds:
            change.target += change.value / (RAMP_STAIRS if change.over else 1)
        elif stairs == 1:
            change.target[...] = change.value
        else:
            change.target += (change.value - change.target) / stairs
        stair = change.over / RAMP_STAIRS
        if stairs > 1:
            self._push(at + stair, change, stairs - 1)
        elif change.every is not None:
            self.schedule(at + 0.5 * stair - change.over + change.every, change)
