"""What the tank will need when a dose given now arrives, as the hypotheses see it. Base is positive."""

import math
from typing import NamedTuple

from phloop.kernels.auto import tuning
from phloop.kernels.auto.bank import Bank
from phloop.kernels.auto.curve import base_needed, capacity
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_DILUTION,
    LOG_MIXING,
    LOG_PROBE,
    MIXED,
    PH,
    RATE,
    THETA,
    Filter,
    Model,
    dosed_until,
)
from phloop.kernels.auto.tuning import PLACES
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip


class Need(NamedTuple):
    load: float  # the dose that will hold the target
    deficit: float  # mol/L, if the load goes on and once the doses on their way have arrived
    lag: float  # the apparent dead time, as estimated
    dilution: float  # tank volumes that flow through in a period
    flushed: float  # and while a dose is on its way; above 1 the tank is little more than a pipe
    capacity: float  # at the target


@kernel
def _need_of(f: Filter, model: Model, target: float) -> Need:
    x = f.x
    gap = base_needed(x[THETA:], model.kw, x[PH], target)
    dilution, mixing = model.dilution * math.exp(x[LOG_DILUTION]) * model.throughput, math.exp(x[LOG_MIXING])
    ahead, rate, load = x[DELAY] + mixing, model.throughput * x[RATE], model.throughput * x[LOAD]
    on_its_way = dosed_until(model, 0.0) - dosed_until(model, x[DELAY]) + mixing * x[MIXED]
    deficit = gap + (ahead * (load + 0.5 * ahead * rate) - on_its_way) / (1.0 + 0.5 * dilution * ahead)
    load_then = clip(load + dilution * gap + (ahead + 0.5) * rate, -2.0 * model.pump, 2.0 * model.pump)
    # A filter that has lost the delay would make the loop oscillate, so it is not believed below half the lag.
    lag = max(ahead + math.exp(x[LOG_PROBE]) + 1.0, 0.5 * model.lag)
    flushed = max(dilution * ahead, 0.5 * model.dilution * model.throughput * model.lag)
    return Need(load_then, deficit, lag, dilution, flushed, capacity(x[THETA:], model.kw, target))


@kernel
def vote(bank: Bank, model: Model, target: float) -> Need:
    """A wrong dose moves pH most where the buffer is weakest, so the hypotheses that believe in little count more."""
    load = deficit = lag = dilution = flushed = weights = votes = 0.0
    for place in range(PLACES):
        f = bank.filters[place]
        if f.weight > math.sqrt(tuning.REFUTED):
            need = _need_of(f, model, target)
            share = f.weight / need.capacity
            load += share * need.load
            deficit += share * need.deficit
            lag += share * need.lag
            dilution += share * need.dilution
            flushed += share * need.flushed
            weights, votes = weights + f.weight, votes + share
    return Need(load / votes, deficit / votes, lag / votes, dilution / votes, flushed / votes, weights / votes)
