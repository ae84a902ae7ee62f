"""The one reader of users' tables: choose columns by name or by flag, then read only those."""

import math
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from phloop.inputs.cells import LARGEST, decimal_mark, is_missing, split_number, to_number, to_stamp
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.header import Column, find_columns, words_of
from phloop.inputs.rows import SAMPLE_ROWS, read_rows
from phloop.inputs.units import FLOW, VOLTAGE, VOLUME, Dimension

MAX_ROWS = 5_000_000
Progress = Callable[[float], None]  # is told the share that is done
Rank = Callable[[Column], int | None]  # lower is likelier; None for a column that cannot be meant
# Words that mark a column as made from pH, or as a wish for it, rather than a reading.
_NOT_A_READING = {"d", "delta", "dv", "diff", "derivative", "slope", "error", "set", "setpoint", "sp", "target", "temp"}
_NOT_A_READING |= {"temperature", "mv", "volt", "volts", "voltage", "soll", "sollwert", "offset", "alarm", "pump"}


@dataclass(frozen=True)
class Choice:
    column: Column
    unit: str  # from the flag, else the file; it may be what one count is worth, such as "10 s"

    def factor(self, dimension: Dimension) -> float | None:
        if not self.unit[:1].isdecimal() and self.unit[:1] != ".":
            return dimension.factor(self.unit)
        try:
            return dimension.parse(self.unit) or None
        except InputError:
            return None

    def __str__(self) -> str:
        return f"{self.column}" + (f" in {self.unit}" if self.unit not in ("", "ph") else "")


@dataclass
class Values:
    """One entry for each row that has a value in a chosen column; NaN for a cell without one."""

    lines: "array[int]" = field(default_factory=lambda: array("q"))
    # A column of dates has two entries for each row, those of a Stamp.
    columns: dict[str, "array[float]"] = field(default_factory=dict)
    unread: list[tuple[int, str]] = field(default_factory=list)  # the first few cells that hold other text
    unread_count: int = 0

    def notes(self) -> list[str]:
        shown = ", ".join(f"line {line} {text[:30]!r}" for line, text in self.unread)
        more = self.unread_count - len(self.unread)
        return [f"passed over text that is not a value: {shown}" + f" and {more:,} more" * bool(more)] * bool(shown)


