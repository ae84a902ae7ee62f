"""Each opening of the discharge, written to the event log and read back from it."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from phloop.firmware_py.state import history

OPENED, SHUT = "discharge-open", "discharge-shut"  # kinds of event
# Stored logs are read by this pattern, so the words up to the colon may never change.
_SHUT_WORDS = "discharge shut after {seconds:.1f} s at pH {mean:.2f} ({low:.2f} to {high:.2f}): {why}"
_SHUT_PATTERN = re.compile(r"discharge shut after (\S+) s at pH (\S+) \((\S+) to (\S+)\): (.*)", re.DOTALL)


class Release(NamedTuple):
    start: float  # Unix time
    seconds: float
    mean_ph: float | None = None
    min_ph: float | None = None
    max_ph: float | None = None
    shut_by: str | None = None  # None if its end is not in the log; the figures then go as far as the history does


class ReleaseLog:
    def __init__(self, log: Callable[[str, str, str], None]) -> None:
        self._log = log
        self._since: float | None = None
        self._sum, self._count, self._low, self._high = 0.0, 0, math.inf, -math.inf

    def follow(self, now: float, ph: float, shut_by: str) -> None:
        """The reading that shuts it is one of the release's, since it was taken with the discharge open."""
        if self._since is None:
            if shut_by:
                return
            self._since, self._sum, self._count, self._low, self._high = now, 0.0, 0, ph, ph
            self._log(OPENED, "run", f"discharge open at pH {ph:.2f}")
        if ph == ph:
            self._sum, self._count = self._sum + ph, self._count + 1
            self._low, self._high = min(self._low, ph), max(self._high, ph)
        if shut_by:
            low, high = history.outwards(self._low, False), history.outwards(self._high, True)
            figures = {"mean": self._sum / self._count, "low": low, "high": high}
            self._log(SHUT, "run", _SHUT_WORDS.format(seconds=now - self._since, why=shut_by, **figures))
            self._since = None


def _unfinished(folder: Path, start: float, before: float) -> Release:
    """It is still open, or was cut off by a crash."""
    table = "samples" if history.oldest_sample(folder) <= start else "minutes"
    last, total, count, low, high = start, 0.0, 0, math.inf, -math.inf
    for time, ph, lowest, highest in history.rows(folder, table, ("time", "ph", "ph_min", "ph_max"), start, before):
        if ph is not None:
            last, total, count, low, high = time, total + ph, count + 1, min(low, lowest), max(high, highest)
    return Release(start, last - start, total / count, low, high) if count else Release(start, 0.0)


def _every_release(folder: Path, end: float) -> Iterator[Release]:
    opened = None
    for event in [*history.events_of(folder, (OPENED, SHUT, "start")), history.Event(math.inf, "start", "", "")]:
        if event.kind == SHUT and (found := _SHUT_PATTERN.fullmatch(event.text)):
            seconds, mean, low, high = map(float, found.groups()[:4])
            yield Release(event.time - seconds if opened is None else opened, seconds, mean, low, high, found[5])
        elif opened is not None and opened < end:
            yield _unfinished(folder, opened, event.time)
        opened = event.time if event.kind == OPENED else None


def releases(folder: Path, start: float = -math.inf, end: float = math.inf) -> list[Release]:
    """Those that reach into the span, whole and oldest first."""
    return [each for each in _every_release(folder, end) if each.start < end and each.start + each.seconds >= start]
