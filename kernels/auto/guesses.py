"""The filters with which the bank starts, and the one that it is given once the timing has been measured."""

import math

from phloop.kernels.auto import design
from phloop.kernels.auto.bank import PLACES, Bank, anchor, from_prior, load_size
from phloop.kernels.auto.curve import base_needed, capacity, water_capacity
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_LAG,
    LOG_MIXING,
    PH,
    THETA,
    Filter,
    Model,
    forget,
    loosen,
    mean_dose,
)
from phloop.kernels.jit import kernel
from phloop.kernels.law import PIPE_SLOTS, clip

LEVELS, KINDS = 8, 4
GUESSES = LEVELS * KINDS
AS_REMEMBERED, CHANGED_SINCE = GUESSES, GUESSES + 1  # places
AS_TOLD, RUNNING_AWAY, SLOWLY_MIXED, TOLD_IS_MIXING = range(KINDS)


@kernel
def _guess(bank: Bank, model: Model, place: int, ph: float, load: float, is_steady: bool) -> None:
    """One filter cannot doubt a capacity ten-thousandfold, so each takes one level and one kind of tank."""
    lowest, highest, kind = math.log(0.25 * design.WEAKEST), math.log(design.STRONGEST), place % KINDS
    level = lowest + (highest - lowest) * (place // KINDS) / (LEVELS - 1)
    middle, by_pump = 0.5 * (lowest + highest), math.log(0.5 * model.pump * model.horizon)
    likeliest = clip(middle + design.PUMP_SHARE * (by_pump - middle), lowest, highest)
    f = from_prior(bank, place, level, 7.0)
    f.weight = math.exp(-0.5 * ((level - likeliest) / design.CAPACITY_SPREAD) ** 2)
    # A tank that is flushed within a horizon is always at rest.
    drift = design.BATCH_DRIFT if model.batch else design.FLOWING_DRIFT * math.exp(-model.wash * model.horizon)
    if kind == RUNNING_AWAY:
        drift /= design.ODD_GUESS
        f.weight *= design.ODD_GUESS**2
    elif kind != AS_TOLD:
        told = f.x[DELAY] + 0.5
        if kind == TOLD_IS_MIXING:
            forget(f, DELAY, 0.3 * told, 0.2 * told)
        mixing = 0.7 * told if kind == TOLD_IS_MIXING else 2.0 * model.horizon
        forget(f, LOG_MIXING, math.log(mixing), design.MIXING_SD)
        f.weight *= design.ODD_GUESS
    load_sd = min(design.JUMP * model.pump, drift * capacity(f.x[THETA:], model.kw, ph) / model.horizon)
    if load == 0.0 and not model.batch:
        load = design.JUMP * model.side * load_sd  # a feed needs the pump that it was given
    elif load != 0.0 and is_steady and kind != RUNNING_AWAY:
        load_sd *= design.ODD_GUESS
    anchor(f, model, ph, load, load_sd)


@kernel
def start(bank: Bank, model: Model, ph: float, running: float, is_steady: bool) -> float:
    """Fill the bank afresh, and return the load that it expects: the dose found `running`, or else the last known."""
    memory, load = bank.memory, running / max(model.throughput, 0.2)
    if memory.weight > 0.0 and running == 0.0:
        load = memory.x[LOAD] + model.wash * base_needed(memory.x[THETA:], model.kw, memory.x[PH], ph)
    bank.best, bank.settled = GUESSES // 2, 0.0
    for place in range(PLACES):
        f = bank.filters[place]
        f.weight = 0.0
        if place < GUESSES:
            _guess(bank, model, place, ph, load, is_steady)
        elif place in (AS_REMEMBERED, CHANGED_SINCE) and memory.weight > 0.0:
            bank.filters[place], changed = memory, place == CHANGED_SINCE
            sd = math.sqrt(max(f.p[LOAD, LOAD], 0.0)) + (1.0 if changed else 0.1) * load_size(f, model)
            anchor(f, model, ph, load, sd)
            loosen(f, model, design.LOOSENING if changed else design.JUMP_LOOSENING)
            f.weight, bank.best = design.ODD_GUESS**-2, AS_REMEMBERED
        f.age = -design.SETTLED * model.horizon
    return load * model.throughput


@kernel
def expect_timing(bank: Bank, model: Model, delay: float, mixing: float) -> None:
    """Put a measured delay and mixing, the probe's lag included, in the place of the rig file's figures."""
    prior, total = bank.prior, delay + mixing
    lag, delay = min(model.told_lag, 0.5 * mixing), min(delay, PIPE_SLOTS / 2)
    measured = delay + 0.5 * (mixing + lag) + 1.0
    # One test at one flow does not prove that the tank is always that quick.
    model.horizon = max(measured, math.sqrt(measured * (model.told_delay + model.told_lag + 1.0)))
    forget(prior, DELAY, delay, design.TIMING_SD * delay + 0.3)
    forget(prior, LOG_MIXING, math.log(total - delay - lag), design.TIMING_SD)
    prior.x[LOG_LAG] = max(math.log(lag), model.low[LOG_LAG])
    model.high[DELAY] = min(design.MOST_LATE * model.horizon, PIPE_SLOTS / 2)
    model.high[LOG_MIXING] = math.log(design.MOST_LATE * model.horizon)


@kernel
def _lateness(f: Filter) -> float:
    return float(f.x[DELAY] + math.exp(f.x[LOG_MIXING]) + math.exp(f.x[LOG_LAG]) + 1.0)


@kernel
def adopt(bank: Bank, model: Model, ph: float, measured_capacity: float) -> None:
    """Drop the filters that the survey has refuted, and add one that starts from what it found.

    A load can only have hidden some of the test's effect, so a weaker buffer is not refuted.
    """
    late, margin, least = _lateness(bank.prior), math.exp(design.KNOWN_SD), 0
    for place in range(PLACES):
        f = bank.filters[place]
        mistimed = model.batch and not late / margin < _lateness(f) < late * margin
        if mistimed or f.capacity > margin * measured_capacity:
            f.weight = 0.0
        if f.weight < bank.filters[least].weight:
            least = place
    solutes = max(measured_capacity - water_capacity(model.kw, ph), 0.1 * min(measured_capacity, design.WEAKEST))
    f = from_prior(bank, least, clip(math.log(solutes), model.low[THETA], model.high[THETA]), ph)
    load = 0.0 if model.batch else mean_dose(model, late, 2.0 * late)
    anchor(f, model, ph, load, design.JUMP * abs(load) + design.BATCH_DRIFT * measured_capacity / late)
    f.weight, f.age, bank.best, bank.settled = 1.0, -design.SETTLED * model.horizon, least, 0.0
