"""Time two ways of doing the same work in rounds that take turns, so that a busy machine slows both alike."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from phloop.cli.show import print_table

ROUNDS = 15
PEER_STEPS = 200
Timer = Callable[[], float]  # does some work, and gives the CPU seconds that one step of it took


class Result(NamedTuple):
    work: str
    ours: float
    against: str
    theirs: float
    most: float | None = None  # the target for ours over theirs

    def missed(self) -> bool:
        return self.most is not None and self.ours > self.most * self.theirs

    def row(self) -> list[str]:
        def words(ratio: float) -> str:
            return f"{1 / ratio:,.0f} times faster" if ratio < 0.05 else f"{ratio:.2f} of its time"

        target = ["", ""] if self.most is None else [words(self.most), "MISSED" if self.missed() else "met"]
        times = (f"{1e6 * seconds:,.{3 if seconds < 1e-6 else 1}f}" for seconds in (self.ours, self.theirs))
        return [self.work, self.against, *times, words(self.ours / self.theirs), *target]


def timed(steps: int, work: Callable[..., object], *arguments: object) -> float:
    began = time.thread_time()
    work(*arguments)
    return (time.thread_time() - began) / steps


def race(*timers: Timer, rounds: int = ROUNDS) -> list[float]:
    laps = [[timer() for timer in timers] for _ in range(rounds + 1)][1:]  # the first warms up
    return [statistics.median(column) for column in zip(*laps, strict=True)]


def report(results: Sequence[Result]) -> int:
    """The exit status: 1 if a target is missed."""
    header = ["work", "against", "ours, µs", "theirs, µs", "result", "target", ""]
    print_table(header, [result.row() for result in results], words=2)
    return any(result.missed() for result in results)
