"""A file's rows of text cells, from delimited text or a workbook. Its content tells which, not its name."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from phloop.inputs.errors import InputError
from phloop.inputs.tables.cells import CLOCK, DATE, is_value
from phloop.inputs.tables.workbook import WORKBOOK_MARKS, read_sheet
from phloop.inputs.text import decode, read_bytes

MAX_BYTES = 300_000_000  # also of a workbook once unpacked
MAX_LINE = 100_000
SAMPLE_ROWS = 1000  # the layout is judged from these
MAX_PREAMBLE = 100_000  # lines above a table
SPACES = " "
_TWO_NUMBERS = re.compile(r"\d\D+\d|\d.*\b(on|off|true|false)\b", re.IGNORECASE)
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
    numbered = (line for _, line in islice(_lines(text), MAX_PREAMBLE) if _TWO_NUMBERS.search(line[:1000]))
    lines = list(islice(numbered, SAMPLE_ROWS))
    lines = lines[:: len(lines) // 100 + 1]

    def score(separator: str) -> float:
        total = 0.0
        for line in lines:
            values = [is_value(cell) for cell in _split(line, separator) if cell.strip()]
            total += sum(values) / len(values) if sum(values) >= 2 else 0.0
        return total * (2.0 if separator in "\t;|" else 1.0)

    return max(("\t", ";", "|", ",", SPACES), key=score)


def read_rows(path: Path, sheet: str | None = None) -> Rows:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(WORKBOOK_MARKS):
        rows = read_sheet(path, data, sheet, MAX_BYTES)
        return Rows(lambda: iter(rows), rows[-1][0] if rows else 0)
    if data.startswith((b"%PDF", b"\x1f\x8b")):
        raise InputError(f"{path}: a PDF or a compressed file; save the table in it as CSV")
    text = decode(data, path) + "\n"
    if re.match(r'\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*")', text[:200], re.IGNORECASE):
        raise InputError(f"{path}: holds HTML, XML or JSON; open it in a spreadsheet, and save it as .xlsx or CSV")
    separator = _separator(text)
    return Rows(lambda: ((n, _split(line, separator)) for n, line in _lines(text)), text.count("\n"), separator)
