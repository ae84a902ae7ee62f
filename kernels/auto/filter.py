# ruff: noqa
# mypy: ignore-errors
"""One extended Kalman filter of the tank. Time is in periods, and doses and loads in mol/L for each period."""

import math
from typing import Annotated

from phloop.kernels.auto.curve import KNOTS, capacity, locate, solutes, titrate
from phloop.kernels.auto.tune import Tune
from phloop.kernels.jit import kernel
from phloop.kernels.law import Pipe, clip, delayed
from phloop.kernels.record import Array, Record

PH, READING, LOAD, LOAD_RATE, MIXED, DELAY, LOG_MIXING, LOG_LAG, LOG_WASH, THETA = range(10)
STATES = THETA + KNOTS


class Filter(Record):
    x: Annotated[Array, STATES]
    p: Annotated[Array, STATES, STATES]
    weight: float
    age: float
    capacity: float


class Model(Record):
    """What all filters share."""

    t: Tune
    kw: float
    horizon: float
    pump: float
    wash: float
    throughput: float
    noise: float
    dosed: Pipe
    prior: Annotated[Array, STATES]
    prior_sd: Annotated[Array, STATES]
    low: Annotated[Array, STATES]
    high: Annotated[Array, STATES]
    shape_: Annotated[Array, KNOTS, KNOTS]
    row: Annotated[Array, STATES]


@kernel
def _become(f: Filter, row: Array, state: int, value: float, gradient: tuple[tuple[int, float], ...]) -> None:
    """Replace one state by a function of the states, and carry the covariance through its gradient."""
    p = f.p
    for j in range(STATES):
        row[j] = 0.0
    for i, slope in gradient:
        for j in range(STATES):
            row[j] += slope * p[i, j]
    variance = 0.0
    for i, slope in gradient:
        variance += slope * row[i]
    for j in range(STATES):
        p[state, j] = row[j]
    for j in range(STATES):
        p[j, state] = row[j]
    p[state, state] = variance
    f.x[state] = value


@kernel
def theta_variance(f: Filter, ph: float) -> float:
    knot, along = locate(ph)
    i, p = THETA + knot, f.p
    return max((1 - along) ** 2 * p[i, i] + 2 * along * (1 - along) * p[i, i + 1] + along**2 * p[i + 1, i + 1], 0.0)


@kernel
def predict(f: Filter, model: Model) -> None:
    x, p, row, t = f.x, f.p, model.row, model.t
    theta = x[THETA:]

    delay = x[DELAY]
    smear = min(t.smear * math.sqrt(max(p[DELAY, DELAY], 0.0)), delay)
    early = delayed(model.dosed, delay - smear) - delayed(model.dosed, delay + 0.5)
    late = delayed(model.dosed, delay + 0.5) - delayed(model.dosed, delay + 1.0 + smear)
    width = smear + 0.5
    arriving, per_delay = (early + late) / (2.0 * width), (late - early) / (width * width)
    mixing = math.exp(x[LOG_MIXING])
    stay = mixing / (1.0 + mixing)
    gap = x[MIXED] - arriving
    gradient3 = (MIXED, stay), (DELAY, (1.0 - stay) * per_delay), (LOG_MIXING, stay * (1.0 - stay) * gap)
    _become(f, row, MIXED, arriving + stay * gap, gradient3)
    p[MIXED, MIXED] += (t.delay_noise * (1.0 - stay) * per_delay) ** 2 * p[DELAY, DELAY]

    wash = model.wash * math.exp(x[LOG_WASH])
    span = 1.0 / (1.0 + 0.5 * wash * model.throughput)
    added = span * (x[MIXED] - model.throughput * x[LOAD])
    before, start = x[PH], capacity(theta, model.kw, x[PH])
    ph = clip(titrate(theta, model.kw, before, start, added), -2.0, 16.0)
    end = f.capacity = capacity(theta, model.kw, ph)
    knot, along = locate(0.5 * (before + ph))
    per_theta = -(ph - before) * solutes(theta, 0.5 * (before + ph)) / end

    lag = math.exp(x[LOG_LAG])
    stay = math.exp(-1.0 / lag)
    late_share = 1.0 - (1.0 - stay) * lag
    per_lag = stay / lag * (x[READING] - before) + (ph - before) * (stay - (1.0 - stay) * lag)
    gradient3 = (READING, stay), (PH, 1.0 - stay - late_share), (LOG_LAG, per_lag)
    _become(f, row, READING, stay * x[READING] + (1.0 - stay - late_share) * before, gradient3)

    gradient5 = (
        (PH, start / end),
        (MIXED, span / end),
        (LOAD, -span * model.throughput / end),
        (THETA + knot, per_theta * (1.0 - along)),
        (THETA + knot + 1, per_theta * along),
    )
    _become(f, row, PH, ph, gradient5)
    p[PH, PH] += (t.step_noise * (ph - before)) ** 2
    _become(f, row, READING, x[READING] + late_share * ph, ((READING, 1.0), (PH, late_share)))

    gradient4 = (
        (LOAD, 1.0 - wash * span * model.throughput),
        (MIXED, wash * span),
        (LOAD_RATE, 1.0),
        (LOG_WASH, wash * added),
    )
    _become(f, row, LOAD, x[LOAD] + wash * added + x[LOAD_RATE], gradient4)
    wander = t.wander_load * abs(x[LOAD]) + t.wander_noise * end * model.noise / model.horizon
    p[LOAD, LOAD] += wander**2 / model.horizon
    if p[PH, PH] > t.cap:
        rescale(f, PH, math.sqrt(t.cap / p[PH, PH]))


@kernel
def rescale(f: Filter, state: int, factor: float) -> None:
    for j in range(STATES):
        f.p[state, j] *= factor
        f.p[j, state] *= factor


@kernel
def forget(f: Filter, state: int, value: float, sd: float) -> None:
    rescale(f, state, 0.0)
    f.x[state], f.p[state, state] = value, sd * sd


@kernel
def correct(f: Filter, model: Model, reading: float) -> float:
    x, p, row, t = f.x, f.p, model.row, model.t
    innovation = reading - x[READING]
    variance = max(p[READING, READING], 0.0) + model.noise**2
    surprise = innovation**2 / variance
    likelihood = (1.0 + surprise / t.dof) ** (-0.5 * (t.dof + 1.0)) / math.sqrt(variance)
    variance *= max(1.0, math.sqrt(surprise) / t.huber)
    scale = 1.0 / math.sqrt(variance)
    for j in range(STATES):
        row[j] = p[READING, j] * scale
    for i in range(STATES):
        x[i] = clip(x[i] + row[i] * scale * innovation, model.low[i], model.high[i])
    for i in range(STATES):
        gain = row[i]
        for j in range(STATES):
            p[i, j] -= gain * row[j]
    return likelihood
