"""A logged run, from a user's table: rising times, pH, and the litres that each stream has given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from phloop.firmware_py.rig import Rig
from phloop.inputs.tables.column import Column
from phloop.inputs.tables.ph_column import HIGHEST, LOWEST, without_placeholders
from phloop.inputs.tables.series import JUMP, Sign, Split, check_taken, pick_series
from phloop.inputs.tables.values import Progress, read_values
from phloop.inputs.units import DAY, FLOW, HOUR, format_duration
from phloop.kernels.record import Array, Integers
from phloop.sim.replay.clocks import CLOCK_TIMES, DATES
from phloop.sim.replay.doses import Doses, Given
from phloop.sim.replay.log_columns import LogColumns, Source
from phloop.sim.replay.summer_time import find_changes, without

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
    in_doubt: bool = False  # the rig's pumps cannot have given these doses
    padding: float = 0.0  # seconds of `time` that only mark the breaks where a clock was set back


@dataclass(frozen=True)
class Reading:
    """What the user says of how the log is to be read."""

    series: Sequence[str] = ()
    flows_before: bool = False  # a row's flow has lasted since the row before, and does not last until the next
    increments: bool = False


@dataclass(frozen=True)
class _Track:
    """The rows of one series in a source, in the file's order."""

    time: Array
    lines: Integers
    columns: dict[str, Array]


def _usual_step(time: Array) -> float:
    steps = np.abs(np.diff(time))
    return float(np.median(steps[steps > 0.0])) if steps.any() else 0.0


def _in_order(time: Array, notes: list[str]) -> tuple[Array, Integers, float]:
    """Rising times, the row of each, and the padding: where a clock was set back, the rows go on after a break."""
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
    return time[order], rows[order], float(back.sum()) * (2.0 * BREAK_STEPS - 1.0) * usual


def _spread(time: Array) -> Array:
    """Where a coarse clock gives most rows the same time as the last, share each of its steps among its rows."""
    firsts = np.flatnonzero(np.diff(time, prepend=-np.inf) > 0.0)
    if len(firsts) > 0.6 * len(time):
        return time
    counts = np.diff(firsts, append=len(time))
    shares = np.minimum(np.diff(time[firsts], append=np.inf), _usual_step(time)) / counts
    return time + (np.arange(len(time)) - np.repeat(firsts, counts)) * np.repeat(shares, counts)


def _is_one_run(dated: bool, has_ph: bool, split: Split) -> bool:
    """Rows with the same time are a coarse clock's, and a clock may be set back, so long as the pH goes on."""
    if split.sign is not Sign.RESTART:
        return split.sign is not Sign.TURNS and not (has_ph and split.zigzags())
    starts = np.flatnonzero(np.diff(split.member)) + 1
    begun = split.axis[np.append(0, starts[:-1])]
    from_the_start = np.abs(split.axis[starts] - begun) < 0.5 * np.abs(split.axis[starts - 1] - begun)
    known = np.flatnonzero(~np.isnan(split.reading))
    jumps = np.abs(np.diff(split.reading[known], prepend=np.nan, append=np.nan))[np.searchsorted(known, starts)] > JUMP
    parted = split.lines[starts] - split.lines[starts - 1] > np.median(np.diff(split.lines))  # by a title or a gap
    # A logger that counts from zero may have been restarted, but a date comes only once, or an hour of it twice.
    twice = (np.abs(split.axis[starts] - split.axis[starts - 1]) > HOUR) | (split.axis[starts] == begun)
    return not np.any(from_the_start & (jumps | parted | (dated & twice)))


def _read(source: Source, ph: Column, how: Reading, notes: list[str], progress: Progress | None) -> _Track:
    table, has_ph = source.table, "ph" in source.chosen
    values = read_values(table, source.clock.chosen | source.chosen, ph, progress)
    columns = {role: np.frombuffer(column) for role, column in values.columns.items()}
    if has_ph:
        columns["ph"] = without_placeholders(columns["ph"], notes)
    time, reading = source.clock.seconds(columns, notes), columns["ph" if has_ph else next(iter(source.chosen))]
    is_one = partial(_is_one_run, source.clock.kind == DATES, has_ph)
    rows, taken = pick_series(table, values, ("time", time), reading, how.series, is_one)
    if has_ph:
        check_taken(table, values, how.series, taken)
    notes += table.notes + values.notes()
    return _Track(time[rows], np.asarray(values.lines)[rows], {role: columns[role][rows] for role in source.chosen})


def _on_one_clock(sources: list[Source], tracks: list[_Track], notes: list[str]) -> list[_Track]:
    """Local times, without the changes of summer time that the pH's rows show."""
    local = [source.clock.kind == DATES and not source.clock.zoned for source in sources]
    changes = find_changes(tracks[0].time, _usual_step(tracks[0].time)) if local[0] else []
    notes += map(str, changes)
    return [
        replace(track, time=without(changes, track.time)) if changes and is_local else track
        for track, is_local in zip(tracks, local, strict=True)
    ]


