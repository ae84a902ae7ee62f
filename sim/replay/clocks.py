"""Which columns of a log tell the time, and the seconds that they give."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from phloop.inputs.errors import InputError
from phloop.inputs.tables.cells import DATE, has_zone
from phloop.inputs.tables.column import Column
from phloop.inputs.tables.table import Choice, DataTable
from phloop.inputs.units import DAY, TIME
from phloop.kernels.record import Array

_TIME_WORDS = {"t", "time", "elapsed", "elapsedtime", "runtime", "timestamp", "datetime", "date", "age", "epoch"}
_TIME_WORDS |= {"unix", "zeit", "temps", "tiempo", "tempo", "millis", "fraction", "uptime"}
_FILLERS = {"in", "since", "start", "midnight", "on", "process", "run", "rel"}
_SERIAL_1970 = 25569.0  # a spreadsheet's number for the first day of Unix time
DATES, CLOCK_TIMES, COUNTS = "dates", "clock times", "a count from its start"


def _first(column: Column) -> float:
    return column.numbers[0] if column.numbers else np.nan


def seconds_in(choice: Choice) -> float | None:
    """The seconds in one count of a numeric time column, if its unit, name or size tells."""
    words, first = set(choice.column.words), _first(choice.column)
    if choice.unit:
        return choice.factor(TIME)
    if "millis" in words or 1e12 < first < 4e12:  # Unix time, from 2001 on
        return 1e-3
    if 1e9 < first < 4e9:
        return 1.0
    return DAY if words & {"date", "datetime", "timestamp"} and 3e4 < first < 8e4 else None  # a serial date


def rank_time(column: Column) -> int | None:
    """A count of seconds is better than a clock, which is often rounded and may be reset."""
    if column.key is not None:
        return None
    if column.holds_stamps:
        return 1 if any(":" in cell or cell[-1].isalpha() for cell in column.sample[:20]) else 3
    if len(set(column.numbers)) < 2:
        return None
    named = {word for word in column.bare_words if not word.isdecimal()} <= _TIME_WORDS | _FILLERS | {column.unit}
    if seconds_in(Choice(column, column.unit)) and (named or _TIME_WORDS & set(column.words)) and column.name:
        return 0 if named else 2
    return 4 if _TIME_WORDS & set(column.words) - {"t"} or column.words == ["t"] else None


def _has_date(column: Column) -> bool:
    return column.holds_stamps and re.search(DATE, column.sample[0], re.IGNORECASE) is not None


def _dated(stamps: Array, notes: list[str]) -> Array:
    """Of the two ways to read 01/02/2024, the one that is possible more often, or else gives the shorter log."""
    readings = stamps.reshape(-1, 2).T
    ranks = [(np.isnan(each).sum(), np.nansum(np.abs(np.diff(each)))) for each in readings]
    month_first = ranks[1] < ranks[0]
    if ranks[0][0] == ranks[1][0] and ranks[0] != ranks[1]:
        notes.append(f"dates were read {'month' if month_first else 'day'} first, which gives the shorter log")
    return readings[int(month_first)]


@dataclass(frozen=True)
class Clock:
    """Columns that add up to a time: one alone, a clock time and its date, or hours and minutes."""

    parts: tuple[Choice, ...]

    @property
    def chosen(self) -> dict[str, Choice]:
        roles = ("time", "date") if self.parts[-1].column.holds_stamps else ("time", "time 2", "time 3", "time 4")
        return dict(zip(roles, self.parts, strict=False))

    @property
    def _start(self) -> float:
        return _first(self.parts[0].column) * (seconds_in(self.parts[0]) or 0.0)

    @property
    def kind(self) -> str:
        """Only times of one kind can be lined up with each other."""
        time = self.parts[0]
        if any(_has_date(each.column) for each in self.parts) or self._start > 1e9:
            return DATES
        return CLOCK_TIMES if time.column.holds_stamps or (seconds_in(time) == DAY and self._start < DAY) else COUNTS

    @property
    def zoned(self) -> bool:
        unix = self._start > 1e9 and seconds_in(self.parts[0]) != DAY
        return unix or has_zone(self.parts[0].column.sample[0])

    def seconds(self, columns: Mapping[str, Array], notes: list[str]) -> Array:
        time = np.sum(
            [
                _dated(columns[role], notes) if part.column.holds_stamps else columns[role] * (seconds_in(part) or 0.0)
                for role, part in self.chosen.items()
            ],
            axis=0,
        )
        known = ~np.isnan(time)
        if self.kind == DATES and seconds_in(self.parts[0]) == DAY:
            return time - _SERIAL_1970 * DAY
        if (self.kind == CLOCK_TIMES or len(self.parts) > 1) and known.any() and time[known].max() <= DAY:
            steps = np.diff(time[known], prepend=time[known][0])
            time[known] += DAY * np.cumsum((steps < -0.5 * DAY) * 1.0 - (steps > 0.9 * DAY))  # over midnight
        return time


def _fields(table: DataTable, column: Column) -> list[Choice]:
    """With hours, minutes and seconds in a column each, all of them, from the largest."""
    runs: list[list[Choice]] = [[]]
    for each in table.columns:
        unit, last = TIME.factor(each.unit), runs[-1][-1] if runs[-1] else None
        if not (unit and each.numbers and len(each.words) == 1):
            runs.append([])
            continue
        # A field goes round: it stays below the one before it, which holds only whole numbers.
        whole = last and all(number.is_integer() for number in last.column.numbers)
        if not (last and whole and max(max(each.numbers), 1.0) * unit < (last.factor(TIME) or 0.0)):
            runs.append([])
        runs[-1].append(Choice(each, each.unit))
    return next((run for run in runs if len(run) > 1 and column in [each.column for each in run]), [])


def no_time(table: DataTable) -> InputError:
    return table.lacks("time", "name it with --time COLUMN:UNIT, where the unit is s, min, h or such as 10s")


def choose_clock(table: DataTable, given: Choice | None, among: Sequence[Column]) -> Clock:
    """The one given, or else the best `among` these."""
    best = table.best(rank_time, among)
    if best and (fields := _fields(table, given.column if given else best[0])):
        return Clock(tuple(fields))
    time = given or table.one_of("--time", best)
    if time is None:
        raise no_time(table)
    if not time.column.holds_stamps and ":" in time.unit:
        raise table.error(f"{time} holds plain numbers; write its times with a colon, as in 1:30")
    if not time.column.holds_stamps and seconds_in(time) is None:
        flag = f"--time {table.flag_for(time.column)}"
        raise table.error(f"{time} needs a unit of time: say which with {flag}:UNIT, where that is ms, s, min, h or d")
    dates = [each for each in table.columns if _has_date(each) and not any(":" in cell for cell in each.sample)]
    dates = [each for each in dates if each in among] or dates
    bare = time.column.holds_stamps and not _has_date(time.column)
    return Clock((time, Choice(dates[0], "")) if bare and len(dates) == 1 else (time,))
