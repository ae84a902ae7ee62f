"""A file's rows of text cells, from delimited text or an .xlsx workbook. Its content tells which, not its name."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from pathlib import Path

from phloop.inputs.cells import CLOCK, DATE, is_value
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.text import decode, read_bytes

MAX_BYTES = 300_000_000  # also of a workbook once unpacked
MAX_LINE = 100_000
SAMPLE_ROWS = 1000  # the layout is judged from these
SPACES = " "
_QUOTED_LINES = 4  # a quote still open after these was a stray one
# Between spaces, a date keeps its clock time and a name keeps its bracketed unit.
_SPACED_CELL = re.compile(rf'"[^"]*"|(?:(?:{DATE}) +)?{CLOCK}(?!\S)|[^\s(\[]+ ?[(\[][^)\]]*[)\]]|\S+', re.IGNORECASE)

Row = tuple[int, list[str]]  # the line's number, and its cells


@dataclass(frozen=True)
class Rows:
    each: Callable[[], Iterator[Row]]  # may be called again; holds one row at a time
    count: int
    separator: str = ""


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines that are not blank, with those of a quoted cell joined."""
    start, number = 0, 1
    while start < len(text):
        end, joined = start - 1, 0
        while joined < _QUOTED_LINES:
            end, joined = text.find("\n", end + 1), joined + 1
            if end < 0 or text.count('"', start, end) % 2 == 0:
                break
        if end < 0 or (joined > 1 and (text.count('"', start, end) % 2 or not _opens_quote(text, start))):
            end, joined = text.find("\n", start), 1
        if line := text[start : min(end, start + MAX_LINE)].replace("\n", " ").rstrip(" "):
            yield number, line
        start, number = end + 1, number + joined


def _opens_quote(text: str, start: int) -> bool:
    return re.search(r'(?:^|[,;\t|])"[^"]*$', text[start : text.find("\n", start)]) is not None


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [found[0].strip('"') for found in _SPACED_CELL.finditer(line.lstrip("#% "))]
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _separator(text: str) -> str:
    """The one that best cuts lines into values. Tabs and semicolons count double, as they are seldom anything else."""
    lines = [line for _, line in islice(_lines(text), SAMPLE_ROWS)]
    lines = lines[:: len(lines) // 100 + 1]

    def score(separator: str) -> float:
        total = 0.0
        for line in lines:
            values = [is_value(cell) for cell in _split(line, separator) if cell.strip()]
            total += sum(values) / len(values) if sum(values) >= 2 else 0.0
        return total * (2.0 if separator in "\t;|" else 1.0)

    return max(("\t", ";", "|", ",", SPACES), key=score)


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60.0)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else f"{value:.15e}" if isinstance(value, float) else str(value)


def _sheets(data: bytes) -> dict[str, list[Row]]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise InputError(f"unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB; save it as CSV")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            sheets = {}
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
                rows = enumerate(sheet.iter_rows(values_only=True), 1)
                sheets[sheet.title] = [(number, list(map(_cell_text, row))) for number, row in rows if row]
            return sheets
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError("a damaged workbook, or not an .xlsx one; save it as .xlsx or CSV") from None


def _choose_sheet(sheets: dict[str, list[Row]], name: str | None) -> list[Row]:
    if name is not None:
        if name not in sheets:
            raise InputError(f"no sheet {name!r}; {suggest(name, sheets)}")
        return sheets[name]
    tables = [
        title
        for title, rows in sheets.items()
        if sum(sum(map(is_value, cells)) >= 2 for _, cells in rows[:SAMPLE_ROWS]) >= 3
    ]
    if len(tables) > 1:
        raise InputError(f"several sheets hold a table ({', '.join(tables)}): name one with --sheet")
    return sheets[tables[0]] if tables else []


def read_rows(path: Path, sheet: str | None = None) -> Rows:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old binary or password-protected Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        try:
            rows = _choose_sheet(_sheets(data), sheet)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return Rows(lambda: iter(rows), rows[-1][0] if rows else 0)
    text = decode(data, path) + "\n"
    separator = _separator(text)
    return Rows(lambda: ((n, _split(line, separator)) for n, line in _lines(text)), text.count("\n"), separator)
