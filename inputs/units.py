"""Quantities with units, converted to litres, seconds, moles, metres, volts, amperes and degrees Celsius."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator

from phloop.inputs.errors import InputError

ML = 1e-3
ML_PER_MIN = ML / 60.0
_US_GALLON = 3.785411784
_QUANTITY = re.compile(r"([+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?)(.*)", re.DOTALL)
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Case tells molar from molal and from millimetres; every other unit is read in any case.
_CASE_MATTERS = {"M", "mM", "uM", "nM", "N", "mN"}


def parse_number(text: str) -> float:
    """A finite number with a decimal point or an unmistakable decimal comma."""
    if _THOUSANDS_OR_DECIMAL.fullmatch(text):
        raise InputError(f"{text!r} is ambiguous: write {text.replace(',', '')} or {text.replace(',', '.')}")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"{text!r} is not a number; write it without thousands separators") from None
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a finite number")
    return value


def _plain(unit: str) -> str:
    """One spelling for micro, superscripts, degree signs and spaces."""
    unit = re.sub("[°º^\\s]", "", unit)
    return unicodedata.normalize("NFKC", unit).replace("\N{GREEK SMALL LETTER MU}", "u")


def split_quantity(text: object, example: str) -> tuple[float, str]:
    """The number and the unit of a text such as "2,5 L"."""
    found = _QUANTITY.fullmatch(str(text).strip().replace("\N{MINUS SIGN}", "-"))
    if not found:
        raise InputError(f'{text!r} is not a number with a unit, such as "{example}"')
    if not found[2].strip():
        raise InputError(f'{text!r} needs a unit, as in "{example}"')
    return parse_number(found[1]), _plain(found[2])


@dataclass(frozen=True)
class Dimension:
    name: str
    example: str
    units: dict[str, float]

    def factor(self, unit: str) -> float | None:
        """How many internal units one `unit` holds; None if it is not of this dimension."""
        unit = _plain(unit)
        return self.units.get(unit if unit in _CASE_MATTERS and unit in self.units else unit.lower())

    def parse(self, text: object) -> float:
        number, unit = split_quantity(text, self.example)
        factor = self.factor(unit)
        if factor is None:
            raise InputError(f'{text!r}: {unit!r} is not a unit of {self.name}; write it like "{self.example}"')
        if not math.isfinite(number * factor):
            raise InputError(f"{text!r} is too large")
        return number * factor


def _spelled(*groups: tuple[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in groups for name in names.split()}


def _per(top: dict[str, float], bottom: dict[str, float]) -> dict[str, float]:
    return {f"{a}/{b}": x / y for a, x in top.items() for b, y in bottom.items()}


_SECONDS = _spelled(
    ("ms msec", 1e-3),
    ("s sec secs second seconds", 1.0),
    ("min mins minute minutes", 60.0),
    ("h hr hrs hour hours", 3600.0),
    ("d day days", 86400.0),
)
_LITRES = _spelled(
    ("ul", 1e-6),
    ("ml cc cm3", ML),
    ("l dm3 litre litres liter liters", 1.0),
    ("m3", 1e3),
    ("gal gallon gallons", _US_GALLON),
)
_MOLES = _spelled(("umol", 1e-6), ("mmol", 1e-3), ("mol", 1.0))
_SHORT_FLOWS = {"lpm": 1 / 60, "lph": 1 / 3600} | {f"gp{t[0]}": _US_GALLON / _SECONDS[t] for t in ("min", "h", "d")}

TIME = Dimension("time", "6 s", _SECONDS)
VOLUME = Dimension("volume", "2.5 L", _LITRES)
FLOW = Dimension("flow", "100 mL/min", _per(_LITRES, _SECONDS) | _SHORT_FLOWS)
AMOUNT = Dimension("amount", "2 mmol", _MOLES)
AMOUNT_RATE = Dimension("amount per time", "2 mmol/min", _per(_MOLES, _SECONDS))
MOLARITY = Dimension("concentration", "0.1 M", {"M": 1.0, "mM": 1e-3, "uM": 1e-6, "nM": 1e-9} | _per(_MOLES, _LITRES))
LENGTH = Dimension("length", "30 cm", {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "ft": 0.3048})
AREA = Dimension("area", "207 cm2", {f"{name}2": factor**2 for name, factor in LENGTH.units.items()})
VOLTAGE = Dimension("voltage", "1.5 V", {"mv": 1e-3, "v": 1.0})
CURRENT = Dimension("current", "4 mA", {"ma": 1e-3, "a": 1.0})
RESISTANCE = Dimension("resistance", "150 ohm", _spelled(("ohm ohms \N{GREEK SMALL LETTER OMEGA}", 1.0), ("kohm", 1e3)))
FREQUENCY = Dimension("frequency", "1 kHz", {"hz": 1.0, "khz": 1e3})


def parse_temperature(text: object) -> float:
    number, unit = split_quantity(text, "25 C")
    celsius = {"c": number, "f": (number - 32.0) / 1.8, "k": number - 273.15}.get(unit.lower().removeprefix("deg"))
    if celsius is None:
        raise InputError(f"{text!r}: a temperature is in C, F or K")
    return celsius


def format_duration(seconds: float) -> str:
    for unit, least in (("d", 2.0), ("h", 2.0), ("min", 2.0), ("s", 1.0)):
        if seconds >= least * _SECONDS[unit]:
            return f"{seconds / _SECONDS[unit]:.3g} {unit}"
    return f"{seconds * 1e3:.3g} ms" if seconds else "0 s"


Duration = Annotated[float, BeforeValidator(TIME.parse)]
Volume = Annotated[float, BeforeValidator(VOLUME.parse)]
Flow = Annotated[float, BeforeValidator(FLOW.parse)]
Amount = Annotated[float, BeforeValidator(AMOUNT.parse)]
AmountRate = Annotated[float, BeforeValidator(AMOUNT_RATE.parse)]
Molarity = Annotated[float, BeforeValidator(MOLARITY.parse)]
Length = Annotated[float, BeforeValidator(LENGTH.parse)]
Area = Annotated[float, BeforeValidator(AREA.parse)]
Voltage = Annotated[float, BeforeValidator(VOLTAGE.parse)]
Current = Annotated[float, BeforeValidator(CURRENT.parse)]
Resistance = Annotated[float, BeforeValidator(RESISTANCE.parse)]
Frequency = Annotated[float, BeforeValidator(FREQUENCY.parse)]
Temperature = Annotated[float, BeforeValidator(parse_temperature)]
