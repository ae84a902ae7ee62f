"""A column of a table: its name, its unit, and what its first cells hold."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from phloop.inputs.tables.cells import OFF, ON, is_stamp, plain, span_fields, split_number, to_number
from phloop.inputs.units import FLOW, HOUR, MINUTE, TIME, VOLTAGE, VOLUME

_OTHER_UNITS = {"ph", "%", "rpm", "g", "kg", "c", "°c", "degc", "ma", "hh:mm:ss"}
BRACKETED = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_CLOCK_FORMS = {
    "hh:mm:ss": re.compile(r"(?<![a-z])h[a-z]{0,4} ?: ?m[a-z]{0,6} ?: ?s", re.IGNORECASE),
    "hh:mm": re.compile(r"(?<![a-z])(hh?|hrs?|hours?|std) ?[:.] ?(mm?|mins?|minutes?)(?![a-z])", re.IGNORECASE),
    "mm:ss": re.compile(r"(?<![a-z])(mm?|mins?|minutes?) ?[:.] ?(ss?|secs?|seconds?)(?![a-z])", re.IGNORECASE),
}
# Such as the 25 mL of "pH (25 mL sample)", which is no unit of the column.
_QUANTITY = re.compile(r"(?<![\w.])\d[\d.,]* ?(?:[mu]?l|g|°? ?c|%|s|min|h)(?![\w/]| per\b| min\b)", re.IGNORECASE)
_WORD = re.compile(r"m3|cm3|dm3|[^\W\d_]+|\d+|%")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z])(?=pH)|(?<=pH)(?=[A-Z])|(?<=OH)(?=[A-Z][a-z])")


def words_of(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=m[LV]\b)", " ", plain(text).replace("\N{GREEK SMALL LETTER MU}", "u"))
    text = re.sub(r"\b(p) (h)\b|\b(m) (l)\b", r"\1\2\3\4", text, flags=re.IGNORECASE)  # as title-casing splits them
    return [word.lower() for part in text.split() for word in _WORD.findall(_CAMEL_HUMP.sub(" ", part))]


def is_unit(text: str) -> bool:
    if any(form.fullmatch(text) for form in _CLOCK_FORMS.values()):
        return True
    return text.lower() in _OTHER_UNITS or any(each.factor(text) for each in (FLOW, VOLUME, TIME, VOLTAGE))


def unit_among(words: Sequence[str]) -> str:
    """As in base_ml_min, "mL per min" and "Volume.mL". A lone V is a volume, and a lone C anything."""
    words = [word for word in words if word != "per"]
    flows = (f"{top}/{bottom}" for top, bottom in pairwise(words) if FLOW.factor(f"{top}/{bottom}"))
    singles = (word for word in reversed(words) if word not in ("v", "c", "ph") and is_unit(word))
    return next(flows, "") or next(singles, "")


def _stated_unit(name: str, below: str) -> str:
    for text in filter(None, map(str.strip, (below.strip("()[] "), *BRACKETED.findall(name)[::-1]))):
        if unit := (text.lower() if is_unit(text) else unit_among(words_of(text))):
            return unit
    return unit_among(words_of(re.sub(r"\b[a-ln-z]\d+\b", " ", name, flags=re.IGNORECASE)))  # S1 is not in seconds


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str
    below: str  # its cell in a row of units
    sample: list[str]  # its first cells that are not empty
    kind: str = "column"  # what it is in the file: a column, a row, or an entity of a long table
    key: int | None = None  # an entity has only those rows where this column holds its name
    lettered: bool = False  # it is one of several samples that are named by letters, so its g is no gram

    @cached_property
    def unit(self) -> str:
        """In lower case; empty if none is stated. One that phloop does not know stays as it is written."""
        if self.lettered:
            return ""
        for unit, form in _CLOCK_FORMS.items():
            if form.search(f"{self.name} {self.below}"):
                return unit
        fields = {TIME.factor(word) for word in words_of(f"{self.name} {self.below}")} & {1.0, MINUTE, HOUR}
        if self.holds_stamps and len(fields) == 2:  # as in time_h_min
            return "hh:mm" if HOUR in fields else "mm:ss"
        numbers = [number[1].lower() for number in map(split_number, self.sample[:20]) if number]
        unknown = (each.lower() for each in (self.below.strip("()[] "), *BRACKETED.findall(self.name)) if "/" in each)
        return (
            _stated_unit(_QUANTITY.sub(" ", plain(self.name)), self.below)
            or (Counter(numbers).most_common(1)[0][0] if numbers else "")
            or ("" if "ph" in self.words else _stated_unit(self.name, ""))
            or next(unknown, "")
        )

    @cached_property
    def numbers(self) -> list[float]:
        """Those of its sample, with any last mark taken as the decimal one: enough to tell what it may hold."""
        digits = [number[0] for number in map(split_number, self.sample) if number]
        numbers = (to_number(each, max(".,", key=each.rfind)) for each in digits)
        return [] if self.holds_stamps else [number for number in numbers if number == number]

    @cached_property
    def counts_up(self) -> bool:
        """As a row's number, a time or a volume does, in each of its runs: from zero, or in even steps."""
        steps = [round(after - before, 6) for before, after in pairwise(self.numbers)]
        starts = [after for before, after in pairwise([math.inf, *self.numbers]) if after < before]
        if len(set(self.numbers)) < 3 or 3 * (len(starts) - 1) > len(steps):
            return False
        return not any(starts) or len({step for step in steps if step >= 0.0}) == 1

    @cached_property
    def words(self) -> list[str]:
        return words_of(self.name)

    @cached_property
    def bare_words(self) -> set[str]:
        """Those of its name outside any brackets."""
        return set(words_of(BRACKETED.sub(" ", self.name)))

    @cached_property
    def holds_stamps(self) -> bool:
        first = self.sample[:20]
        spans = all(map(span_fields, first)) and any(map(is_stamp, self.sample))  # 59min comes before 1h 0min
        return spans or 2 * sum(map(is_stamp, first)) > len(first)

    @cached_property
    def holds_switch(self) -> bool:
        """On and off, in words."""
        words = sum(word in ON or word in OFF for word in (cell.strip().casefold() for cell in self.sample))
        return 2 * words > len(self.sample) and set(self.numbers) <= {0.0, 1.0}

    @property
    def holds_values(self) -> bool:
        return bool(self.numbers) or self.holds_stamps or self.holds_switch

    def __str__(self) -> str:
        if self.kind != "column" and self.name:
            return f"{self.kind} {self.name[:60]!r}"
        return f"{self.kind} {self.index + 1}" + (f" {self.name[:60]!r}" if self.name else "")


def mark_lettered(columns: list[Column]) -> list[Column]:
    """Several columns with a letter for a name, and numbers that could be pH, are samples."""
    letters = [each for each in columns if len(each.name) == 1 and not each.below and not each.counts_up]
    letters = [each for each in letters if each.numbers and all(0.0 <= number <= 14.0 for number in each.numbers)]
    return [replace(each, lettered=True) if each in letters and len(letters) > 1 else each for each in columns]
