"""The settings that `phloop init` offers, worked out from what the owner has said so far."""

import math
from collections.abc import Iterable

from phloop.firmware_py.guard.bounds import MARGIN
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.kinds import KINDS, Kind, tap_water
from phloop.firmware_py.rig.rig import MAX_DEAD_PERIODS
from phloop.firmware_py.rig.template import LEAST_PERIODS
from phloop.inputs.species import WEAK
from phloop.inputs.units import DAY
from phloop.sim.runs.waters import CO2_MG, waters

PLANTED_CO2 = 25.0  # mg/L: good for plants, and safe for fish
HEADSPACE = 0.15  # of a vessel's volume, the most reagent that it has room for
LIVABLE = (6.0, 7.6)  # pH; no setpoint outside is offered, whatever the water
LEAST_SAFE_MARGIN = 0.3  # pH beyond the band
PERIODS_IN_DEAD_TIME = 20.0
REFILL = 1.5  # times a fill's first dose: the CO2 that it frees escapes, and must be made up for that day
PRIMING = 60.0  # seconds at full speed that priming and a calibration take
LONG_TUBE = 15.0  # seconds more, which a new limit allows for


def dead_time(kind: Kind, litres: float, period: float | None) -> float:
    """Where the owner has chosen a period, no longer than the controller can allow for at that period."""
    seconds = float(f"{kind.dead_time(litres):.2g}")
    return seconds if period is None else min(seconds, 0.5 * MAX_DEAD_PERIODS * period)


def period(kind: Kind, dead_time: float, drivers: Iterable[str]) -> float:
    least = (LEAST_PERIODS.get(driver, 0.0) for driver in drivers)
    return max(*least, kind.least_period, round(dead_time / PERIODS_IN_DEAD_TIME))


def tap_co2(alkalinity: float) -> float:
    """In mg/L."""
    return tap_water(alkalinity)["CO2"] * CO2_MG


def setpoint(kind: Kind, alkalinity: float | None) -> float | None:
    ph = kind.setpoint
    if alkalinity and kind is KINDS["aquarium"]:
        ph = WEAK["carbonate"].pka[0] + math.log10(alkalinity * CO2_MG / PLANTED_CO2)
    return min(max(ph, LIVABLE[0]), LIVABLE[1]) if ph and alkalinity else ph


def safe_range(kind: Kind, setpoint: float, band: float) -> tuple[float, float]:
    below, above = (max(each, band + LEAST_SAFE_MARGIN) for each in kind.safe)
    return max(setpoint - below, 0.0), min(setpoint + above, 14.0)


def limits(low: float, high: float, setpoint: float, band: float) -> dict[str, float]:
    """The keys of `[limits]` for a safe range. The default alarms would come too late for a narrow one."""
    keys = {"ph_min": low, "ph_max": high}
    keys |= {"alarm_low": low} if low > setpoint - band - MARGIN else {}
    return keys | ({"alarm_high": high} if high < setpoint + band + MARGIN else {})


def refill_day(rig: Rig, side: str) -> float:
    """Litres for a fresh fill of the hardest water, and to prime and calibrate the pump. A gas needs neither."""
    if rig.doses_co2(side):
        return 0.0
    fills = [water.needed for water in waters(rig) if water.side == side and not rig.tank.flow]
    return REFILL * max(fills, default=0.0) + (PRIMING + LONG_TUBE) * rig.pumps.reagents()[side].max_flow


def daily_limit(rig: Rig, side: str) -> float:
    """What the tank bears at once in its least buffered water, unless its process or a refill needs more."""
    pump, tank = rig.pumps.reagents()[side], rig.tank
    edge = rig.limits.ph_max if side == "base" else rig.limits.ph_min
    assert edge is not None
    litres = min(water.bearable(side, edge) for water in waters(rig))
    if load := rig.kind.daily_load:
        need = load * (DAY * tank.flow or tank.volume) / rig.catalogue.molarity(pump.reagent, pump.concentration)
        fills = not (tank.flow or rig.doses_co2(side))
        litres = max(litres, min(need, HEADSPACE * tank.volume if fills else DAY * pump.max_flow))
    least = refill_day(rig, side)
    step = 10.0 ** (math.floor(math.log10(max(litres, least, 1e-9))) - 1)
    return max(math.floor(litres / step), math.ceil(least / step), 1) * step
