"""Find the header among a table's first rows, and take each column's name and unit from it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

from phloop.inputs.cells import is_missing, is_stamp, is_value, plain, split_number
from phloop.inputs.errors import InputError
from phloop.inputs.rows import SPACES, Row
from phloop.inputs.units import FLOW, TIME, VOLTAGE, VOLUME

_OTHER_UNITS = {"ph", "%", "rpm", "g", "kg", "c", "°c", "degc", "ma", "hh:mm", "mm:ss", "hh:mm:ss"}
_BRACKETED = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_WORD = re.compile(r"m3|cm3|dm3|[^\W\d_]+|\d+|%")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z])(?=pH)|(?<=pH)(?=[A-Z])|(?<=OH)(?=[A-Z][a-z])")


def words_of(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=m[LV]\b)", " ", plain(text).replace("\N{GREEK SMALL LETTER MU}", "u"))
    text = re.sub(r"\b(p) (h)\b|\b(m) (l)\b", r"\1\2\3\4", text, flags=re.IGNORECASE)  # as title-casing splits them
    return [word.lower() for part in text.split() for word in _WORD.findall(_CAMEL_HUMP.sub(" ", part))]


def _is_unit(text: str) -> bool:
    return text.lower() in _OTHER_UNITS or any(each.factor(text) for each in (FLOW, VOLUME, TIME, VOLTAGE))


def _unit_among(words: Sequence[str]) -> str:
    """As in base_ml_min, "mL per min" and "Volume.mL". A lone V is a volume, and a lone C anything."""
    words = [word for word in words if word != "per"]
    flows = (f"{top}/{bottom}" for top, bottom in pairwise(words) if FLOW.factor(f"{top}/{bottom}"))
    singles = (word for word in reversed(words) if word not in ("v", "c", "ph") and _is_unit(word))
    return next(flows, "") or next(singles, "")


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    below: str  # its cell in a row of units
    sample: list[str]  # its first cells that are not empty

    @cached_property
    def unit(self) -> str:
        """In lower case; empty if none is stated. One that phloop does not know stays as it is written."""
        stated = [each for each in (self.below.strip("()[] "), *_BRACKETED.findall(self.name)[::-1]) if each.strip()]
        for text in stated:
            if unit := (text.strip().lower() if _is_unit(text.strip()) else _unit_among(words_of(text))):
                return unit
        numbers = [number[1].lower() for number in map(split_number, self.sample[:20]) if number]
        typed = Counter(numbers).most_common(1)[0][0] if numbers else ""
        return _unit_among(words_of(self.name)) or typed or next((each.lower() for each in stated if "/" in each), "")

    @cached_property
    def words(self) -> list[str]:
        return words_of(self.name)

    @cached_property
    def bare_words(self) -> set[str]:
        """Those of its name outside any brackets."""
        return set(words_of(_BRACKETED.sub(" ", self.name)))

    @cached_property
    def holds_stamps(self) -> bool:
        return 2 * sum(map(is_stamp, self.sample[:20])) > len(self.sample[:20])

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" {self.name[:60]!r}" if self.name else "")


def _cell(cells: list[str], index: int) -> str:
    return plain(cells[index]) if index < len(cells) else ""


def _regroup(cells: list[str], width: int) -> list[str]:
    """The words of a header between spaces, as one name for each column; nothing if that cannot be told."""
    names: list[str] = []
    for word in cells:
        belongs = word.lower() == "time" if names[-1:] in (["Date"], ["date"]) else _unit_among(words_of(word))
        if len(cells) > width and names and belongs and (word.lower() == "time" or _is_unit(word)):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names if len(names) == width else []


def _mostly_units(cells: list[str]) -> bool:
    filled = [plain(cell) for cell in cells if cell.strip()]
    units = sum(bool(_BRACKETED.fullmatch(cell)) or (_is_unit(cell) and cell != "V") or cell == "-" for cell in filled)
    return 2 * units > len(filled) or (2 * units == len(filled) and "ph" not in map(str.lower, filled))


def _first_of_body(rows: list[Row], solid: set[int]) -> int:
    """The start of the first long run of rows that have values where most rows do."""
    least = max(2, len(solid) // 2)
    full = [sum(is_value(_cell(cells, index)) for index in solid) >= least for _, cells in rows]
    runs = [[at for at, _ in run] for is_full, run in groupby(enumerate(full), lambda pair: pair[1]) if is_full]
    return next((run[0] for run in runs if len(run) >= min(5, max(map(len, runs)))), 0)


def _labels(rows: list[Row], solid: set[int], width: int, separator: str) -> list[Row]:
    """The rows that could be the header or a part of it."""
    labels = []
    for number, cells in rows:
        cells = _regroup(cells, width) if separator == SPACES else cells
        over = [_cell(cells, index) for index in solid]
        texts = sum(not is_missing(cell) for cell in over)
        if not any(map(is_value, over)) and texts and (texts >= 2 or _mostly_units(cells)):
            labels.append((number, cells))
    return labels


def _header(labels: list[Row]) -> tuple[int, list[str], list[str]]:
    """Its last line, names and units. The names are the lowest row that best names pH, which a note seldom does."""

    def likeness(row: Row) -> tuple[bool, bool, int]:
        with_ph = [len(words_of(_BRACKETED.sub("", cell))) for cell in row[1] if "ph" in words_of(cell)]
        return min(with_ph, default=9) <= 2, bool(with_ph), row[0]

    def units_under(line: int) -> list[Row]:
        return [row for row in labels if line < row[0] <= line + 2 and _mostly_units(row[1])]

    named = [row for row in labels if not _mostly_units(row[1]) and len(set(map(plain, row[1])) - {""}) > 1]
    line, names = max(named, key=likeness, default=(0, []))
    if not names or not (likeness((line, names))[1] or units_under(line)):  # such as "mL, pH", far below a title
        line, names = max(labels, key=likeness, default=(0, []))
    line, units = next(iter(units_under(line)), (line, [])) if names else (0, [])
    return line, names, units


def find_columns(rows: list[Row], separator: str) -> tuple[list[Column], int]:
    """The columns, and the number of the header's last line; zero if there is no header."""
    rows = [row for row in rows if any(map(str.strip, row[1]))]
    valued = [
        (cells, {i for i, cell in enumerate(cells) if is_value(cell)}) for _, cells in rows[:: len(rows) // 200 + 1]
    ]
    valued = [(cells, places) for cells, places in valued if len(places) >= 2]
    if len(valued) < 2:
        raise InputError("no table found: it needs rows with numbers in at least two columns")
    counts = Counter(index for _, places in valued for index in places)
    solid = {index for index, count in counts.items() if 2 * count >= len(valued)}
    width = Counter(len(cells) for cells, _ in valued).most_common(1)[0][0]

    line, names, units = _header(_labels(rows[: _first_of_body(rows, solid)], solid, width, separator))
    body = [cells for number, cells in rows if number > line]
    if separator == "," and names and _split_at_decimal_commas(body, len(names)):
        raise InputError("commas seem to be both separators and decimal marks; save it with semicolons or tabs")
    columns = []
    for index in range(max(len(names), *(len(cells) for cells, _ in valued))):
        sample = [cells[index] for cells in body if index < len(cells) and not is_missing(cells[index])]
        columns.append(Column(index, " ".join(_cell(names, index).lstrip("#").split()), _cell(units, index), sample))
    return columns, line


def _split_at_decimal_commas(body: list[list[str]], width: int) -> bool:
    wider = sum(any(cell.isdecimal() for cell in cells[width:]) for cells in body)
    return 2 * wider > len(body) and not any(re.fullmatch(r"-?\d*\.\d+", cell) for cells in body for cell in cells)
