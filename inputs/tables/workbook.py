"""The rows of one sheet of an Excel or OpenDocument workbook, as text."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from phloop.inputs.errors import InputError, NeedsFlags, listed, suggest
from phloop.inputs.tables.cells import is_value
from phloop.inputs.tables.column import words_of

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_ZIP = b"PK\x03\x04"
WORKBOOK_MARKS = (_ZIP, b"\xd0\xcf\x11\xe0")
MAX_CELLS = 20_000_000  # in the rectangle around a sheet's cells, all of which calamine holds in memory
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>(?!</)')
_JUDGED_ROWS = 1000

Row = tuple[int, list[str]]


def _check_size(path: Path, data: bytes, max_bytes: int) -> None:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > max_bytes:
        raise InputError(f"{path}: unpacks to more than the limit of {max_bytes / 1e6:g} MB; save it as CSV")
    for part in archive.infolist():
        letters, height = set(), 0
        for cell in _FILLED_CELL.finditer(archive.read(part)):
            letters.add(cell[1])
            height = max(height, int(cell[2]))
        last = max(letters, key=lambda each: (len(each), each), default=b"")
        if height * sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1])) > MAX_CELLS:
            raise InputError(
                f"{path}: a sheet reaches to {last.decode()}{height}, over the limit of {MAX_CELLS:,} cells; "
                "delete any stray cell, or save it as CSV"
            )


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60.0)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, float):
        text = f"{value:.15g}"
        return text + "0" * (text[-4:-3] == "." and "e" not in text)  # 1.2340 cannot be taken for a thousand
    return str(value)


def _rows(sheet: "CalamineSheet") -> Iterator[Row]:
    if sheet.start:
        margin = [""] * sheet.start[1]  # calamine gives the empty rows above a table, but not the columns to its left
        for number, row in enumerate(sheet.iter_rows(), 1):
            if any(cells := list(map(_text, row))):
                yield number, margin + cells


def _read(path: Path, data: bytes, name: str | None) -> list[Row]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    titles = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if name is not None and name not in titles:
        raise InputError(f"{path}: no sheet {name!r}; {suggest(name, titles)}")
    if name is not None or len(titles) == 1:
        return list(_rows(book.get_sheet_by_name(name or titles[0])))
    tables = {}  # whether each names pH
    for title in titles:
        rows = [cells for _, cells in islice(_rows(book.get_sheet_by_name(title)), _JUDGED_ROWS)]
        if sum(count for cells in rows if (count := sum(map(is_value, cells))) >= 2) >= 6:
            tables[title] = any("ph" in words_of(cell) for cells in rows[:50] for cell in cells)
    if len(tables) > 1:
        raise NeedsFlags(
            f"{path}: several sheets hold a table ({listed(list(tables))}): name one with --sheet, as in",
            f"--sheet={max(tables, key=tables.__getitem__)}",
        )
    return [row for title in tables for row in _rows(book.get_sheet_by_name(title))]


def read_sheet(path: Path, data: bytes, name: str | None, max_bytes: int) -> list[Row]:
    """The sheet of that name, or else the only one that holds a table."""
    from python_calamine import PasswordError

    try:
        if data.startswith(_ZIP):
            _check_size(path, data, max_bytes)
        return _read(path, data, name)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        if isinstance(error, PasswordError) or "EncryptedPackage".encode("utf-16-le") in data:
            raise InputError(f"{path}: the workbook has a password; save it without one") from None
        raise InputError(f"{path}: a damaged workbook, or not a workbook; save it again as .xlsx or CSV") from None
