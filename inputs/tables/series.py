"""Find several series among a table's rows, such as tanks or samples, and pick one. They are never merged unasked."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from phloop.inputs.errors import listed, suggest
from phloop.inputs.tables.cells import label
from phloop.inputs.tables.table import ALL, DataTable
from phloop.inputs.tables.values import Labels, Values

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
LEAST_ROWS = 3  # of a series
JUMP = 0.2  # pH; a step from one row to the next that noise does not make
_END = re.compile(r"\W*(end|eof|ende|fin)( of (the )?\w+)?\W*", re.IGNORECASE)
_ID_WORDS = {"tank", "vessel", "reactor", "bioreactor", "fermenter", "fermentor", "flask", "beaker", "bottle", "well"}
_ID_WORDS |= {"sample", "run", "trial", "batch", "series", "experiment", "exp", "titration", "replicate", "rep", "id"}
_ID_WORDS |= {"site", "station", "location", "device", "sensor", "probe", "channel", "pond", "pool", "reservoir"}
_ID_WORDS |= {"group", "student", "team", "treatment", "name", "label", "unit", "zone", "plate", "aquarium", "node"}
_NUMBER_WORDS = {"no", "nr", "num", "number", "code", "pioreactor"}


class Sign(Enum):
    """What shows that there are several."""

    STATED = auto()  # a column of names, or a second header
    TURNS = auto()  # a column's cells come round in turn
    MIXED = auto()  # a column's cells come and go, as names of series would, but so would a pump's state
    REPEATS = auto()  # each time or volume is there more than once
    RESTART = auto()  # the time or volume starts again


@dataclass(frozen=True)
class Split:
    sign: Sign
    reason: str
    names: list[str]  # for --series
    member: Integers  # for each row, the place of its series among the names
    axis: Floats  # the time or volume of each row
    reading: Floats
    lines: Integers

    def describe(self) -> list[str]:
        """Each series' name, with its lines where that is only a number."""
        changes = np.flatnonzero(np.diff(self.member, prepend=-1, append=-1))
        if self.names != _numbers(len(changes) - 1):
            return [repr(name[:60]) for name in self.names]
        spans = zip(self.names, self.lines[changes[:-1]], self.lines[changes[1:] - 1], strict=True)
        return [f"{name} (lines {first} to {last})" for name, first, last in spans]

    def zigzags(self) -> bool:
        """Whether the reading jumps between series far more than within each."""
        member, reading = self.member[~np.isnan(self.reading)], self.reading[~np.isnan(self.reading)]
        order = np.argsort(member, kind="stable")
        between = np.abs(np.diff(reading))[np.diff(member) != 0]
        within = np.abs(np.diff(reading[order]))[np.diff(member[order]) == 0]
        if len(between) < 2 * len(self.names) or not within.any():
            return False
        return bool(np.median(between) > max(0.5 * JUMP, 5.0 * np.mean(within)))


def _numbers(count: int) -> list[str]:
    return [str(number + 1) for number in range(count)]


@dataclass(frozen=True)
class _Rows:
    """Those that are still in question."""

    values: Values
    at: Integers  # their places among the values
    what: str  # the axis's name
    axis: Floats
    reading: Floats

    @property
    def lines(self) -> Integers:
        return np.asarray(self.values.lines, np.int64)[self.at]

    @property
    def forward(self) -> Floats:
        """The axis, turned round if the newest row is first."""
        return self.axis if np.sum(np.sign(np.diff(self.axis))) >= 0.0 else -self.axis

    def split(self, sign: Sign, reason: str, member: Integers, names: list[str] | None = None) -> Split:
        return Split(sign, reason, names or _numbers(member.max() + 1), member, self.axis, self.reading, self.lines)

    def cut(self, sign: Sign, reason: str, starts: Integers) -> Split:
        return self.split(sign, reason, np.searchsorted(starts, np.arange(len(self.at)), side="right"))

    def only(self, keep: NDArray[np.bool_]) -> "_Rows":
        return _Rows(self.values, self.at[keep], self.what, self.axis[keep], self.reading[keep])