class DataTable:
    def __init__(self, path: Path, sheet: str | None = None) -> None:
        self.path, self._rows = path, read_rows(path, sheet)
        if self._rows.count > MAX_ROWS:
            raise self.error(f"more than the limit of {MAX_ROWS:,} rows")
        try:
            self.columns, self._header = find_columns(
                list(islice(self._rows.each(), SAMPLE_ROWS)), self._rows.separator
            )
        except InputError as error:
            raise self.error(str(error)) from None

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}")

    def lacks(self, what: str, flags: str) -> InputError:
        names = ", ".join(repr(each.name[:30]) for each in self.columns[:12] if each.name)
        if not names:
            return self.error(f"has no header, so name its {len(self.columns)} columns by number, as in {flags}")
        return self.error(
            f"no column of {what} among {names}{', ...' * (len(self.columns) > 12)}; name it as in {flags}"
        )

    def choose(self, flag: str, given: str | None, rank: Rank) -> Choice | None:
        """The column that `given` names as COLUMN[:UNIT], or else the one that ranks best."""
        if given is not None:
            return self._named(flag, given)
        ranks = {each.index: (place, not each.sample) for each in self.columns if (place := rank(each)) is not None}
        best = [self.columns[index] for index, place in ranks.items() if place == min(ranks.values())]
        if len(best) > 1:
            raise self.error(f"{' or '.join(map(str, best[:6]))} could be meant: name one with {flag}")
        return Choice(best[0], best[0].unit) if best else None

    def _named(self, flag: str, given: str) -> Choice:
        for name, unit in ((given, ""), given.rpartition(":")[::2]):
            words = words_of(name)
            found = (
                [each for each in self.columns if name.strip() == str(each.index + 1)]
                or [each for each in self.columns if words and words == each.words]
                or [each for each in self.columns if words and words == each.words[: len(words)]]
            )
            if len(found) > 1:
                raise self.error(f"{flag} {given!r} fits {' and '.join(map(str, found[:6]))}: give its number")
            if found:
                return Choice(found[0], unit.strip() or found[0].unit)
        choices = [each.name or str(each.index + 1) for each in self.columns]
        raise self.error(f"{flag}: no column {given!r}; {suggest(given, choices)}")

    def choose_ph(self, given: str | None, flags: str) -> Choice:
        choice = self.choose("--ph", given, _rank_ph)
        if choice is None:
            if volts := [each for each in self.columns if VOLTAGE.factor(each.unit)]:
                raise self.error(f"no column of pH: {volts[0]} is a voltage; convert it with the probe's calibration")
            raise self.lacks("pH", flags)
        numbers = [to_number(each[0], self._mark(choice.column) or ",") for each in _numbers(choice.column)]
        outside = sum(not -2.0 <= number <= 16.0 for number in numbers)
        if choice.factor(VOLTAGE) or VOLTAGE.factor(choice.column.unit) or 2 * outside > len(numbers):
            raise self.error(
                f"{choice.column} is not pH, but millivolts or the like; convert it, or name another by --ph"
            )
        return choice

    def _mark(self, column: Column) -> str:
        """The column's decimal mark, or failing that the file's."""
        return decimal_mark(column.sample) or decimal_mark(cell for each in self.columns for cell in each.sample[:50])

    def _reader(self, choice: Choice) -> Callable[[str], Sequence[float]]:
        if choice.column.holds_stamps:
            leading = {"h": 3600.0, "hh:mm": 3600.0, "min": 60.0, "mm:ss": 60.0}.get(choice.unit)
            return lambda cell: to_stamp(cell, leading)
        mark, units = self._mark(choice.column), ("", choice.column.unit, choice.unit.lower())
        swap = "." if mark == "," else ""

        def read(cell: str) -> Sequence[float]:
            if "_" not in cell and not (swap and swap in cell):
                try:
                    value = float(cell.replace(",", ".") if swap else cell)
                    return (value if abs(value) < LARGEST else math.nan,)
                except ValueError:
                    pass
            digits, unit = split_number(cell) or ("", "")
            return (to_number(digits, mark) if digits and unit.lower() in units else math.nan,)

        return read

    def read(self, chosen: Mapping[str, Choice], progress: Progress | None = None, most: int = MAX_ROWS) -> Values:
        used = [choice.column for choice in chosen.values()]
        if twice := [each for each in used if used.count(each) > 1]:
            raise self.error(f"{twice[0]} is named for two things")
        if self._rows.count > most + SAMPLE_ROWS:
            raise self.error(f"more than the limit of {most:,} rows")
        values = Values(columns={role: array("d") for role in chosen})
        readers = [(choice.column.index, self._reader(choice)) for choice in chosen.values()]
        for count, (line, cells) in enumerate(self._rows.each()):
            if progress and count % 20_000 == 0:
                progress(line / self._rows.count)
            if line <= self._header:
                continue
            texts = [cells[index] if index < len(cells) else "" for index, _ in readers]
            try:
                row = [read(text) for text, (_, read) in zip(texts, readers, strict=True)]
            except InputError as error:
                raise self.error(f"line {line}: {error}") from None
            blank = [
                text for text, value in zip(texts, row, strict=True) if value[0] != value[0] and value[-1] != value[-1]
            ]
            if odd := [text.strip() for text in blank if not is_missing(text)]:
                values.unread_count += 1
                values.unread += [(line, odd[0])] * (len(values.unread) < 5)
            if len(blank) < len(row):
                values.lines.append(line)
                for column, value in zip(values.columns.values(), row, strict=True):
                    column.extend(value)
        return values


def _numbers(column: Column) -> list[tuple[str, str]]:
    return list(filter(None, map(split_number, column.sample)))


def _rank_ph(column: Column) -> int | None:
    measures_else = any(each.factor(column.unit) for each in (VOLTAGE, FLOW, VOLUME))
    if measures_else or column.unit in ("%", "c", "°c") or _NOT_A_READING & set(column.words):
        return None
    if "ph" in column.words:
        return 0 if column.bare_words <= {"ph", "value", "wert", "measured", "reading", "pv"} else 1
    return 2 if column.unit == "ph" else None
