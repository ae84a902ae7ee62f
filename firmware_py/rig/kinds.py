"""The kinds of tank, and what is typical of each: `phloop init` starts from that, and `phloop check` rehearses it."""

from collections.abc import Mapping
from typing import NamedTuple

from phloop.firmware_py.rig.spellings import plain_name
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.units import HOUR

Contents = Mapping[str, float]  # mol/L of each compound


def tap_water(alkalinity: float) -> Contents:
    """At about pH 7.8."""
    return {"NaHCO3": alkalinity, "CO2": 0.035 * alkalinity}


def _waters(soft: float, hard: float, **added: float) -> Mapping[str, Contents]:
    return {"soft water": {**tap_water(soft), **added}, "hard water": {**tap_water(hard), **added}}


def _buffers(name: str, weak: float, strong: float) -> Mapping[str, Contents]:
    """Three systems, so that there is some buffering at any usual setpoint."""
    return {
        f"a {word} {name}": {"KH2PO4": each, "CH3COONa": 0.5 * each, "NH4Cl": 0.5 * each}
        for word, each in (("weak", weak), ("strong", strong))
    }


class Kind(NamedTuple):
    what: str
    waters: Mapping[str, Contents]  # the least buffered first
    mixing: float  # seconds of dead time in one litre; it grows with the tank's width. On the long side, which is safe
    safe: tuple[float, float]  # pH below and above the setpoint that does no harm for a few hours
    setpoint: float | None = None
    band: float = 0.0
    probe_lag: float = 5.0
    least_period: float = 1.0
    pump: str = "gpio-pwm"
    co2_escape: float | None = None  # seconds, for an open tank
    first_hours: float = 6 * HOUR
    # For a process that uses more reagent in a day than it could bear at once: mol for each litre of it.
    daily_load: float | None = None

    def dead_time(self, litres: float) -> float:
        return max(self.mixing * litres ** (1 / 3), 5.0)


KINDS = {
    "hydroponic": Kind(
        "a hydroponic reservoir",
        _waters(0.4e-3, 3e-3, KH2PO4=1.5e-3),
        mixing=25.0,
        safe=(1.8, 1.7),
        setpoint=5.8,
        probe_lag=10.0,
        co2_escape=3 * HOUR,
    ),
    "aquarium": Kind(
        "an aquarium on CO2",
        _waters(1e-3, 4e-3),
        mixing=20.0,
        safe=(0.4, 1.4),  # 0.3 pH lower is twice the CO2
        setpoint=7.0,
        band=0.1,
        probe_lag=20.0,
        least_period=30.0,
        pump="relay",
        co2_escape=3 * HOUR,
    ),
    "pool": Kind(
        "a swimming pool or a spa",
        _waters(1.2e-3, 3.6e-3),
        mixing=33.0,
        safe=(0.6, 0.8),
        setpoint=7.4,
        probe_lag=30.0,
        least_period=30.0,
        pump="relay",
        co2_escape=48 * HOUR,
        first_hours=24 * HOUR,
    ),
    "fermenter": Kind(
        "a fermenter or a bioreactor", _buffers("medium", 0.01, 0.05), mixing=6.0, safe=(0.5, 0.5), daily_load=0.25
    ),
    "ph-stat": Kind(
        "a pH-stat: a small stirred reaction",
        _buffers("buffer", 1e-3, 0.01),
        mixing=6.0,
        safe=(0.5, 0.5),
        first_hours=2 * HOUR,
        daily_load=0.05,
    ),
    "flow-through": Kind(
        "a tank that water flows through",
        _waters(0.5e-3, 4e-3),
        mixing=6.0,
        safe=(1.5, 1.5),
        first_hours=2 * HOUR,
        daily_load=5e-3,
    ),
    "other": Kind("any other tank", _waters(0.5e-3, 4e-3), mixing=25.0, safe=(1.0, 1.0)),
}
_ALSO = {
    "hydroponic": "hydroponics hydro reservoir hydroponic-reservoir",
    "aquarium": "fish-tank planted-tank co2 aquarium-on-co2",
    "pool": "swimming-pool spa hot-tub",
    "fermenter": "fermentor bioreactor",
    "ph-stat": "phstat",
    "flow-through": "flowthrough flow-through-tank inline",
}


def kind_name(text: str) -> str:
    word = plain_name(text).removeprefix("a-").removeprefix("an-")
    for name in KINDS:
        if word in (name, *_ALSO.get(name, "").split()):
            return name
    raise InputError(f"unknown kind {text!r}; {suggest(word, KINDS)}")
