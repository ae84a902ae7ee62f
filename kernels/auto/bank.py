"""A bank of filters, each a story of what happened to the tank, weighted by how well it foretells the readings."""

import math
from typing import Annotated

from phloop.kernels.auto import design
from phloop.kernels.auto.curve import capacity, solutes
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_MIXING,
    MIXED,
    PH,
    RATE,
    READING,
    THETA,
    Filter,
    Model,
    correct,
    forget,
    mean_dose,
)
from phloop.kernels.jit import kernel
from phloop.kernels.record import Record

PLACES = 37
DEAD = 1e-15  # weight
SLICES = 6  # of the doses that are still mixing in


class Bank(Record):
    filters: Annotated[list[Filter], PLACES]
    prior: Filter  # the timing as told or measured, and a curve of the usual shape
    memory: Filter  # what was known before the start or a pause, if its weight is above zero
    best: int
    births: int
    until_birth: float
    settled: float  # horizons since the start, a new setpoint or a recovery
    level: float  # the logarithm of the capacity at the setpoint, lately
    usual_level: float
    recoveries: int


@kernel
def _mixing_in(f: Filter, model: Model) -> float:
    """What the filter's MIXED would be by now: the mean of past doses, over slices of time that count equally."""
    lag, newer, total = 1.0 + math.exp(f.x[LOG_MIXING]), float(f.x[DELAY]), 0.0
    for left in range(SLICES - 1, -1, -1):
        older = f.x[DELAY] + lag * math.log(SLICES / max(left, 0.1))
        total += mean_dose(model, newer, older)
        newer = older
    return total / SLICES


@kernel
def anchor(f: Filter, model: Model, ph: float, load: float, load_sd: float) -> None:
    """Keep what is known of the plant, but take the tank's state from the present reading."""
    for state, value, sd in (
        (PH, ph, 3.0 * model.noise + 0.02),
        (READING, ph, 1.5 * model.noise),
        (LOAD, load, load_sd),
        (RATE, 0.0, 0.25 * design.RAMP * load_sd / model.horizon),
        (MIXED, _mixing_in(f, model), 0.0),
    ):
        forget(f, state, value, sd)
    f.capacity, f.unrest = capacity(f.x[THETA:], model.kw, ph), 0.0


@kernel
def from_prior(bank: Bank, place: int, level: float, ph: float) -> Filter:
    """A filter that has learned nothing, but that the capacity's logarithm is `level` at `ph`."""
    bank.filters[place] = bank.prior
    f = bank.filters[place]
    shift = level - math.log(solutes(f.x[THETA:], ph))
    for i in range(THETA, f.states):
        f.x[i] += shift
    return f


@kernel
def load_size(f: Filter, model: Model) -> float:
    """The load, or the least that would stand out from the noise."""
    return max(abs(f.x[LOAD]), 3.0 * f.capacity * model.noise / model.horizon)


@kernel
def weigh(bank: Bank, model: Model, ph: float) -> bool:
    """Correct every filter with a reading, and share out the weights. False if none makes sense any more."""
    total = most = 0.0
    for place in range(PLACES):
        f = bank.filters[place]
        if f.weight > 0.0:
            weight = f.weight * correct(f, model, ph)
            f.weight = weight if DEAD < weight < math.inf else 0.0
            f.age += 1.0
            total += f.weight
            if f.weight > most:
                bank.best, most = place, f.weight
    if total == 0.0:
        return False
    for place in range(PLACES):
        bank.filters[place].weight /= total
    return True


@kernel
def expected_reading(bank: Bank, last_reading: float) -> float:
    """The bank's mean, drawn back to the last reading by as much as the move is in doubt."""
    move = square = 0.0
    for place in range(PLACES):
        f = bank.filters[place]
        if f.weight > 0.0:
            move += f.weight * (f.x[READING] - last_reading)
            square += f.weight * ((f.x[READING] - last_reading) ** 2 + abs(f.p[READING, READING]))
    doubt = design.FORECAST_DOUBT * max(square - move**2, 0.0)
    return last_reading + move * move**2 / (move**2 + doubt + 1e-12)
