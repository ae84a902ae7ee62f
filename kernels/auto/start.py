"""The hypotheses with which the bank starts, and the one that a step test adds."""

import math

from phloop.kernels.auto import tuning
from phloop.kernels.auto.bank import Bank, anchor, from_estimate, from_prior, load_size
from phloop.kernels.auto.curve import MOST_SOLUTES, base_needed, capacity, water_capacity
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_MIXING,
    LOG_PROBE,
    PH,
    THETA,
    Filter,
    Model,
    forget,
    mean_dose,
    total_lag,
)
from phloop.kernels.auto.tuning import PLACES
from phloop.kernels.jit import kernel
from phloop.kernels.law import PIPE_SLOTS, clip

NEUTRAL = 7.0
REMEMBERED = PLACES - 1  # the place of the memory, where there is one


@kernel
def _guess(f: Filter, bank: Bank, model: Model, place: int, ph: float, load: float, is_held: bool) -> None:
    """One filter cannot doubt a capacity ten-thousandfold, so each takes one level, well or poorly stirred."""
    lowest, highest = math.log(tuning.LOWEST_GUESS), math.log(tuning.HIGHEST_GUESS)
    is_timed = bank.prior.sd[LOG_MIXING] < tuning.MIXING_SD
    level = lowest + (highest - lowest) * (place / (PLACES - 2) if is_timed else (place // 2) / (PLACES // 2 - 1))
    from_prior(f, model, bank.prior, level, NEUTRAL)
    f.weight = math.exp(-0.5 * ((level - 0.5 * (lowest + highest)) / tuning.GUESS_SD) ** 2)
    if place % 2 and not is_timed:
        forget(f, LOG_MIXING, math.log(tuning.SLOW_MIXING * model.lag), tuning.MIXING_SD)
        f.weight *= tuning.SLOW_ODDS
    # A tank that is flushed within a lag is always at rest.
    drift = tuning.BATCH_DRIFT if model.batch else tuning.STREAM_DRIFT * math.exp(-model.dilution * model.lag)
    load_sd = min(tuning.LOAD_STEP * model.pump, drift * capacity(f.x[THETA:], model.kw, ph) / model.lag)
    if load != 0.0 and is_held:
        load_sd *= tuning.LOAD_NUDGE
    elif load == 0.0 and not model.batch:
        load = tuning.LOAD_STEP * model.side * load_sd  # a feed needs the pump that it was given
    anchor(f, model, ph, load, load_sd)


@kernel
def seed(bank: Bank, model: Model, ph: float, running: float, is_held: bool) -> None:
    """Fill the bank afresh, for a tank that has been given the dose `running`."""
    memory, load = bank.memory, running / model.throughput if model.throughput > 0.0 else 0.0
    bank.best = PLACES // 2
    for place in range(PLACES):
        f = bank.filters[place]
        _guess(f, bank, model, place, ph, load, is_held)
        f.age = -tuning.PROBATION * model.lag
    if memory.exists:
        f = bank.filters[REMEMBERED]
        from_estimate(f, model, memory)
        if running == 0.0:
            load = memory.x[LOAD] + model.dilution * base_needed(memory.x[THETA:], model.kw, memory.x[PH], ph)
        anchor(f, model, ph, load, memory.sd[LOAD] + tuning.LOAD_STEP * load_size(f, model))
        f.weight, bank.best = tuning.MEMORY_ODDS, REMEMBERED


@kernel
def expect_timing(bank: Bank, model: Model, delay: float, mixing: float) -> None:
    """Put a measured delay and mixing, the probe's lag included, in the place of the rig file's figures."""
    prior = bank.prior
    probe, delay = min(math.exp(prior.x[LOG_PROBE]), 0.5 * mixing), min(delay, PIPE_SLOTS / 2)
    measured = delay + 0.5 * (mixing + probe) + 1.0
    model.lag = max(measured, math.sqrt(measured * model.told_lag))  # one test does not prove it always that quick
    prior.x[DELAY], prior.sd[DELAY] = delay, tuning.TIMING_SD * (delay + 1.0)
    prior.x[LOG_MIXING], prior.sd[LOG_MIXING] = math.log(mixing - probe), tuning.TIMING_SD
    prior.x[LOG_PROBE] = max(math.log(probe), model.low[LOG_PROBE])
    model.high[DELAY] = min(tuning.MOST_OFF * model.lag, PIPE_SLOTS / 2)
    model.high[LOG_MIXING] = math.log(tuning.MOST_OFF * model.lag)


@kernel
def adopt(bank: Bank, model: Model, ph: float, measured_capacity: float) -> None:
    """Drop the hypotheses that a step test has refuted, and add one that starts from what it found.

    A load can only have hidden some of the test's effect, so a weaker buffer is not refuted.
    """
    late = total_lag(bank.prior.x)
    margin, least = math.exp(tuning.LEVEL_SD), 0
    for place in range(PLACES):
        f = bank.filters[place]
        own = total_lag(f.x)
        if (model.batch and not late / margin < own < late * margin) or f.capacity > margin * measured_capacity:
            f.weight = 0.0
        if f.weight < bank.filters[least].weight:
            least = place
    f = bank.filters[least]
    solutes = clip(measured_capacity - water_capacity(model.kw, ph), tuning.LOWEST_GUESS, MOST_SOLUTES)
    from_prior(f, model, bank.prior, math.log(solutes), ph)
    load = 0.0 if model.batch else mean_dose(model, late, 2.0 * late)
    anchor(f, model, ph, load, tuning.LOAD_STEP * abs(load) + tuning.BATCH_DRIFT * measured_capacity / late)
    f.weight, f.age, bank.best = 1.0, -tuning.PROBATION * model.lag, least
