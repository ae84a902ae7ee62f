"""The multiple-model estimator: one filter for each hypothesis, weighted by how well it foretells the readings."""

import math
from typing import Annotated

from phloop.kernels.auto import tuning
from phloop.kernels.auto.curve import capacity, solutes
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_MIXING,
    MIXED,
    PH,
    RATE,
    READING,
    STATES,
    THETA,
    Filter,
    Model,
    correct,
    forget,
    mean_dose,
    predict,
)
from phloop.kernels.auto.tuning import PLACES
from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

SLICES = 6  # of the doses that are still mixing in


class Estimate(Record):
    """A filter's state and its standard deviations, without the correlations."""

    x: Annotated[Array, STATES]
    sd: Annotated[Array, STATES]
    exists: bool


class Bank(Record):
    filters: Annotated[list[Filter], PLACES]
    prior: Estimate  # the timing as told or measured, and a curve of the usual shape
    memory: Estimate  # what was known before the start, or before the readings stopped
    best: int
    spawned: int
    until_spawn: float


@kernel
def from_estimate(f: Filter, model: Model, estimate: Estimate) -> None:
    f.states, sd = STATES, estimate.sd
    for i in range(f.states):
        for j in range(f.states):
            f.p[i, j] = 0.0
        f.x[i], f.p[i, i] = estimate.x[i], sd[i] ** 2
    for i in range(THETA, f.states):
        for j in range(THETA, f.states):
            f.p[i, j] = tuning.LEVEL_SD**2 + sd[i] * sd[j] * model.correlation[i - THETA, j - THETA]


@kernel
def from_prior(f: Filter, model: Model, prior: Estimate, level: float, ph: float) -> None:
    """A filter that has learned nothing, but that the capacity's logarithm is `level` at `ph`."""
    from_estimate(f, model, prior)
    shift = level - math.log(solutes(f.x[THETA:], ph))
    for i in range(THETA, f.states):
        f.x[i] += shift


@kernel
def remember(bank: Bank) -> None:
    best, memory = bank.filters[bank.best], bank.memory
    memory.exists = True
    for i in range(best.states):
        memory.x[i], memory.sd[i] = best.x[i], math.sqrt(abs(best.p[i, i]))


@kernel
def _mixing_in(f: Filter, model: Model) -> float:
    """What the filter's MIXED would be by now: the mean of past doses, over slices of time that count equally."""
    mixing, newer, total = 1.0 + math.exp(f.x[LOG_MIXING]), float(f.x[DELAY]), 0.0
    for left in range(SLICES - 1, -1, -1):
        older = f.x[DELAY] + mixing * math.log(SLICES / max(left, 1.0 / SLICES))
        total += mean_dose(model, newer, older)
        newer = older
    return total / SLICES


@kernel
def anchor(f: Filter, model: Model, ph: float, load: float, load_sd: float) -> None:
    """Keep what is known of the plant, but take the tank's state from the present reading."""
    for state, value, sd in (
        (PH, ph, tuning.SIGNIFICANT_SD * model.noise),
        (READING, ph, model.noise),
        (LOAD, load, load_sd),
        (RATE, 0.0, tuning.RAMP_NOISE * tuning.LOAD_RAMP * load_sd / model.lag),
        (MIXED, _mixing_in(f, model), 0.0),
    ):
        forget(f, state, value, sd)
    f.capacity, f.rate_noise = capacity(f.x[THETA:], model.kw, ph), 0.0


@kernel
def load_size(f: Filter, model: Model) -> float:
    """The load, or the least that would stand out from the noise."""
    return max(abs(f.x[LOAD]), tuning.SMALL_SD * f.capacity * model.noise / model.lag)


@kernel
def advance(bank: Bank, model: Model) -> None:
    for place in range(PLACES):
        f = bank.filters[place]
        if f.weight > 0.0:
            predict(f, model)
            f.age += 1.0


@kernel
def shift(bank: Bank, jump: float) -> None:
    """Follow a jump in the reading, and learn nothing from it."""
    for place in range(PLACES):
        bank.filters[place].x[PH] += jump
        bank.filters[place].x[READING] += jump


@kernel
def weigh(bank: Bank, model: Model, ph: float) -> bool:
    """Correct every filter with a reading, and share out the weights. False if none makes sense any more."""
    total = most = 0.0
    for place in range(PLACES):
        f = bank.filters[place]
        if f.weight > 0.0:
            weight = f.weight * correct(f, model, ph)
            f.weight = weight if tuning.REFUTED**2 < weight < math.inf else 0.0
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
    """The bank's mean, drawn back to the last reading by as much as the move is uncertain."""
    move = square = 0.0
    for place in range(PLACES):
        f = bank.filters[place]
        if f.weight > 0.0:
            move += f.weight * (f.x[READING] - last_reading)
            square += f.weight * ((f.x[READING] - last_reading) ** 2 + abs(f.p[READING, READING]))
    variance = tuning.FORECAST_VARIANCE * max(square - move**2, 0.0)
    return last_reading + (move * move**2 / (move**2 + variance) if move else 0.0)
