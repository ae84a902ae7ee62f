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
TRUSTED_SHARE, GUESS_SHARE = 0.56, 0.45
CO2_ROOM = 1.6  # pH that CO2 counts as having, at least
NEAREST_LIMIT = 0.1  # pH; a setpoint at the limit must still be held
LONGEST_CURVE = 0.3  # pH of a rise that is corrected for the fall of the capacity along it
LEAST_CAPACITY = 4e-5  # mol/L for each pH; pure water open to the air has about this
FIRST_MEASURE_LASTS, AGREES = 0.25, 0.75  # pH; of the old measure
MOST_USED_UP = 0.5  # of the capacity; it is measured again before more has gone
COARSE = 0.04  # pH in a step of the meter
VISIBLE = 3.0  # steps of a coarse meter that the dose must be able to move it by
WIDE_ROOM = 2.0  # pH
CO2_PKA = 6.35


class Bearable(Record):
    sign: float  # 1 for base, -1 for acid
    limit: float  # the level of the hard limit
    molar: float  # litres that add one mole to each litre of the tank
    equivalents: float  # in a mole, at most
    celsius: float
    is_co2: bool  # the reagent is, and so builds the buffer that it needs
    frees_co2: bool  # a strong acid may, and the buffer goes with it
    meter_step: float  # pH
    stated: float  # litres, by an owner who knows better; or zero
    weakest: float  # the capacity that is assumed first,
    strongest: float  # and the most that is assumed without a measure
    hint: float  # as measured in the last liquid, or by the other pump; or zero
    capacity: float  # litres for each pH
    is_measured: bool
    before: float  # when it last left the setpoint; zero if that was a guess
    given_since: float  # litres
    measure_lasts: float  # pH that those may be worth, were there no load
    proven: float  # the highest level at which the probe has answered, since it left the setpoint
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
def least_litres(capacity: float, span: float) -> float:
    """That a buffer takes over this much pH, to either side of where it has this capacity."""
    return capacity * -math.expm1(-LN10 * span) / LN10


@kernel
def left_over(tank: Bearable) -> float:
    """Of the capacity. At a steady pH, bicarbonate's is ln 10 times its alkalinity times the share that is CO2."""
    if not tank.frees_co2:
        return tank.capacity
    share = 1.0 / (1.0 + math.exp(LN10 * (-tank.proven - CO2_PKA)))
    return tank.capacity - min(LN10 * share * tank.given_since, MOST_USED_UP * tank.capacity)


@kernel
def reckon(tank: Bearable) -> None:
    room = max(tank.limit - tank.proven, NEAREST_LIMIT)
    buffer, share = least_litres(left_over(tank), room), GUESS_SHARE
    if tank.is_measured or tank.hint:
        share = min(TRUSTED_SHARE * max(room, CO2_ROOM if tank.is_co2 else 1.0), 1.0)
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
    if not (tank.is_measured and AGREES * tank.capacity < capacity < tank.capacity / AGREES):
        tank.measure_lasts = FIRST_MEASURE_LASTS
    elif was_due:
        tank.measure_lasts = 2.0 * max(tank.measure_lasts, FIRST_MEASURE_LASTS)
    tank.capacity, tank.is_measured, tank.given_since = capacity, True, 0.0


@kernel
def doubt(tank: Bearable, hint: float) -> None:
    tank.capacity, tank.is_measured, tank.hint = min(tank.capacity, tank.weakest), False, hint
    tank.before = tank.given_since = tank.measure_lasts = 0.0


@kernel
def is_coarse(tank: Bearable) -> bool:
    return tank.meter_step > COARSE


@kernel
def is_near_limit(tank: Bearable) -> bool:
    return tank.limit - tank.proven < WIDE_ROOM


@kernel
def is_measure_due(tank: Bearable) -> bool:
    """Reagent can use a buffer up, as acid does when CO2 escapes. Far from the limit, that matters little."""
    is_old = tank.given_since >= max(tank.measure_lasts, FIRST_MEASURE_LASTS) * tank.capacity
    return is_old and is_near_limit(tank) if tank.is_measured else tank.given_since > 0.0