def _by_label(rows: _Rows, labels: Labels) -> Split | None:
    codes, column = np.asarray(labels.rows)[rows.at], labels.column
    filled = codes > 0
    if not filled.any() or codes[filled].min() == codes.max():
        return None
    codes = codes[np.maximum.accumulate(np.where(filled, np.arange(len(codes)), np.argmax(filled)))]  # as if merged
    present, member = np.unique(codes, return_inverse=True)
    sizes = np.bincount(member[~np.isnan(rows.reading)], minlength=len(present))
    if np.sum(sizes >= LEAST_ROWS) < 2 or sizes[sizes >= LEAST_ROWS].sum() < 0.8 * sizes.sum():
        return None
    cells, changes, steps = list(labels.codes), np.diff(member) != 0, np.diff(rows.forward)
    names, reason = [label(cells[code]) for code in present], f"told apart by {column}"
    words = {word for word in column.bare_words if not word.isdecimal()}
    named = bool(words & _ID_WORDS) and words <= _ID_WORDS | _NUMBER_WORDS and not (column.unit or column.holds_switch)
    restarts = 2 * np.sum(changes & (steps < 0.0)) > max(changes.sum(), np.sum(steps < 0.0))
    if (named and filled.mean() > 0.9) or (restarts and changes.sum() < len(names)):
        return rows.split(Sign.STATED, reason, member, names)
    text = not column.holds_values
    in_turn = np.mean(member[len(names) :] == member[: -len(names)]) > 0.8 and changes.mean() > 0.8
    if in_turn and (text or np.mean(steps == 0.0) > 0.4):
        return rows.split(Sign.TURNS, reason, member, names)
    split, whole = rows.split(Sign.MIXED, reason, member, names), all(map(float.is_integer, column.numbers))
    return split if changes.sum() >= 2 * len(names) and (text or (whole and split.zigzags())) else None


def _by_header(rows: _Rows) -> Split | None:
    """A header that is repeated while the axis runs on, as on each page of a printout, starts no new series."""
    axis, cuts = rows.forward, {}
    starts = np.searchsorted(rows.lines, list(rows.values.headers)).tolist()
    for start, (line, same) in zip(starts, rows.values.headers.items(), strict=True):
        if 0 < start < len(axis) and (axis[start] < axis[start - 1] or not same):
            cuts[start] = line
    reason = f"one under another, with the header repeated at line {listed([str(line) for line in cuts.values()], 5)}"
    return rows.cut(Sign.STATED, reason, np.array(list(cuts))) if cuts else None


def _by_restart(rows: _Rows) -> Split | None:
    """The axis goes back and stays back, which a slip of the pen does not."""
    axis = rows.forward
    starts = 2 + np.flatnonzero((axis[2:-1] < axis[1:-2]) & (axis[3:] < axis[1:-2]) & (axis[2:-1] < axis[:-3]))
    starts = starts[np.diff(starts, append=len(axis)) >= LEAST_ROWS]
    if not len(starts) or np.mean(np.diff(axis) < 0.0) > 0.25:  # rows in no order
        return None
    lines = listed([str(line) for line in rows.lines[starts[:100]]], 5)
    return rows.cut(Sign.RESTART, f"one under another, as the {rows.what} restarts at line {lines}", starts)


def _by_repeats(rows: _Rows) -> Split | None:
    firsts = np.flatnonzero(np.diff(rows.axis, prepend=np.nan) != 0.0)
    counts = np.diff(firsts, append=len(rows.axis))
    if len(counts) < LEAST_ROWS or counts.max() < 2 or np.mean(counts == counts.max()) < 0.8:
        return None
    reason = f"in turn, as each {rows.what} has {counts.max()} rows that disagree"
    return rows.split(Sign.REPEATS, reason, np.arange(len(rows.axis)) - np.repeat(firsts, counts))


