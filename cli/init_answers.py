"""How `phloop init` reads each answer. Each function gives what goes into the rig file, or says what is wrong."""

import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from phloop.firmware_py.rig.kinds import KINDS, kind_name
from phloop.firmware_py.rig.schedule import parse_time_of_day
from phloop.firmware_py.rig.spellings import plain_name
from phloop.firmware_py.rig.template import literal
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.species import Catalogue
from phloop.inputs.units import NORMALITY, VOLUME, Dimension, parse_number, parse_ph_range, without_per_day
from phloop.sim.commissioning.reagents import can_reach

_NONE = ("none", "no", "n", "nothing", "-", "n/a", "unknown", "?", "don't know", "dont know")
_STRENGTHS = re.compile(r"(?<![\w.,])(\d[\d.,]*) ?%? ?(?:[-\u2013~]|to) ?(\d[\d.,]*)(?= ?%)")


def _stronger(found: re.Match[str]) -> str:
    """A label may give only a range. A reagent that is weaker than phloop expects is the safe mistake."""
    return max(found.groups(), key=parse_number)


def _numbered(text: str, choices: Mapping[str, object]) -> str:
    return {str(number): name for number, name in enumerate(choices, 1)}.get(text, text)


def kind(text: str) -> str:
    return kind_name(_numbered(text, KINDS))


def driver(choices: Mapping[str, object]) -> Callable[[str], str]:
    def read(text: str) -> str:
        if (name := plain_name(_numbered(text, choices))) not in choices:
            raise InputError(f"unknown driver {text!r}; {suggest(name, choices)}")
        return name

    return read


def quantity(dimension: Dimension, zero: bool = False) -> Callable[[str], str]:
    def read(text: str) -> str:
        value = dimension.parse(text)
        if value < 0.0 or (value == 0.0 and not zero):
            raise InputError(f"must be above zero, not {text!r}")
        return text

    return read


def daily_limit(text: str) -> str:
    return quantity(VOLUME)(without_per_day(text))


def bottle(text: str) -> str:
    return "" if text.casefold() in _NONE else quantity(VOLUME)(text)


def hours(text: str) -> list[str]:
    """When it starts and stops; nothing if it never stops."""
    if text.casefold() in (*_NONE, "always"):
        return []
    ends = re.split(r"\s*(?:[-\u2013]|to)\s*", text)
    times = [f"{parse_time_of_day(f'{end}:00' if end.isdecimal() else end):%H:%M}" for end in ends]
    if len(times) != 2 or times[0] == times[1]:
        raise InputError(f"write it like 08:00-18:00, or answer always; not {text!r}")
    return times


def setpoint(text: str) -> tuple[float, float]:
    """With its band."""
    ph, band = parse_ph_range(text)
    if not 0.0 <= ph - band <= ph + band <= 14.0:
        raise InputError(f"must be from 0 to 14, not {text!r}")
    return ph, band


def safe_range(ph: float, band: float) -> Callable[[str], tuple[float, float]]:
    def read(text: str) -> tuple[float, float]:
        middle, half = setpoint(text)
        low, high = round(middle - half, 6), round(middle + half, 6)
        if not low < round(ph - band, 6) <= round(ph + band, 6) < high:
            held = f"{ph - band:g} to {ph + band:g}" if band else f"{ph:g}"
            raise InputError(f"give a lowest and a highest pH, on either side of {held}, not {text!r}")
        return low, high

    return read


def alkalinity(text: str) -> str:
    """Test kits give ppm and mg/L as CaCO3."""
    if text.casefold() in _NONE:
        return ""
    written = re.sub(r"(?i)(ppm|mg/l)$", r"\1 CaCO3", text)
    with suppress(InputError):
        if 0.0 < NORMALITY.parse(written) <= 0.03:
            return written
    raise InputError(f"write it like 4 dKH or 100 ppm, up to 1500 ppm, or answer unknown; not {text!r}")


def reagent(side: str, ph: float) -> Callable[[str], dict[str, str]]:
    def read(text: str) -> dict[str, str]:
        if text.casefold() in _NONE:
            return {}
        catalogue = Catalogue()
        name, concentration = catalogue.read_label(_STRENGTHS.sub(_stronger, text))
        if not can_reach(catalogue.liquid({name: concentration}), side, ph):
            raise InputError(f"{concentration} {name} cannot {'raise' if side == 'base' else 'lower'} pH to {ph:g}")
        return {"reagent": name, "concentration": concentration}

    return read


def any_value(text: str) -> Any:
    """A number, truth value or list as TOML writes it; anything else is text."""
    with suppress(ValueError, RecursionError):
        value = tomllib.loads(f"value = {text.lower() if text.lower() in ('true', 'false') else text}")["value"]
        literal("", value)
        return value
    return text


def pin(text: str) -> Any:
    return any_value(re.sub(r"(?i)^(gpio|bcm)\s*", "", text))
