"""How much of one pump's reagent the tank can bear, from what the guard has measured of its buffering.

Levels are pH, signed so that this pump raises them. No mixture of acids and bases loses its buffer capacity faster than
tenfold in one pH (Van Slyke, "On the measurement of buffer values"). So from a level with capacity b, a rise of d takes
at least b (1 - 10^-d) / ln 10, and what pure water would take on top.
"""

import math

from phloop.kernels.chemistry import LN10, water_pkw
from phloop.kernels.jit import kernel
from phloop.kernels.record import Record

# Of that bound; the rest is for errors in the measure. It grows with each pH of room, in which other buffers may lie.
TRUSTED_SHARE = 0.45
NEAREST_LIMIT = 0.1  # pH; a setpoint at the limit must still be held
LONGEST_CURVE = 0.3  # pH of a rise that is corrected for the fall of the capacity along it
LEAST_CAPACITY = 4e-5  # mol/L for each pH; pure water open to the air has about this
FIRST_MEASURE_LASTS, AGREES = 0.25, 0.75  # pH; of the old measure
MOST_USED_UP = 0.5  # of the capacity; it is measured again before more has gone
VISIBLE = 3.0  # steps of a coarse meter that the dose must be able to move it by
WIDE_ROOM = 2.0  # pH


class Bearable(Record):
    sign: float  # 1 for base, -1 for acid
    limit: float  # the level of the hard limit
    molar: float  # litres that add one mole to each litre of the tank
    equivalents: float  # in a mole, at most
    celsius: float
    frees_co2: bool  # a strong acid may, and each mole that escapes takes up to ln 10 of the capacity with it
    meter_step: float  # pH
    stated: float  # litres, by an owner who knows better; or zero
    weakest: float  # the capacity that is assumed first,
    strongest: float  # and the most that is assumed without a measure
    sibling: float  # as the other pump has measured it, or zero
    capacity: float  # litres for each pH
    is_measured: bool
    least: float  # below which only a wait can take it
    given_since: float  # litres
    measure_lasts: float  # pH that those may be worth, were there no load
    proven: float  # the level at which the probe last answered
    litres: float  # the result


@kernel
def water(tank: Bearable, low: float, high: float) -> float:
    """The litres that would take pure water from one level to another."""
    pkw = water_pkw(tank.celsius)
    own, other = (pkw, 0.0) if tank.sign > 0.0 else (0.0, pkw)
    added = math.exp(LN10 * (high - own)) - math.exp(LN10 * (low - own))
    neutralised = math.exp(-LN10 * (low + other)) - math.exp(-LN10 * (high + other))
    return tank.molar / tank.equivalents * (added + neutralised)


@kernel
def reckon(tank: Bearable) -> None:
    """After any change of the capacity or of the proven level."""
    room = max(tank.limit - tank.proven, NEAREST_LIMIT)
    used_up = min(LN10 * tank.given_since, MOST_USED_UP * tank.capacity) if tank.frees_co2 else 0.0
    buffer = (tank.capacity - used_up) * -math.expm1(-LN10 * room) / LN10
    share = min(TRUSTED_SHARE * max(room, 1.0), 1.0) if tank.is_measured else TRUSTED_SHARE
    visible = min(VISIBLE * tank.meter_step * tank.capacity, buffer)
    tank.litres = tank.stated or max(share * buffer, visible) + water(tank, tank.limit - room, tank.limit)


@kernel
def worth(tank: Bearable, low: float, high: float) -> float:
    """The litres from one level to another."""
    return tank.capacity * (high - low) + water(tank, low, high)


@kernel
def capacity_after(tank: Bearable, litres: float, rise: float) -> float:
    """The least that the capacity can be at the top of a rise."""
    curve = LN10 * min(rise, LONGEST_CURVE)
    return max(litres / rise * curve / math.expm1(curve), LEAST_CAPACITY * tank.molar)


@kernel
def measured(tank: Bearable, capacity: float, was_due: bool) -> None:
    """A measure that bears out an old one stands for twice as long."""
    if not tank.is_measured or capacity < AGREES * tank.capacity:
        tank.measure_lasts = FIRST_MEASURE_LASTS
    elif was_due:
        tank.measure_lasts = 2.0 * max(tank.measure_lasts, FIRST_MEASURE_LASTS)
    tank.capacity, tank.is_measured, tank.given_since = capacity, True, 0.0


@kernel
def is_measure_due(tank: Bearable) -> bool:
    """Reagent can use a buffer up, as acid does when CO2 escapes. Far from the limit, that matters little."""
    matters = not tank.is_measured or tank.limit - tank.proven < WIDE_ROOM
    return matters and tank.given_since >= max(tank.measure_lasts, FIRST_MEASURE_LASTS) * tank.capacity