def _without_trailer(rows: _Rows) -> _Rows:
    """A table ends at a line of text if only scraps follow, and it says so or they do not carry the axis on."""
    if not rows.values.remarks:
        return rows
    axis, lines = rows.forward, list(rows.values.remarks)
    starts = np.searchsorted(rows.lines, lines)
    runs = np.diff(starts, append=len(axis))
    longest = np.maximum.accumulate(runs[::-1])[::-1]
    last_row = rows.lines.max(initial=0)
    last_header = max((line for line in rows.values.headers if line < last_row), default=0)
    for line, start, scrap in zip(lines, starts, longest, strict=True):
        if 2 * LEAST_ROWS <= start < len(axis) < 2 * start and line > last_header:
            stated = _END.fullmatch(rows.values.remarks[line])
            if stated or (scrap < LEAST_ROWS and axis[start] < axis[start - 1]):
                rows.values.trailer = line
                return rows.only(np.arange(len(axis)) < start)
    return rows


def _splits(rows: _Rows) -> Iterator[Split]:
    if len(rows.at) >= 2 * LEAST_ROWS:
        by_label = filter(None, (_by_label(rows, labels) for labels in rows.values.labels))
        yield from sorted(by_label, key=lambda split: (split.sign.value, len(split.names)))
        yield from filter(None, (find(rows) for find in (_by_header, _by_restart, _by_repeats)))


def _check_header(table: DataTable, rows: _Rows) -> None:
    above = [(line, same) for line, same in rows.values.headers.items() if len(rows.at) and line < rows.lines[0]]
    if above and not above[-1][1]:
        raise table.error(f"the table at line {above[-1][0]} has other columns or units; save it as a file of its own")


def pick_series(
    table: DataTable,
    values: Values,
    axis: tuple[str, Floats],
    reading: Floats,
    wanted: Sequence[str],
    is_one: Callable[[Split], bool],
) -> tuple[Integers, int]:
    """The rows of one series, and how many of `wanted` it took to name it, as with a tank and then one of its runs.

    `is_one` judges the splits that the file does not state.
    """
    rows = _without_trailer(_Rows(values, np.arange(len(reading)), *axis, reading).only(~np.isnan(axis[1])))
    picks = list(wanted[: table.taken])
    asked = None
    while split := next((each for each in _splits(rows) if each.sign is Sign.STATED or not is_one(each)), None):
        if len(picks) < len(wanted):
            picks.append(label(wanted[len(picks)]))
        else:  # go on with the first that is not a scrap, so that the flags offered are all that is needed
            sizes = np.bincount(split.member)
            picks.append(split.names[int(np.argmax(sizes >= min(sizes.max(), 2 * LEAST_ROWS)))])
            asked = asked or split
        if picks[-1] not in split.names:
            if picks[-1] == ALL:
                break
            raise table.error(f"--series: none is called {picks[-1]!r}; {suggest(picks[-1], split.names[:40])}")
        rows = _without_trailer(rows.only(split.member == split.names.index(picks[-1])))
    if asked:
        raise table.needs(
            f"several series, {asked.reason}: {listed(asked.describe())}; pick one with --series, as in",
            *(f"--series={name}" for name in picks[len(wanted) :]),
        )
    _check_header(table, rows)
    return rows.at, len(picks)


def check_taken(table: DataTable, values: Values, wanted: Sequence[str], taken: int) -> None:
    """A name that picks nothing must not pass, unless it is that of the only series."""
    only = {label(cell) for each in values.labels if len(each.codes) == 2 for cell in each.codes}
    if spare := [name for name in wanted[taken:] if label(name) not in only | {ALL}]:
        raise table.error(f"--series {spare[0]!r}: no such series was found; leave it out to read all the rows")
