"""Find the header among a table's first rows, and make a column of each of its names."""

import re
from collections import Counter
from itertools import groupby

from phloop.inputs.errors import InputError
from phloop.inputs.tables.cells import is_missing, is_value, label, plain
from phloop.inputs.tables.column import BRACKETED, Column, is_unit, mark_lettered, unit_among, words_of
from phloop.inputs.tables.rows import SPACES, Row

LEAST_BODY = 5  # rows of values in a run, which a list of settings seldom has


def count_values(cells: list[str]) -> int:
    return sum(map(is_value, cells))


def cell_at(cells: list[str], index: int) -> str:
    return plain(cells[index]) if index < len(cells) else ""


def _regroup(cells: list[str], width: int) -> list[str]:
    """The words of a header between spaces, as one name for each column; nothing if that cannot be told."""
    names: list[str] = []
    for word in cells:
        belongs = word.lower() == "time" if names[-1:] in (["Date"], ["date"]) else unit_among(words_of(word))
        if len(cells) > width and names and belongs and (word.lower() == "time" or is_unit(word)):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names if len(names) == width else []


def _mostly_units(cells: list[str]) -> bool:
    filled = [plain(cell) for cell in cells if cell.strip()]
    units = sum(bool(BRACKETED.fullmatch(cell)) or (is_unit(cell) and cell != "V") or cell == "-" for cell in filled)
    return 2 * units > len(filled) or (2 * units == len(filled) and "ph" not in map(str.lower, filled))


def _first_of_body(rows: list[Row], solid: set[int]) -> int:
    """The start of the first long run of rows that have values where most rows do."""
    least = max(2, len(solid) // 2)
    full = [sum(is_value(cell_at(cells, index)) for index in solid) >= least for _, cells in rows]
    runs = [[at for at, _ in run] for is_full, run in groupby(enumerate(full), lambda pair: pair[1]) if is_full]
    return next((run[0] for run in runs if len(run) >= min(LEAST_BODY, max(map(len, runs)))), 0)


def _labels(rows: list[Row], solid: set[int], width: int, separator: str) -> list[Row]:
    """The rows that could be the header or a part of it."""
    labels = []
    for number, cells in rows:
        cells = _regroup(cells, width) if separator == SPACES else cells
        over = [cell_at(cells, index) for index in solid]
        texts = sum(not is_missing(cell) for cell in over)
        if not any(map(is_value, over)) and texts and (texts >= 2 or _mostly_units(cells)):
            labels.append((number, cells))
    return labels


def _header(labels: list[Row]) -> tuple[int, list[str], list[str]]:
    """Its last line, names and units. The names are the lowest row that best names pH, which a note seldom does."""

    def likeness(row: Row) -> tuple[bool, bool, int]:
        with_ph = [len(words_of(BRACKETED.sub("", cell))) for cell in row[1] if "ph" in words_of(cell)]
        return min(with_ph, default=9) <= 2, bool(with_ph), row[0]

    def units_under(line: int) -> list[Row]:
        return [row for row in labels if line < row[0] <= line + 2 and _mostly_units(row[1])]

    named = [row for row in labels if not _mostly_units(row[1]) and len(set(map(plain, row[1])) - {""}) > 1]
    line, names = max(named, key=likeness, default=(0, []))
    if not names or not (likeness((line, names))[1] or units_under(line)):  # such as "mL, pH", far below a title
        line, names = max(labels, key=likeness, default=(0, []))
    line = next((number for number, cells in labels if cells == names), line)  # a short table may come first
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
        raise InputError("no table found: it needs a time or a volume in one column, and numbers in another")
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
        columns.append(Column(index, label(cell_at(names, index).lstrip("#")), cell_at(units, index), sample))
    return mark_lettered(columns), line


def _split_at_decimal_commas(body: list[list[str]], width: int) -> bool:
    wider = sum(any(cell.isdecimal() for cell in cells[width:]) for cells in body)
    return 2 * wider > len(body) and not any(re.fullmatch(r"-?\d*\.\d+", cell) for cells in body for cell in cells)
