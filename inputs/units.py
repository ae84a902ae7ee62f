"""Quantities with units, converted to litres, seconds, moles, metres, volts, amperes and degrees Celsius."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator

from phloop.inputs.errors import InputError

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0
ML = 1e-3
ML_PER_MIN = ML / MINUTE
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
        hint = "; write it without thousands separators" if re.fullmatch(r"[+-]?\d[\d.,' ]+\d", text) else ""
        raise InputError(f"{text!r} is not a number{hint}") from None
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a finite number")
    return value


def parse_ph(text: str) -> float:
    """From "6", "pH 6" or "6 pH"."""
    return parse_number(re.sub(r"(?i)^\s*ph\s*[=:]?|ph\s*$", "", text).strip())


def parse_ph_range(text: str) -> tuple[float, float]:
    """The middle and the half width of "5.8-6.2", "5.8 to 6.2" or "6 +/- 0.2". A single pH has no width."""
    if len(parts := re.split(r"±|\+/?-", text)) == 2:
        return parse_ph(parts[0]), parse_ph(parts[1])
    if len(parts := re.split(r"(?i)(?<=[\dh])\s*(?:[-\u2013\u2014\u2212~]|to|\.\.)", text)) == 2:
        low, high = sorted(map(parse_ph, parts))
        return round((low + high) / 2.0, 9), round((high - low) / 2.0, 9)
    return parse_ph(text), 0.0


def parse_ph_limits(text: object) -> tuple[float, float]:
    """The ends of a range."""
    middle, half = parse_ph_range(text) if isinstance(text, str) else (0.0, 0.0)
    if not 0.0 <= middle - half < middle + half <= 14.0:
        raise InputError(f'give a lowest and a highest pH, such as "6-9", not {text!r:.40}')
    return round(middle - half, 9), round(middle + half, 9)


def _plain(unit: str) -> str:
    """One spelling for micro, superscripts, degree signs, "per", full stops and spaces."""
    unit = re.sub(r"(?i)\s(per|an?)\s", "/", unit)
    unit = re.sub(r"[°º^\s]|(?<=[A-Za-z])\.", "", unit)
    return unicodedata.normalize("NFKC", unit).replace("\N{GREEK SMALL LETTER MU}", "u")


def split_quantity(text: object, example: str) -> tuple[float, str]:
    """The number and the unit of a text such as "2,5 L"."""
    written = str(text).strip().replace("\N{MINUS SIGN}", "-")
    if part := re.fullmatch(r"(?:(\d{1,6}) )?(\d)/([1-9])(\D.*)", written):  # as in 1 1/2 gal
        written = f"{int(part[1] or 0) + int(part[2]) / int(part[3])}{part[4]}"
    found = _QUANTITY.fullmatch(re.sub(r"^[1-9]\d{0,2}(\s\d{3})+(?!\d)", lambda n: "".join(n[0].split()), written))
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


class _Time(Dimension):
    def parse(self, text: object) -> float:
        """Also "1 h 30 min", and "30m", which only here cannot mean metres."""
        parts = re.split(r"(?<=[A-DF-Za-df-z])\s*(?=\d)", str(text)) if str(text)[:1].isdecimal() else [text]
        parts = [f"{part}in" if re.fullmatch(r"[\d.,]+ ?m", str(part)) else part for part in parts]
        return sum(Dimension.parse(self, part) for part in (parts if isinstance(text, str) else [text]))


def _spelled(*groups: tuple[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in groups for name in names.split()}


def _per(top: dict[str, float], bottom: dict[str, float]) -> dict[str, float]:
    return {f"{a}/{b}": x / y for a, x in top.items() for b, y in bottom.items()}


_SECONDS = _spelled(
    ("ms msec", 1e-3),
    ("s sec secs second seconds", 1.0),
    ("min mins minute minutes", MINUTE),
    ("h hr hrs hour hours", HOUR),
    ("d day days", DAY),
    ("week weeks", 7 * DAY),
)
_LITRES = _spelled(
    ("ul", 1e-6),
    ("ml mls cc cm3 millilitre millilitres milliliter milliliters", ML),
    ("cl", 1e-2),
    ("dl", 0.1),
    ("l dm3 ltr ltrs litre litres liter liters", 1.0),
    ("m3 kl cubicmetre cubicmetres cubicmeter cubicmeters", 1e3),
    ("gal gals gallon gallons usgal usgallon usgallons", _US_GALLON),
    ("kgal kgallons", 1e3 * _US_GALLON),
    ("impgal ukgal ukgallon ukgallons imperialgallon imperialgallons", 4.54609),
    ("qt quart quarts", _US_GALLON / 4),
    ("pint pints", _US_GALLON / 8),
    ("cup cups", _US_GALLON / 16),
    ("floz oz ounce ounces fluidounce fluidounces", _US_GALLON / 128),
    ("tbsp tablespoon tablespoons", _US_GALLON / 256),
    ("tsp teaspoon teaspoons", _US_GALLON / 768),
    ("ft3 cuft", 3.048**3),
)
_MOLES = _spelled(("umol", 1e-6), ("mmol", 1e-3), ("mol", 1.0))
_SHORT_FLOWS = {"lpm": 1 / 60, "lph": 1 / 3600} | {f"gp{t[0]}": _US_GALLON / _SECONDS[t] for t in ("min", "h", "d")}
_BUBBLE = 0.1 * ML  # roughly, in an aquarium's bubble counter
_GAS_FLOWS = {"sccm": ML_PER_MIN, "bps": _BUBBLE} | _per(_spelled(("bubble bubbles", _BUBBLE)), _SECONDS)
_GRAMS = _spelled(("mg", 1e-3), ("g gram grams", 1.0), ("kg", 1e3), ("oz", 453.59237 / 16), ("lb lbs", 453.59237))

TIME = _Time("time", "6 s", _SECONDS)
VOLUME = Dimension("volume", "2.5 L", _LITRES)
FLOW = Dimension("flow", "100 mL/min", _per(_LITRES, _SECONDS) | _SHORT_FLOWS | _GAS_FLOWS)
AMOUNT = Dimension("amount", "2 mmol", _MOLES)
AMOUNT_RATE = Dimension("amount per time", "2 mmol/min", _per(_MOLES, _SECONDS))
_MOLARS = {"M": 1.0, "mM": 1e-3, "uM": 1e-6, "nM": 1e-9, "molar": 1.0, "millimolar": 1e-3}
MOLARITY = Dimension("concentration", "0.1 M", _MOLARS | _per(_MOLES, _LITRES))
GRAMS_PER_LITRE = Dimension(
    "concentration", "50 g/L", _per(_GRAMS, _LITRES) | _spelled(("%w/v %(w/v) %m/v g/100ml", 10.0), ("ppm", 1e-3))
)
# In equivalents for each litre. A degree of carbonate hardness is 17.85 mg/L of CaCO3; 50.04 g of that are one.
NORMALITY = Dimension(
    "concentration",
    "0.1 N",
    _spelled(
        ("N normal eq/l", 1.0),
        ("mN meq/l", 1e-3),
        ("dkh kh dh", 17.85e-3 / 50.04),
        ("ppmcaco3 ppmascaco3 mg/lcaco3 mg/lascaco3", 1e-3 / 50.04),
    ),
)
LENGTH = Dimension("length", "30 cm", {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "ft": 0.3048})
AREA = Dimension("area", "207 cm2", {f"{name}2": factor**2 for name, factor in LENGTH.units.items()})
VOLTAGE = Dimension("voltage", "1.5 V", {"mv": 1e-3, "v": 1.0})
CURRENT = Dimension("current", "4 mA", {"ma": 1e-3, "a": 1.0})
RESISTANCE = Dimension("resistance", "150 ohm", _spelled(("ohm ohms \N{GREEK SMALL LETTER OMEGA}", 1.0), ("kohm", 1e3)))
FREQUENCY = Dimension("frequency", "1 kHz", {"hz": 1.0, "khz": 1e3})


def parse_temperature(text: object) -> float:
    number, unit = split_quantity(text, "25 C")
    scale = re.fullmatch(r"(?:deg(?:rees?)?)?(c|f|k|celsius|fahrenheit|kelvin)", unit.lower())
    celsius = {"c": number, "f": (number - 32.0) / 1.8, "k": number - 273.15}[scale[1][0]] if scale else None
    if celsius is None:
        raise InputError(f"{text!r}: a temperature is in C, F or K")
    return celsius


def without_per_day(text: str) -> str:
    """The volume in a daily limit such as "100 mL/day"."""
    return re.sub(r"(?i)\s*(/|\bper\b|\ba\b)\s*(d|day|24 ?h(ours)?)\s*$|\s+daily\s*$", "", text)


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, but 16700 rather than 1.67e+04."""
    return f"{float(f'{value:.{digits}g}'):.12g}"


def format_volume(litres: float) -> str:
    """To two figures."""
    return f"{rounded(litres / ML, 2)} mL" if litres < 0.995 else f"{rounded(litres, 2)} L"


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