def _readings(source: Source, track: _Track, notes: list[str]) -> Array:
    ph, table = track.columns["ph"], source.table
    impossible = (ph < LOWEST) | (ph > HIGHEST)
    if impossible.any():
        notes.append(f"{impossible.sum():,} readings cannot be pH, and count as missed")
    ph = np.where(impossible, np.nan, ph)
    if len(np.unique(track.time[~np.isnan(ph)])) < LEAST_READINGS:
        raise table.error(f"a replay needs pH at {LEAST_READINGS} or more different times")
    if np.nanmin(ph) == np.nanmax(ph):
        raise table.error(f"{source.chosen['ph'].column} never changes; name the reading with --ph")
    return ph


def _same_rows(first: Source, main: _Track, source: Source, track: _Track) -> bool:
    """Whether a second time column only tells the same moments in another way."""
    if source.table is not first.table or not np.array_equal(main.lines, track.lines):
        return False
    apart, step = track.time - main.time, _usual_step(main.time)
    return source.clock.kind != first.clock.kind or bool(np.ptp(apart) <= step < abs(apart[0]))


def _lined_up(first: Source, time: Array, source: Source, track: _Track, notes: list[str]) -> tuple[Array, Integers]:
    """The rising times of doses that have their own clock, and the row of each. `time` is the pH's, as written."""
    own, clock, order = source.clock.parts[0].column, source.clock, np.argsort(track.time, kind="stable")
    if clock.kind != first.clock.kind:
        raise source.table.error(f"{own} holds {clock.kind} and the pH has {first.clock.kind}; give both the same")
    if not len(order):
        raise source.table.error(f"{own} has no times")
    start, end, moments = time.min(), time.max(), track.time[order]
    if clock.kind == CLOCK_TIMES:  # they may begin on the other side of midnight
        moments = moments + DAY * round((start + end - moments[0] - moments[-1]) / 2.0 / DAY)
    if moments[0] >= end or moments[-1] < start - (end - start):
        apart = format_duration(max(moments[0] - end, start - moments[-1]))
        raise source.table.error(f"the doses at {own} are {apart} outside the time of the pH; are the clocks the same?")
    if clock.kind == DATES and clock.zoned != first.clock.zoned:
        notes.append("of the pH and the doses, only one states its time zone; the other is taken to be in UTC")
    if moments[0] > start + 0.25 * (end - start):
        notes.append(f"the doses begin {format_duration(moments[0] - start)} after the pH; till then none is counted")
    return moments, order


def _stops_early(column: Column, counts: Array) -> list[str]:
    filled = int(np.sum(~np.isnan(counts)))
    if not 2 < filled < 0.5 * len(counts) or np.isnan(counts[:filled]).any():
        return []
    return [f"{column} fills only the first {filled:,} rows; if it has times of its own, call their column time"]


def read_log(columns: LogColumns, rig: Rig, how: Reading, progress: Progress | None = None) -> Log:
    first, notes = columns.sources[0], list(columns.notes)
    tracks = [_read(source, first.chosen["ph"].column, how, notes, progress) for source in columns.sources]
    tracks = _on_one_clock(columns.sources, tracks, notes)
    main, ph = tracks[0], _readings(first, tracks[0], notes)
    time, rows, padding = _in_order(main.time, notes)
    set_back, time, ph = not np.array_equal(time, main.time[rows]), _spread(time), ph[rows]
    doses = Doses(how.flows_before, how.increments, _usual_step(time[~np.isnan(ph)]), time[-1])
    most = {stream: pump.max_flow for stream, pump in rig.pumps.reagents().items()}
    span = time[[0, -1]]
    given = {stream: Given(span, flow * (span - span[0])) for stream, flow in columns.constant.items()}
    flows, moments = set(columns.constant), [time]
    for source, track in zip(columns.sources, tracks, strict=True):
        own_time, own_rows = time, rows
        if source is not first and not _same_rows(first, main, source, track):
            if set_back:
                raise first.table.error("its time jumps back, so doses with times of their own cannot be placed")
            own_time, own_rows = _lined_up(first, main.time, source, track, notes)
            moments.append(own_time[(own_time > time[0]) & (own_time < time[-1])])
        for stream, choice in source.chosen.items():
            if stream == "ph":
                continue
            counts = track.columns[stream][own_rows]
            if stream == "feed" and not np.nansum(counts):  # as in phloop's own logs, where no feed is measured
                notes.append(f"{choice.column} shows no flow, so tank.flow is used")
            elif np.isnan(counts).all():
                raise source.table.error(f"{choice.column} has no numbers")
            else:
                given[stream] = doses.given(choice, own_time, counts, most.get(stream, np.inf), notes)
                notes += _stops_early(choice.column, counts) if own_rows is rows else []
                flows |= {stream} if choice.factor(FLOW) else set()
    doubts = [given[stream].doubt(stream, most[stream], stream in flows) for stream in most if stream in given]
    log = _merged(time, ph, given, np.concatenate(moments), doses.step)
    notes = list(dict.fromkeys([*notes, *filter(None, doubts)]))
    return replace(log, notes=notes, in_doubt=any(doubts), padding=padding)


def _merged(time: Array, ph: Array, given: dict[str, Given], moments: Array, step: float) -> Log:
    """With a row, which has no reading, wherever a dose changes between two readings."""
    more = np.setdiff1d(moments, time)
    places = np.searchsorted(time, more)
    time, ph = np.insert(time, places, more), np.insert(ph, places, np.nan)
    totals = {stream: np.interp(time, each.time, each.litres) for stream, each in given.items()}
    return Log(time - time[0], ph, {stream: total - total[0] for stream, total in totals.items()}, step, [])
