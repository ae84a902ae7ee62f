"""A logged run, from a user's table: rising times, pH, and the litres that each stream has given."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from phloop.inputs.cells import DAY
from phloop.inputs.table import Choice, DataTable, Progress
from phloop.inputs.units import FLOW, VOLUME
from phloop.kernels.record import Array, Integers
from phloop.sim.replay.log_columns import STREAMS, seconds_in

LEAST_READINGS = 5
BREAK_STEPS = 100  # a gap this many times the usual step is a break in the run
SWAP_STEPS = 10  # rows less than this far out of order are only sorted


@dataclass(frozen=True)
class Log:
    time: Array  # seconds from the first row
    ph: Array  # NaN where there is no reading
    given: dict[str, Array]  # litres since the first row
    step: float  # the usual time between readings
    notes: list[str]


def _usual_step(time: Array) -> float:
    steps = np.abs(np.diff(time))
    return float(np.median(steps[steps > 0.0])) if steps.any() else 0.0


def _dated(stamps: Array, notes: list[str]) -> Array:
    """Of the two ways to read 01/02/2024, the one that is possible more often, or else gives the shorter log."""
    readings = stamps.reshape(-1, 2).T
    ranks = [(np.isnan(each).sum(), np.nansum(np.abs(np.diff(each)))) for each in readings]
    month_first = ranks[1] < ranks[0]
    if ranks[0][0] == ranks[1][0] and ranks[0] != ranks[1]:
        notes.append(f"dates were read {'month' if month_first else 'day'} first, which gives the shorter log")
    return readings[int(month_first)]


def _seconds(chosen: Mapping[str, Choice], columns: Mapping[str, Array], notes: list[str]) -> Array:
    choice = chosen["time"]
    time = (
        _dated(columns["time"], notes) if choice.column.holds_stamps else columns["time"] * (seconds_in(choice) or 0.0)
    )
    if "date" in chosen:
        return time + _dated(columns["date"], notes)
    known = ~np.isnan(time)
    if (choice.column.holds_stamps or seconds_in(choice) == DAY) and known.any() and time[known].max() <= DAY:
        steps = np.diff(time[known], prepend=time[known][0])
        time[known] += DAY * np.cumsum((steps < -0.5 * DAY) * 1.0 - (steps > 0.9 * DAY))  # over midnight
    return time


def _in_order(time: Array, notes: list[str]) -> tuple[Array, Integers]:
    """Rising times, and the row of each. Where a clock was set back, the rows keep their order after a break."""
    rows = np.flatnonzero(~np.isnan(time))
    steps = np.diff(time[rows])
    if np.sum(steps < 0.0) > 0.2 * np.count_nonzero(steps):
        notes.append("the rows were not in order of time, and were sorted")
        rows = rows[np.argsort(time[rows], kind="stable")]
    time, usual = time[rows], _usual_step(time[rows])
    steps = np.diff(time, prepend=time[0])
    if (back := steps < -SWAP_STEPS * usual).any():
        notes.append(f"time jumps back at {back.sum()} places, each taken as a break in the run")
        time = time + np.cumsum(np.where(back, 2.0 * BREAK_STEPS * usual - steps, 0.0))
    order = np.argsort(time, kind="stable")
    return time[order] - time.min(), rows[order]


def _spread(time: Array) -> Array:
    """Where a coarse clock gives most rows the same time as the last, share each of its steps among its rows."""
    firsts = np.flatnonzero(np.diff(time, prepend=-1.0) > 0.0)
    if len(firsts) > 0.6 * len(time):
        return time
    counts = np.diff(firsts, append=len(time))
    shares = np.minimum(np.diff(time[firsts], append=np.inf), _usual_step(time)) / counts
    return time + (np.arange(len(time)) - np.repeat(firsts, counts)) * np.repeat(shares, counts)


def _given(choice: Choice, time: Array, counts: Array, before: bool, notes: list[str]) -> Array:
    known = np.flatnonzero(~np.isnan(counts))
    time_known, counts = time[known], counts[known]
    if factor := choice.factor(FLOW):  # an empty cell leaves the flow as it was
        ends = np.append(time_known, time[-1])
        flows = np.append(counts[1:], 0.0) if before else counts
        if (flows < 0.0).mean() > 0.05:
            notes.append(f"{choice.column} has flows below zero, which were taken as zero")
        return np.interp(time, ends, np.append(0.0, np.cumsum(np.maximum(flows, 0.0) * np.diff(ends)))) * factor
    rises = np.diff(counts, prepend=counts[0])
    resets = (rises < 0.0) & (counts < -rises)  # it fell to under half
    if resets.sum() > max(3.0, 0.2 * np.count_nonzero(rises > 0.0)):
        notes.append(f"{choice.column} falls too often for a total, and is read as the amount added at each row")
        rises, resets = np.maximum(counts if before else np.append(0.0, counts[:-1]), 0.0), np.zeros_like(resets)
    elif resets.any():
        notes.append(f"{choice.column} is read as a running total, and falls back at {resets.sum():,} places")
    total = np.maximum.accumulate(np.cumsum(np.where(resets, np.maximum(counts, 0.0), rises)))
    return np.interp(time, time_known, total) * (choice.factor(VOLUME) or 0.0)


def read_log(
    table: DataTable, chosen: Mapping[str, Choice], flows_before: bool = False, progress: Progress | None = None
) -> Log:
    """A row's flow lasts until the next row, or with `flows_before` has lasted since the one before."""
    values = table.read(chosen, progress)
    notes, columns = values.notes(), {role: np.frombuffer(column) for role, column in values.columns.items()}
    if chosen["ph"].column.holds_stamps:
        raise table.error(f"{chosen['ph'].column} holds dates or times, not pH")
    time = _seconds(chosen, columns, notes)
    impossible = (columns["ph"] < -2.0) | (columns["ph"] > 16.0)
    if impossible.any():
        notes.append(f"{impossible.sum():,} readings cannot be pH, and count as missed")
    ph = np.where(impossible, np.nan, columns["ph"])
    if len(np.unique(time[~np.isnan(time + ph)])) < LEAST_READINGS:
        raise table.error(f"a replay needs pH at {LEAST_READINGS} or more different times")
    if np.nanmin(ph) == np.nanmax(ph):
        raise table.error(f"{chosen['ph'].column} never changes; name the reading with --ph")
    time, rows = _in_order(time, notes)
    time, ph, given = _spread(time), ph[rows], {}
    for stream in STREAMS:
        if stream in chosen:
            counts = columns[stream][rows]
            if np.isnan(counts).all() and stream != "feed":
                raise table.error(f"{chosen[stream].column} has no numbers")
            if stream == "feed" and not np.nansum(counts):  # as in phloop's own logs, where no feed is measured
                notes.append(f"{chosen[stream].column} shows no flow, so tank.flow is used")
            else:
                given[stream] = _given(chosen[stream], time, counts, flows_before, notes)
    return Log(time, ph, given, _usual_step(time[~np.isnan(ph)]), notes)
