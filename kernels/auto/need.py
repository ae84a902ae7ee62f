"""What the tank will need when a dose given now arrives, as the filters see it. Base is positive."""

import math
from typing import NamedTuple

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
from phloop.kernels.chemistry import LN10
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip

LEAST_VOTER = 1e-4  # weight


class Need(NamedTuple):
    load: float  # the dose that will hold the target
    lacking: float  # mol/L, if the load goes on and once the doses on their way have arrived
    gap: float  # mol/L between the present pH and the target
    ahead: float  # periods from a dose to its effect
    pace: float  # and to its reading
    wash: float  # tank volumes that flow through in a period
    flushed: float  # and while a dose is on its way; above 1 the tank is little more than a pipe
    capacity: float  # at the target


@kernel
def _need_of(f: Filter, model: Model, target: float) -> Need:
    x = f.x
    doubt = max(theta_variance(f, target), theta_variance(f, 0.5 * (target + x[PH])))
    gap = base_needed(x[THETA:], model.kw, x[PH], target) * math.exp(-design.SHRINKAGE * doubt)
    if model.batch and not model.escapes and model.side * gap > 0.0:
        # No mixture loses its buffering faster than tenfold for each pH, so this much is lacking on any curve.
        surely = -f.capacity * math.expm1(-LN10 * abs(target - x[PH])) / LN10
        if surely < abs(gap):
            gap *= (surely / abs(gap)) ** min(theta_variance(f, target) / design.KNOWN_SD, 1.0)
    wash, mixing = model.wash * math.exp(x[LOG_WASH]) * model.throughput, math.exp(x[LOG_MIXING])
    ahead, rate, load = x[DELAY] + mixing, model.throughput * x[RATE], model.throughput * x[LOAD]
    on_its_way = dosed_until(model, 0.0) - dosed_until(model, x[DELAY]) + mixing * x[MIXED]
    lacking = gap + (ahead * (load + 0.5 * ahead * rate) - on_its_way) / (1.0 + 0.5 * wash * ahead)
    there = capacity(x[THETA:], model.kw, target)
    if model.escapes:  # some is lost on its way to the probe, so the tank as a whole holds more than is read
        lacking -= clip(0.7 * ahead * load, -design.MOST_GRADIENT * there, design.MOST_GRADIENT * there)
    load_then = clip(load + wash * gap + (ahead + 0.5) * rate, -2.0 * model.pump, 2.0 * model.pump)
    # A filter that has lost the delay would drive the loop into a swing, so it is not believed below half the horizon.
    pace = max(ahead + math.exp(x[LOG_LAG]) + 1.0, 0.5 * model.horizon)
    flushed = max(wash * ahead, 0.5 * model.wash * model.throughput * model.horizon)
    return Need(load_then, lacking, gap, ahead, pace, wash, flushed, there)


@kernel
def vote(bank: Bank, model: Model, target: float) -> Need:
    """A wrong dose moves pH most where the buffer is weakest, so the filters that believe in little count more."""
    load = lacking = gap = ahead = pace = wash = flushed = weights = votes = 0.0
    for place in range(PLACES):
        f = bank.filters[place]
        if f.weight > LEAST_VOTER:
            need = _need_of(f, model, target)
            share = f.weight / need.capacity
            load += share * need.load
            lacking += share * need.lacking
            gap += share * need.gap
            ahead += share * need.ahead
            pace += share * need.pace
            wash += share * need.wash
            flushed += share * need.flushed
            weights, votes = weights + f.weight, votes + share
    each = 1.0 / votes
    load, lacking, gap = load * each, lacking * each, gap * each
    return Need(load, lacking, gap, ahead * each, pace * each, wash * each, flushed * each, weights * each)


@kernel
def less(need: Need, load: float, lacking: float) -> Need:
    load, lacking = need.load - load, need.lacking - lacking
    return Need(load, lacking, need.gap, need.ahead, need.pace, need.wash, need.flushed, need.capacity)
