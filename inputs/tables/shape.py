"""Find how a table is laid out, and give it as ordinary columns.

It may be upright, with a column for each variable; sideways, with a row for each; or long, with one column of values
and another that says what each value is.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from phloop.inputs.errors import InputError
from phloop.inputs.tables.cells import is_missing, is_value, label
from phloop.inputs.tables.column import Column, is_unit, mark_lettered
from phloop.inputs.tables.header import LEAST_BODY, cell_at, count_values, find_columns
from phloop.inputs.tables.rows import MAX_LINE, MAX_PREAMBLE, SAMPLE_ROWS, SPACES, Row, Rows

MAX_ENTITIES = 2000
_ABOVE_BODY = 200  # rows in which a header is sought
_LEAST_ACROSS = 4  # values in each row of a sideways table
_NUMBERED_NAME = re.compile(r"(\d+(?:[.,]\d+)?)[ _]?\(?([mu]?l|s|min|h)(?![a-z/])", re.IGNORECASE)  # pH at 0.5 mL
_VALUE_WORDS = {"state", "value", "val", "reading", "result", "payload", "wert", "messwert", "amount"}
_KEY_WORDS = {"entity", "tag", "topic", "variable", "parameter", "metric", "field"}
_VARIABLES = {"ph", "acid", "base"}
_UNIT_WORDS = {"unit", "units", "uom", "einheit"}


@dataclass(frozen=True)
class Shape:
    rows: Rows
    columns: list[Column]
    header: int  # the number of its last line; zero if there is none


def _axis_in_names(cells: list[str]) -> list[str]:
    found = [_NUMBERED_NAME.search(cell) for cell in cells]
    if len({each[1] for each in found if each}) <= _LEAST_ACROSS:
        return cells
    return [f"{each[1]} {each[2]}" if each else cell for each, cell in zip(found, cells, strict=True)]


def _is_axis(column: Column) -> bool:
    rises = [after > before for before, after in pairwise(column.numbers)]
    return column.holds_stamps or (len(rises) >= _LEAST_ACROSS and sum(rises) >= 0.9 * len(rises))


def _sideways(rows: Rows, first: list[Row]) -> Shape | None:
    """If the rows are few and long, or have names of their own and an axis along the top."""
    texts = (_axis_in_names(cells) for _, cells in first)
    full = [cells for cells in texts if sum(map(is_value, cells)) >= _LEAST_ACROSS]
    if len(full) < 2 or len(first) == SAMPLE_ROWS:
        return None
    leads = [next(at for at, cell in enumerate(cells) if is_value(cell)) for cells in full]
    leads = leads if rows.separator == SPACES else [leads[0]] * len(full)
    columns, lines = [], [cells[lead:] for cells, lead in zip(full, leads, strict=True)]
    for index, (cells, lead) in enumerate(zip(full, leads, strict=True)):
        name, *more = [label(cell) for cell in cells[:lead] if cell.strip()] or [""]
        unit = next((cell for cell in more if is_unit(cell.strip("()[]"))), "")
        name = " ".join([name, *more]) if rows.separator == SPACES else name
        columns.append(Column(index, name, unit, [cell for cell in cells[lead:] if not is_missing(cell)], "row"))
    length, named = max(map(len, lines)), 2 * len({each.name for each in columns}) > len(columns) + 1
    if not (named and (length > len(lines) or _is_axis(columns[0]))) and not (len(lines) < _LEAST_ACROSS < length):
        return None
    if any(len(rows.separator.join(cells)) >= 0.99 * MAX_LINE for cells in full):
        raise InputError(f"its rows are over the limit of {MAX_LINE:,} characters; save it with a row for each reading")

    def each() -> Iterator[Row]:
        return ((leads[0] + at + 1, [cell_at(cells, at) for cells in lines]) for at in range(length))

    return Shape(Rows(each, length), mark_lettered(columns), 0)


def _body(shape: Shape) -> Iterator[list[str]]:
    return (cells for number, cells in shape.rows.each() if number > shape.header)


def _long(shape: Shape) -> Shape | None:
    """Each name in the key column, such as an entity of Home Assistant, becomes a column."""
    valued = [each for each in shape.columns if each.numbers or each.holds_switch]
    if any("ph" in each.words for each in valued):
        return None
    value = next((each for each in [*valued, *shape.columns] if each.sample and _VALUE_WORDS & set(each.words)), None)
    value, fullest = value or (valued[-1] if valued else None), max(len(each.sample) for each in shape.columns)
    texts = [each for each in shape.columns if not each.holds_values and each is not value and each.sample]
    unit = next((each for each in texts if _UNIT_WORDS & set(each.words)), None)
    keys = [each for each in texts if each is not unit and len(each.sample) >= 0.9 * fullest]
    if value is None or not keys:
        return None
    entities: dict[Column, dict[str, Column]] = {key: {} for key in keys}
    for cells in _body(shape):
        for key, found in entities.items():
            name, cell = label(cell_at(cells, key.index)), cell_at(cells, value.index)
            if name not in found and name not in ("", key.name) and len(found) <= MAX_ENTITIES:
                below = cell_at(cells, unit.index) if unit else value.unit
                found[name] = Column(value.index, name, below, [], "entity", key.index)
            if name in found and len(found[name].sample) < SAMPLE_ROWS and not is_missing(cell):
                found[name].sample.append(cell)

    def likeness(key: Column) -> tuple[bool, bool, int]:
        variables = any(_VARIABLES & set(each.words) for each in entities[key].values())
        return variables, bool(_KEY_WORDS & set(key.words)), len(entities[key])

    key = max(keys, key=likeness)
    if not (likeness(key)[1] or (likeness(key)[0] and (len(valued) <= 2 or _VALUE_WORDS & set(value.words)))):
        return None
    if len(entities[key]) > MAX_ENTITIES:
        raise InputError(f"{key} has more than the limit of {MAX_ENTITIES:,} names; export fewer")
    others = [each for each in shape.columns if each not in (value, key, unit)]
    return replace(shape, columns=[*others, *entities[key].values()])


def _sample_late_columns(shape: Shape) -> None:
    """A column that is empty in the first rows may fill further down, as one of rare doses does."""
    late = [each for each in shape.columns if each.name and not each.sample]
    for cells in _body(shape) if late else ():
        for column in late:
            if len(column.sample) < SAMPLE_ROWS and not is_missing(cell := cell_at(cells, column.index)):
                column.sample.append(cell)


def _preamble(rows: Rows) -> int:
    """How many rows to pass over, so that the table's header and first rows are among those that are judged."""
    run = 0
    for at, (_, cells) in enumerate(islice(rows.each(), MAX_PREAMBLE)):
        run = run + 1 if count_values(cells) >= 2 else 0
        if run == LEAST_BODY:
            return max(at - _ABOVE_BODY, 0)
    return 0


def find_shape(rows: Rows) -> Shape:
    start = _preamble(rows)
    first = list(islice(rows.each(), start, start + SAMPLE_ROWS))
    try:
        upright = Shape(rows, *find_columns(first, rows.separator))
    except InputError:
        if turned := _sideways(rows, first):
            return turned
        raise
    if len(first) == SAMPLE_ROWS:
        _sample_late_columns(upright)
    names = [each.name for each in upright.columns if each.holds_values]
    headed = 2 * sum(map(bool, names)) >= len(names) and _axis_in_names(names) == names
    return (None if headed else _sideways(rows, first)) or _long(upright) or upright
