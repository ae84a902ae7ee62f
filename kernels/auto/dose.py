"""What each filter would dose, and their vote."""

import math

from phloop.kernels.auto import design
from phloop.kernels.auto.bank import PLACES, Bank
from phloop.kernels.auto.curve import base_needed, capacity
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_LAG,
    LOG_MIXING,
    LOG_WASH,
    MIXED,
    PH,
    RATE,
    THETA,
    Filter,
    Model,
    dosed_until,
    theta_variance,
)
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip

LEAST_VOTER = 1e-4  # weight


@kernel
def wanted(f: Filter, model: Model, target: float, owed: float) -> float:
    """The load, and a correction for what will still be lacking when a dose given now arrives.

    `owed` is a dose that a missed reading held back: it is made up at once, not eased in.
    """
    x = f.x
    doubt = max(theta_variance(f, target), theta_variance(f, 0.5 * (target + x[PH])))
    lacking = base_needed(x[THETA:], model.kw, x[PH], target) * math.exp(-design.SHRINKAGE * doubt)
    wash, mixing = model.wash * math.exp(x[LOG_WASH]) * model.throughput, math.exp(x[LOG_MIXING])
    ahead, rate = x[DELAY] + mixing, model.throughput * x[RATE]
    load = model.throughput * x[LOAD]
    on_its_way = dosed_until(model, 0.0) - dosed_until(model, x[DELAY]) + mixing * x[MIXED] + owed
    lacking_then = lacking + (ahead * (load + 0.5 * ahead * rate) - on_its_way) / (1.0 + 0.5 * wash * ahead)
    load_then = load + wash * lacking + (ahead + 0.5) * rate
    response = design.RESPONSE * (x[DELAY] + math.exp(x[LOG_LAG]) + 1.0 + design.RESPONSE_MIXING * mixing)
    response = max(response * (1.0 + design.RESPONSE_DOUBT * math.sqrt(doubt)), design.LEAST_RESPONSE)
    return load_then + owed + lacking_then * max(1.0 / response - wash, 0.0)


@kernel
def vote(bank: Bank, model: Model, target: float, owed: float) -> float:
    """A wrong dose moves pH most where the buffer is weakest, so the filters that believe in little count more."""
    total, votes, most = 0.0, 0.0, design.MOST_VOTE * model.pump
    for place in range(PLACES):
        f = bank.filters[place]
        if f.weight > LEAST_VOTER:
            share = f.weight / capacity(f.x[THETA:], model.kw, target)
            total += share * clip(wanted(f, model, target, owed), -most, most)
            votes += share
    return total / votes
