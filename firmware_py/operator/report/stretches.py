"""How long each row of the history stands for. A row has only its start, and the controller may have been off since."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from pathlib import Path
from statistics import median_low
from typing import Any

from phloop.firmware_py.state import history
from phloop.inputs.units import HOUR, MINUTE

LONGEST_PERIOD = HOUR
JITTER = 1.5  # times the usual step; a longer one holds time that was not recorded
OVERRUN = 10.0  # times the usual step, up to which a row's flows are still the mean until the next
_AROUND = 3  # rows on either side, which tell the usual step
_COLUMNS = ("time", "ph", "ph_min", "ph_max", "setpoint", "base_ml_min", "acid_ml_min")
_NO_ROW = (math.inf,)

# From, until, the seconds for which its flows count, and the row's _COLUMNS. A year has a million, so it is plain.
Stretch = tuple[float, float, float, Sequence[Any]]


def _timed(rows: Iterator[Any], least: float, ends: list[float], is_mean: bool) -> Iterator[Stretch]:
    """`least` is the table's shortest whole step, and `ends` are the moments at which a run began or stopped."""
    window: deque[Any] = deque([_NO_ROW] * 2 * _AROUND, maxlen=2 * _AROUND + 1)
    usual, ends, since, next_end = least, [-math.inf, *ends, math.inf], 0.0, -math.inf
    for newest in chain(rows, [_NO_ROW] * _AROUND):
        window.append(newest)
        if (row := window[_AROUND]) is _NO_ROW:
            continue
        time, until = row[0], window[_AROUND + 1][0]
        if not since <= time < next_end:
            at = bisect_right(ends, time)
            since, next_end = ends[at - 1], ends[at]
            usual = least
        if not 0.0 < until - time <= JITTER * usual or until >= next_end:
            same_run = [each[0] for each in window if since <= each[0] < next_end]
            steps = [after - before for before, after in pairwise(same_run) if after > before]
            usual = min(max(median_low(steps or [least]), least), LONGEST_PERIOD)
        step = until - time if time < until < next_end else math.inf
        if step <= JITTER * usual:
            yield time, until, step, row
        else:
            until = min(time + usual, next_end)
            yield time, until, step if step <= OVERRUN * usual else until - time if is_mean else usual, row


def stretches(folder: Path, start: float, end: float) -> Iterator[Stretch]:
    """Those that may reach into this span, in the order of recording: minutes where the samples have gone."""
    ends = sorted(event.time for event in history.events_of(folder, ("start", "stop")))
    margin, first_sample = (_AROUND + 1) * LONGEST_PERIOD, history.oldest_sample(folder)
    since, until = start - margin, end + margin
    if start < first_sample:
        minutes = history.rows(folder, "minutes", _COLUMNS, since, min(until, first_sample))
        for time, lasts_until, seconds, row in _timed(minutes, MINUTE, ends, is_mean=True):
            overlap = max(lasts_until - first_sample, 0.0)
            yield time, lasts_until - overlap, seconds - overlap, row
    yield from _timed(history.rows(folder, "samples", _COLUMNS, since, until), 1.0, ends, is_mean=False)


def recorded_span(folder: Path) -> tuple[float, float] | None:
    first, last = history.earliest_time(folder), history.latest_time(folder)
    if first is None or last is None:
        return None
    end = max(until for time, until, _, _ in stretches(folder, last, last) if time <= last)
    return (first if first <= last else 0.0), end
