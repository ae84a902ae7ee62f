"""One step of the C library is `sense`, then the law, then `approve`."""

import math
from typing import NamedTuple

from phloop.kernels.deliverable import deliverable
from phloop.kernels.guard import flags
from phloop.kernels.guard.guard import Guard, Sensed, Wanted, allow, observe, take_over
from phloop.kernels.jit import kernel
from phloop.kernels.law import Now
from phloop.kernels.record import Record

INTERLOCK_OPEN, BAD_CALL = 1 << 61, 1 << 62  # above the guard's own flags
_deliverable = kernel(deliverable)


class Given(NamedTuple):
    """The caller's numbers, with flows in mL/min."""

    ph: float
    setpoint: float
    delivered: float
    feed: float
    interlock_open: float


class Loop(Record):
    ml_min: float  # in L/s, like the next five
    base_min: float
    base_max: float
    acid_min: float
    acid_max: float
    flow: float
    setpoint: float
    steps: int
    base_litres: float  # so far
    acid_litres: float
    reagent: float  # litres of base less acid by the last step; NaN before the first
    dose: float  # mL/min
    owed: float
    situation: int
    found: int
    has_reading: bool  # that the law may use


@kernel
def _take_in(loop: Loop, guard: Guard, given: Given) -> bool:
    """False if a number is impossible. The pumps are then taken to have given the last dose."""
    is_sound = not (given.setpoint < 0.0 or given.setpoint > 14.0 or math.isinf(given.delivered))
    if 0.0 <= given.setpoint <= 14.0:
        loop.setpoint = given.setpoint
    if 0.0 <= given.feed < math.inf:
        loop.flow = given.feed * loop.ml_min
    if math.isfinite(given.delivered):
        loop.dose = given.delivered
    if not math.isnan(loop.reagent):
        loop.base_litres += max(loop.dose, 0.0) * (loop.ml_min * guard.period)
        loop.acid_litres += max(-loop.dose, 0.0) * (loop.ml_min * guard.period)
    elif loop.dose:
        take_over(guard, loop.dose * loop.ml_min)
    return is_sound


@kernel
def sense(loop: Loop, guard: Guard, given: Given) -> Now:
    is_sound, now, nan = _take_in(loop, guard, given), loop.steps * guard.period, math.nan
    loop.situation = 0 if guard.latched else flags.EXPECTS_READING | (flags.AUTOMATIC if is_sound else 0)
    loop.situation |= flags.INTERLOCK_OPEN if given.interlock_open else 0
    situation, base, acid = float(loop.situation), loop.base_litres, loop.acid_litres
    sensed = Sensed(now, loop.setpoint, situation, base, acid, 0.0, given.ph, now, nan, nan, nan, nan)
    found, _, ph, reagent, _ = observe(guard, sensed)
    loop.found = found | (INTERLOCK_OPEN if given.interlock_open else 0) | (0 if is_sound else BAD_CALL)
    loop.has_reading = not (guard.latched or math.isnan(ph))
    delivered = loop.dose * loop.ml_min if math.isnan(loop.reagent) else (reagent - loop.reagent) / guard.period
    loop.reagent = reagent
    return Now(ph if loop.has_reading else nan, loop.setpoint, delivered, loop.flow, nan, nan)


@kernel
def approve(loop: Loop, guard: Guard, wanted: float) -> tuple[int, float]:
    """Gives all the flags, and the dose in mL/min."""
    ranges = loop.base_min, loop.base_max, loop.acid_min, loop.acid_max
    wanted, loop.owed = _deliverable(wanted if loop.has_reading and math.isfinite(wanted) else 0.0, loop.owed, ranges)
    refused, dose, _ = allow(guard, Wanted(loop.steps * guard.period, float(loop.situation), wanted, 0.0))
    loop.steps, loop.dose = loop.steps + 1, dose / loop.ml_min
    return loop.found | refused, loop.dose
