"""What a schedule asks for at a moment. It keeps no state, so a restart or a clock that jumps cannot confuse it."""

import math
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from phloop.firmware_py.rig.schedule import Entry

DAYS_BACK = 4  # from tomorrow; enough for the ramp before the one in force to have ended


class Due(NamedTuple):
    setpoint: float
    since: float  # the moment of the entry that set it; minus infinity before the first
    dosing: bool


def due(timed: Iterable[tuple[float, Entry]], moment: float, setpoint: float) -> Due:
    """`timed` is in order of time. A ramp starts from wherever the one before had got to."""
    start, target, since, ramp, dosing = setpoint, setpoint, -math.inf, 0.0, True

    def at(when: float) -> float:
        return start + (target - start) * (when - since) / ramp if when - since < ramp else target

    for begins, entry in timed:
        if begins > moment:
            break
        if entry.setpoint is not None:
            start, target, since, ramp = at(begins), entry.setpoint, begins, entry.ramp
        if entry.dosing is not None:
            dosing = entry.dosing
    return Due(at(moment), since, dosing)


def batch_times(entries: Sequence[Entry]) -> list[tuple[float, Entry]]:
    return sorted(((entry.after, entry) for entry in entries if entry.after is not None), key=lambda pair: pair[0])


def daily_times(entries: Sequence[Entry], last_day: date, zone: ZoneInfo | None) -> list[tuple[float, Entry]]:
    """Unix times, for some days up to this one. An hour that comes twice counts the first time."""
    daily = sorted(((entry.at, entry) for entry in entries if entry.at is not None), key=lambda pair: pair[0])
    if not any(entry.dosing for _, entry in daily):  # then any entry that does not stop dosing must start it
        daily = [(at, entry.model_copy(update={"dosing": entry.dosing is None})) for at, entry in daily]
    timed, later = [], math.inf
    for days_ago in range(DAYS_BACK + 1):
        for at, entry in reversed(daily):
            # An entry in the hour that summer time skips comes late, but never after the next.
            later = min(datetime.combine(last_day - timedelta(days_ago), at, zone).timestamp(), later)
            timed.append((later, entry))
    return timed[::-1]
