"""Take the changes of summer time out of dates that state no time zone."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from phloop.inputs.units import HOUR
from phloop.kernels.record import Array

_SEASONS = (3, 4, 9, 10, 11)  # the months in which clocks change, in either hemisphere
_LATEST_HOUR = 4
_SUNDAY = 6
_LATE = 1.5  # times the usual step, by which a row may follow the one before


class Change(NamedTuple):
    at: float  # the whole hour that the clock had reached
    back: bool

    def __str__(self) -> str:
        day = f"{datetime.fromtimestamp(self.at, UTC):%Y-%m-%d}"
        return f"the clock's jump of an hour on {day} is taken as the {'end' if self.back else 'start'} of summer time"


def _is_newest_first(time: Array) -> bool:
    return bool(np.sum(np.sign(np.diff(time))) < 0.0)


def find_changes(time: Array, usual_step: float) -> list[Change]:
    """Where, on the hour and by night, the clock is an hour out from one row to the next, and then runs on."""
    time = time[::-1] if _is_newest_first(time) else time
    steps, late, changes = np.diff(time, append=time[-1:]), _LATE * usual_step, []
    for shift, jumps in ((HOUR, steps <= 0.0), (-HOUR, steps > max(HOUR, late))):
        for row in np.flatnonzero((jumps & (steps + shift > 0.0) & (steps + shift < late))[:-1]):
            at = HOUR * (time[row] // HOUR + 1.0)
            if at <= time[row + 1] + shift and steps[row + 1] < late:
                when = datetime.fromtimestamp(at, UTC)
                # An hour's gap may be a logger at rest, so it must also fall on the day that most countries use.
                if when.month in _SEASONS and when.hour <= _LATEST_HOUR and (shift > 0.0 or when.weekday() == _SUNDAY):
                    changes.append(Change(at, back=shift > 0.0))
    return sorted(set(changes))


def without(changes: list[Change], time: Array) -> Array:
    """As the clock would have run, had it been left alone. The rows' order tells which pass of a repeated hour."""
    way = -1 if _is_newest_first(time) else 1
    time, shift = time[::way], np.zeros(len(time))
    steps = np.diff(time, prepend=-np.inf)
    for at, back in changes:
        repeated = (time >= at - HOUR) & (time < at) & back
        again = repeated & ((steps < 0.0) if (repeated & (steps < 0.0)).any() else (steps == 0.0))
        shift += ((time >= at) | (repeated & np.logical_or.accumulate(again))) * (HOUR if back else -HOUR)
    return (time + shift)[::way]
