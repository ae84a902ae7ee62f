"""What a cell holds: a number in either decimal style, perhaps with its unit; a date and a time; or on or off."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from phloop.inputs.errors import InputError
from phloop.inputs.units import DAY, HOUR, MINUTE

LARGEST = 1e18  # instruments write 9.9e37 and the like for an overload
_NUMBER = re.compile(
    r"([+-]?(?:\d(?:[\d.,']|\s(?=\d{3}\b))*(?<![,'])|[.,]\d+)(?:[eE][+-]?\d+)?)\s*([%°]?[^\W\d]*3?(?:/\w+)?)"
)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_MISSING = {"", "-", "--", "---", "?", "na", "n/a", "nan", "null", "none", "inf", "-inf", "infinity"}
_MISSING |= {"unavailable", "unknown", "#n/a"}
_PLAINLY_A_SWITCH = {"on", "off", "true", "false"}  # the others may be a header, as "No" is
ON = dict.fromkeys(("on", "true", "yes", "open", "running", "run", "active", "high", "ein", "an", "wahr", "vrai"), 1.0)
OFF = dict.fromkeys(("off", "false", "no", "closed", "stopped", "stop", "idle", "low", "aus", "falsch", "faux"), 0.0)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
CLOCK = r"(\d{1,5}):(\d\d)(?::(\d\d))?([.,]\d+)?(?:\s?([ap])\.?m\.?)?(?:\s?(?:z|utc|gmt|([+-]\d\d):?(\d\d)?))?"
_STAMP = re.compile(rf"({DATE})?(?:^|[t_, ]+|$)(?:{CLOCK})?", re.IGNORECASE)
_SPAN = re.compile(r"(?:(\d+) ?d ?)?(?:(\d+) ?h(?:rs?)? ?)?(?:(\d+) ?(?:m|mins?|$) ?)?(?:(\d+) ?s(?:ec)?)?", re.I)


def plain(cell: str) -> str:
    """Without padding, full-width forms or a typographic minus."""
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")).strip()


def label(cell: str) -> str:
    """A name in a cell, as a flag would give it."""
    return " ".join(plain(cell).split())


def split_number(cell: str) -> tuple[str, str] | None:
    """The digits and the unit, if the cell is a number."""
    found = _NUMBER.fullmatch(plain(cell))
    return (found[1], found[2]) if found else None


def span_fields(cell: str) -> list[float]:
    """The seconds in each field of a time such as 1h 30min."""
    found = _SPAN.fullmatch(plain(cell))
    fields = zip(found.groups(), (DAY, HOUR, MINUTE, 1.0), strict=True) if found and not cell.isdecimal() else ()
    return [float(count) * unit for count, unit in fields if count]


def is_stamp(cell: str) -> bool:
    found = _STAMP.fullmatch(plain(cell))
    return bool(found and (found[1] or found[2])) or len(span_fields(cell)) > 1


def has_zone(cell: str) -> bool:
    return re.search(r":\d\d[\d.,]*\s?(z|utc|gmt|[+-]\d\d)", cell, re.IGNORECASE) is not None


def is_value(cell: str) -> bool:
    return split_number(cell) is not None or is_stamp(cell) or cell.strip().casefold() in _PLAINLY_A_SWITCH


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most of these cells prove to be the decimal one; empty if none does, as with 1,234."""
    votes = {".": 0, ",": 0}
    for digits, _ in filter(None, (split_number(cell) for cell in cells if not is_stamp(cell))):
        mark = max(votes, key=digits.rfind)
        votes[mark] += mark in digits and not _GROUPED[mark].fullmatch(digits)
    return max(votes, key=votes.__getitem__) if any(votes.values()) else ""


def to_number(digits: str, mark: str) -> float:
    """NaN if they make no usable number. A lone mark of the other style is a decimal one, unless it groups three."""
    digits, other = re.sub(r"[\s']", "", digits), "." if mark == "," else ","
    if _GROUPED[other].fullmatch(digits.partition(mark or ".")[0]):
        if not mark and "." not in digits:
            raise InputError(f"{digits!r} is ambiguous: write {digits.replace(',', '')} or {digits.replace(',', '.')}")
        digits = digits.replace(other, "")
    try:
        value = float(digits.replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < LARGEST else math.nan


class Stamp(NamedTuple):
    """Seconds under either reading of a date such as 01/02/2024; NaN where that reading is impossible."""

    day_first: float
    month_first: float


NO_STAMP = Stamp(math.nan, math.nan)


def _midnight(year: int, month: int, day: int) -> float:
    try:
        return (date(year + 2000 * (year < 100), month, day) - date(1970, 1, 1)).days * DAY
    except ValueError:
        return math.nan


@lru_cache(maxsize=64)
def _date(text: str) -> Stamp:
    fields = re.findall(r"\d+", text)
    if name := re.search("[a-z]{3}", text.lower()):
        only = _midnight(int(fields[1]), _MONTHS.index(name[0]) + 1, int(fields[0]))
        return Stamp(only, only)
    first, second, third = map(int, fields)
    if len(fields[0]) == 4:
        return Stamp(_midnight(first, second, third), _midnight(first, second, third))
    return Stamp(_midnight(third, second, first), math.nan if "." in text else _midnight(third, first, second))


def to_stamp(cell: str, leading: float | None) -> Stamp:
    """`leading` is the seconds in one unit of the first field of a bare 12:30, which may be hours or minutes."""
    found = _STAMP.fullmatch(plain(cell))
    if not found or not (found[1] or found[2]):
        return Stamp(sum(fields), sum(fields)) if (fields := span_fields(cell)) else NO_STAMP
    day, first, second, third, fraction, half, zone_hours, zone_minutes = found.groups()
    seconds = float("0." + fraction[1:]) if fraction else 0.0
    if first:
        unit = HOUR if day or third or half else MINUTE if fraction else leading
        if unit is None:
            raise InputError(f"{cell.strip()!r} may be hours or minutes: add :h or :min to its column in --time")
        hours = int(first) % 12 + 12 * (half in "pP") if half else int(first)
        seconds += hours * unit + int(second) * unit / 60.0 + int(third or 0)
    if zone_hours:
        seconds -= int(zone_hours) * HOUR + int(zone_hours[0] + (zone_minutes or "0")) * 60.0
    midnight = _date(day) if day else Stamp(0.0, 0.0)
    return Stamp(midnight.day_first + seconds, midnight.month_first + seconds)
