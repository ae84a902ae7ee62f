"""Find the tables that stand one under another in a file, each with a header of its own."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import dropwhile, takewhile

from phloop.inputs.errors import InputError
from phloop.inputs.tables.cells import is_value, label
from phloop.inputs.tables.column import Column, is_unit
from phloop.inputs.tables.header import LEAST_BODY, count_values, find_columns
from phloop.inputs.tables.rows import Row, Rows

MAX_HEADERS = 2000  # lines of text among the rows, after which no more tables are sought
_HEADER_ROWS = 4  # a title, names and units


@dataclass(frozen=True, eq=False)
class Part:
    """One table of a stack."""

    first: int  # line, of its title or header
    last: int
    title: str
    columns: list[Column]

    @property
    def names_ph(self) -> bool:
        return any("ph" in each.words for each in self.columns)

    def is_like(self, other: "Part") -> bool:
        """A column added at the right makes no other table."""
        pairs = zip(self.columns, other.columns, strict=False)
        return all(one.words == two.words and two.unit in ("", one.unit) for one, two in pairs)

    def __str__(self) -> str:
        return f"{self.title[:40]!r}, " * bool(self.title) + f"line {self.first}"


def between(rows: Rows, first: int, last: int) -> Rows:
    def each() -> Iterator[Row]:
        return takewhile(lambda row: row[0] <= last, dropwhile(lambda row: row[0] < first, rows.each()))

    return replace(rows, each=each)


def _openings(rows: Rows) -> Iterator[tuple[list[Row], list[Row]]]:
    """Each stretch of text that has rows of values under it, with the first of those."""
    text, body = deque[Row](maxlen=_HEADER_ROWS), list[Row]()
    for row in rows.each():
        if text and count_values(row[1]) >= 2:
            body.append(row)
            if len(body) == LEAST_BODY:
                yield list(text), body
                text.clear()
        elif not any(cell[:1].isdecimal() for cell in row[1]) and not any(map(is_value, row[1])):
            if body:
                text.clear()
            body = []
            text.extend([row] * any(map(str.strip, row[1])))


def _is_header(columns: list[Column], before: list[Column]) -> bool:
    """Unlike a remark with a comma in it, it names every column, and two of them as a header would."""
    filled, known = [each for each in columns if each.holds_values], [each.words for each in before]
    telling = sum(
        each.words in known or each.words == ["ph"] or bool(each.unit) or is_unit(each.name) for each in filled
    )
    return all(each.name for each in filled[1:]) and (not before or telling >= 2)


def find_stack(rows: Rows) -> list[Part]:
    """Nothing if all its headers are alike: those may be pages of one table, which only its values can tell."""
    parts: list[Part] = []
    for _, (text, body) in zip(range(MAX_HEADERS), _openings(rows), strict=False):
        try:
            columns, _ = find_columns(text + body, rows.separator)
        except InputError:  # it is said again, with the file's name, if this is the table to be read
            continue
        if _is_header(columns, parts[-1].columns if parts else []):
            titles = [cells[0] for _, cells in text[:-1] if not any(map(str.strip, cells[1:]))]
            parts[-1:] = [replace(each, last=text[0][0] - 1) for each in parts[-1:]]
            parts.append(Part(text[0][0], rows.count, label("".join(titles[-1:])), columns))
    return [] if all(parts[0].is_like(each) for each in parts[1:]) else parts
