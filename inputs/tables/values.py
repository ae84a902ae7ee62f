"""Read the values of the chosen columns in one pass, and with them whatever may tell one series from another."""

import math
import re
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from phloop.inputs.errors import InputError
from phloop.inputs.tables.cells import (
    LARGEST,
    OFF,
    ON,
    decimal_mark,
    is_missing,
    label,
    split_number,
    to_number,
    to_stamp,
)
from phloop.inputs.tables.column import Column
from phloop.inputs.tables.header import cell_at, count_values
from phloop.inputs.tables.rows import SAMPLE_ROWS
from phloop.inputs.tables.table import MAX_ROWS, Choice, DataTable
from phloop.inputs.units import FLOW, HOUR, MINUTE, TIME, VOLTAGE

MAX_LABELS = 2000  # a column with more different cells than this names no series
_ACCOUNTING = re.compile(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$")  # how a spreadsheet may show a number below zero
Progress = Callable[[float], None]  # is told the share that is done
Reader = Callable[[str], Sequence[float]]


@dataclass
class Labels:
    """A column whose cells repeat, as those that name a tank or a sample do."""

    column: Column
    codes: dict[str, int] = field(default_factory=lambda: {"": 0})  # of each different cell
    rows: "array[int]" = field(default_factory=lambda: array("H"))

    def add(self, cells: list[str]) -> None:
        if len(self.codes) <= MAX_LABELS:
            cell = cells[self.column.index] if self.column.index < len(cells) else ""
            self.rows.append(self.codes.setdefault(cell.strip(), len(self.codes)))


@dataclass
class Values:
    """One entry for each row that has a value in a chosen column; NaN for a cell without one."""

    lines: "array[int]" = field(default_factory=lambda: array("q"))
    # A column of dates has two entries for each row, those of a Stamp.
    columns: dict[str, "array[float]"] = field(default_factory=dict)
    labels: list[Labels] = field(default_factory=list)
    headers: dict[int, bool] = field(default_factory=dict)  # by line: whether it has the first one's columns and units
    remarks: dict[int, str] = field(default_factory=dict)  # by line: the other rows of text alone
    trailer: int = 0  # the line at which the table ended, if numbers follow that are no part of it
    unread: list[tuple[int, str]] = field(default_factory=list)  # the first few cells that hold other text
    unread_count: int = 0

    def notes(self) -> list[str]:
        shown = ", ".join(f"line {line} {text[:30]!r}" for line, text in self.unread)
        more = self.unread_count - len(self.unread)
        notes = [f"passed over text that is not a value: {shown}" + f" and {more:,} more" * bool(more)] * bool(shown)
        return notes + [f"the table ends at line {self.trailer}; the numbers below are left out"] * bool(self.trailer)


def _lone_mark(column: Column) -> str:
    """No pH is in the thousands, so any mark in one is the decimal mark."""
    digits = "".join(number[0] for number in map(split_number, column.sample) if number)
    return max(".,", key=digits.count) if {".", ","} & set(digits) else ""


def _mark_by_size(column: Column) -> str:
    """Where 960 has no decimals, the mark in 1.080 parts the thousands."""
    if not any(len(cell.strip()) == 3 and cell.strip().isdecimal() for cell in column.sample):
        return ""
    return {".": ",", ",": "."}.get(_lone_mark(column), "")


def _mark(table: DataTable, column: Column, ph: Column) -> str:
    """The column's decimal mark, or failing that the file's."""
    if column is ph:
        return _lone_mark(ph)
    return (
        decimal_mark(column.sample)
        or (_lone_mark(ph) if ph in table.columns else "")
        or decimal_mark(cell for each in table.columns for cell in each.sample[:50])
        or _mark_by_size(column)
    )


def _number_reader(choice: Choice, mark: str) -> Reader:
    units, swap = ("", choice.column.unit, choice.unit.lower()), "." if mark == "," else ""
    words = ON | OFF if choice.column.holds_switch else OFF if choice.factor(FLOW) else {}

    def read(cell: str) -> Sequence[float]:
        if "_" not in cell and not (swap and swap in cell):
            try:
                value = float(cell.replace(",", ".") if swap else cell)
                return (value if abs(value) < LARGEST else math.nan,)
            except ValueError:
                pass
        digits, unit = split_number(_ACCOUNTING.sub(r"-\1\2", cell.strip())) or ("", "")
        if digits and unit.lower() in units:
            return (to_number(digits, mark),)
        if digits and (seconds := TIME.factor(unit)) and (own := choice.factor(TIME)):  # 90 s, and then 2 min
            return (to_number(digits, mark) * seconds / own,)
        return (words.get(cell.strip().casefold(), math.nan),)

    return read


def _reader(choice: Choice, mark: str) -> Reader:
    if choice.column.holds_stamps:
        leading = {"hh:mm": HOUR, "mm:ss": MINUTE}.get(choice.unit, choice.factor(TIME))
        return lambda cell: to_stamp(cell, leading if leading in (MINUTE, HOUR) else None)
    read = _number_reader(choice, mark)
    if choice.electrode is None:
        return read
    (slope, offset), millivolts = choice.electrode, 1e3 * (choice.factor(VOLTAGE) or 0.0)
    return lambda cell: (7.0 + (read(cell)[0] * millivolts - offset) / slope,)


def _same_header(used: list[Column], cells: list[str]) -> bool:
    for column in used:
        again = Column(column.index, label(cell_at(cells, column.index)), "", [])
        if again.unit not in ("", column.unit) and column.key is None:
            return False
        if any(again.name == other.name != column.name for other in used) or not again.name:
            return False
    return True


def _may_label(column: Column) -> bool:
    repeats = 2 * len(set(column.sample)) <= len(column.sample) or not column.numbers
    repeats &= not {"ph", "sp", "setpoint"} & set(column.words)
    return bool(column.sample) and repeats and column.key is None and not column.holds_stamps


def read_values(
    table: DataTable, chosen: Mapping[str, Choice], ph: Column, progress: Progress | None = None, most: int = MAX_ROWS
) -> Values:
    """`ph` need not be among the chosen: it tells the decimal mark. Of entities, only one can be read at a time."""
    used, rows = [choice.column for choice in chosen.values()], table.shape.rows
    if twice := [each for each in used if used.count(each) > 1]:
        raise table.error(f"{twice[0]} is named for two things")
    if rows.count > most + SAMPLE_ROWS:
        raise table.error(f"more than the limit of {most:,} rows")
    labels = [Labels(each) for each in table.columns if each not in used and _may_label(each)]
    values = Values(columns={role: array("d") for role in chosen}, labels=labels)
    readers = [(each.column.index, _reader(each, _mark(table, each.column, ph))) for each in chosen.values()]
    key, entity = next(((each.key, each.name) for each in used if each.key is not None), (None, ""))
    names = {each.name for each in used if each.name}
    for count, (line, cells) in enumerate(rows.each()):
        if progress and count % 20_000 == 0:
            progress(line / rows.count)
        if line <= table.shape.header or (key is not None and label(cell_at(cells, key)) != entity):
            continue
        texts = [cells[index] if index < len(cells) else "" for index, _ in readers]
        try:
            row = [read(text) for text, (_, read) in zip(texts, readers, strict=True)]
        except InputError as error:
            raise table.error(f"line {line}: {error}") from None
        blank = [text for text, got in zip(texts, row, strict=True) if got[0] != got[0] and got[-1] != got[-1]]
        if odd := [text.strip() for text in blank if not is_missing(text)]:
            values.unread_count += 1
            values.unread += [(line, odd[0])] * (len(values.unread) < 5)
        if len(blank) < len(row):
            values.lines.append(line)
            for column, value in zip(values.columns.values(), row, strict=True):
                column.extend(value)
            for each in labels:
                each.add(cells)
        elif len(odd) > 1 and names & {label(cell.lstrip("#")) for cell in cells}:
            values.headers[line] = _same_header(used, cells)
        elif len(values.remarks) < MAX_LABELS and (remark := label(" ".join(cells))) and not count_values(cells):
            values.remarks[line] = remark
    values.labels = [each for each in labels if len(each.codes) <= MAX_LABELS]
    return values
