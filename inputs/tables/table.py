"""A user's table, and the choice of its columns by their names or by flags."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from phloop.inputs.errors import InputError, NeedsFlags, listed, suggest
from phloop.inputs.tables.cells import label
from phloop.inputs.tables.column import Column, words_of
from phloop.inputs.tables.rows import Rows, read_rows
from phloop.inputs.tables.shape import find_shape
from phloop.inputs.tables.stack import between, find_stack
from phloop.inputs.units import Dimension

MAX_ROWS = 5_000_000
ALL = "all"  # the name that takes several series as one
Rank = Callable[[Column], int | None]  # lower is likelier; None for a column that cannot be meant


class Electrode(NamedTuple):
    """A probe's calibration, in millivolts."""

    slope: float  # for each pH
    offset: float  # at pH 7


@dataclass(frozen=True)
class Choice:
    column: Column
    unit: str  # from the flag, else the file; it may be what one count is worth, such as "10 s"
    electrode: Electrode | None = None  # that makes pH of a voltage

    @property
    def counts(self) -> bool:
        return self.unit[:1].isdecimal() or self.unit[:1] == "."

    def factor(self, dimension: Dimension) -> float | None:
        if not self.counts:
            return dimension.factor(self.unit)
        try:
            return dimension.parse(self.unit) or None
        except InputError:
            return None

    def __str__(self) -> str:
        return f"{self.column}" + (f" in {self.unit}" if self.unit not in ("", "ph") else "")


def beside(column: Column, peers: Sequence[Column], others: Sequence[Column]) -> list[Column]:
    """Of `others`, those that go with `column`, where it and its `peers` stand side by side with their own.

    That shows in the names, as of "pH left" and "base left", or else in the order: each group of peers follows its
    others, or each leads them. Where neither tells, it is all of them.
    """
    peers = list(dict.fromkeys([column, *peers]))
    if len(peers) < 2 or len(others) < 2:
        return list(others)

    def tag(one: Column, among: Sequence[Column]) -> set[str]:
        unit = set() if "ph" in one.words else set(words_of(one.unit))
        return one.bare_words - unit - set.intersection(*(each.bare_words for each in among))

    own = tag(column, peers)
    if alike := [each for each in others if own and tag(each, others) and tag(each, others) <= own]:
        return alike
    ordered = sorted([*peers, *others], key=lambda each: each.index)
    runs = [list(run) for _, run in groupby(ordered, lambda each: each in peers)]
    place = next(at for at, run in enumerate(runs) if column in run) + (1 if ordered[0] in peers else -1)
    return runs[place] if column.key is None and len(runs) > 3 and place < len(runs) else list(others)


class DataTable:
    def __init__(self, path: Path, sheet: str | None = None, series: Sequence[str] = ()) -> None:
        self.path, rows = path, read_rows(path, sheet)
        self.columns: list[Column] = []
        self.notes: list[str] = []
        self.taken = 0  # how many of `series` it took to pick this table from those in the file
        if rows.count > MAX_ROWS:
            raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows")
        rows = self._one_table(rows, label(series[0]) if series else "")
        try:
            self.shape = find_shape(rows)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self.columns = self.shape.columns

    def _one_table(self, rows: Rows, wanted: str) -> Rows:
        """Of tables with different headers, the one whose number is wanted, or else the only kind that has pH."""
        stack = [] if wanted == ALL else find_stack(rows)
        if not stack:
            return rows
        parts = {str(number): part for number, part in enumerate(stack, 1)}
        if wanted in parts:
            self.taken = 1
            return between(rows, parts[wanted].first, parts[wanted].last)
        with_ph = [at for at, part in enumerate(stack) if part.names_ph]
        likely = stack[with_ph[0] : with_ph[-1] + 1] if with_ph else stack
        if all(likely[0].is_like(part) for part in likely):
            self.notes.append(f"only the table at line {likely[0].first} has pH, and is read")
            return between(rows, likely[0].first, likely[-1].last)
        names = listed([f"{name} ({part})" for name, part in parts.items()])
        problem = f"several series, one under another, each with its own header: {names}"
        if wanted:
            raise self.error(f"{problem}; --series {wanted!r} is none of them")
        fullest = max(likely, key=lambda part: (part.names_ph, len(part.columns)))
        raise self.needs(f"{problem}; pick one with --series, as in", f"--series={stack.index(fullest) + 1}")

    def _about(self, problem: str) -> str:
        entities = [repr(each.name[:60]) for each in self.columns if each.key is not None]
        return f"{self.path}: " + (f"holds the entities {listed(entities, 40)}; " if entities else "") + problem

    def error(self, problem: str) -> InputError:
        return InputError(self._about(problem))

    def needs(self, problem: str, *flags: str) -> NeedsFlags:
        return NeedsFlags(self._about(problem), *flags)

    def lacks(self, what: str, remedy: str) -> InputError:
        """Names the columns that there are, or with no header tells what each holds."""
        if not any(each.name for each in self.columns):
            ranges = [f"{each} from {min(n):g} to {max(n):g}" for each in self.columns if (n := each.numbers)]
            return self.error(f"has no header to tell its {what} (it begins with {listed(ranges)}); {remedy}")
        names = [
            repr(each.name[:30]) + " (which has no numbers)" * (not each.holds_values)
            for each in self.columns
            if each.name and each.key is None
        ]
        among = f" among {listed(names)}" * all(each.key is None for each in self.columns)
        return self.error(f"no column of {what}{among}; {remedy}")

    def flag_for(self, column: Column) -> str:
        """What a flag calls it."""
        unique = column.name and sum(each.name == column.name for each in self.columns) == 1
        by_name = column.kind != "column" and unique and not column.name.startswith("-")
        return column.name if by_name else str(column.index + 1)

    def best(self, rank: Rank, among: Sequence[Column] | None = None) -> list[Column]:
        """Those that rank best. A column with no values is never one of them."""
        filled = [each for each in (self.columns if among is None else among) if each.holds_values]
        ranks = {each: place for each in filled if (place := rank(each)) is not None}
        least = min(ranks.values(), default=0)
        return [each for each, place in ranks.items() if place == least]

    def one_of(self, flag: str, columns: Sequence[Column]) -> Choice | None:
        if len(columns) > 1:
            raise self.error(f"{' or '.join(map(str, columns[:6]))} could be meant: name one with {flag}")
        return Choice(columns[0], columns[0].unit) if columns else None

    def find(self, flag: str, given: str) -> Choice | None:
        """The column that `given` names as COLUMN[:UNIT]."""
        for name, unit in ((given, ""), given.rpartition(":")[::2]):
            words, name = words_of(name), label(name)
            found = (
                [each for each in self.columns if each.kind != "column" and name and name == each.name]
                or [each for each in self.columns if each.key is None and name == str(each.index + 1)]
                or [each for each in self.columns if name and name == each.name]
                or [each for each in self.columns if words and words == each.words]
                or [each for each in self.columns if words and words == each.words[: len(words)]]
            )
            if len(found) > 1:
                raise self.error(f"{flag} {given!r} fits {' and '.join(map(str, found[:6]))}: give its number")
            if found:
                return Choice(found[0], unit.strip() or found[0].unit)
        return None

    def named(self, flag: str, given: str) -> Choice:
        if choice := self.find(flag, given):
            return choice
        names = [each.name for each in self.columns if each.name]
        advice = suggest(given, names[:100]) if names else f"give its number, from 1 to {len(self.columns)}"
        raise self.error(f"{flag}: no column {given!r}; {advice}")
