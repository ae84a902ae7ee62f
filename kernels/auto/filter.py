"""One extended Kalman filter of the tank. Time is in periods; doses and loads are in mol/L for each period.

    mixed'   = mixed + (dose(now - delay) - mixed) / (1 + mixing)
    added    = mixed - throughput load
    ph'      = ph, titrated with `added` along the curve theta
    reading' = reading + (ph - reading) / probe
    load'    = load + dilution added + rate

`load` is the dose that holds the tank at its present pH, so nothing here depends on the setpoint.
"""

import math
from typing import Annotated

from phloop.kernels.auto import tuning
from phloop.kernels.auto.curve import KNOTS, capacity, locate, solutes, titrate
from phloop.kernels.jit import kernel
from phloop.kernels.law import PIPE_SLOTS, Pipe, clip, delayed, push, pushed
from phloop.kernels.record import Array, Record

PH, READING, LOAD, RATE, MIXED, DELAY, LOG_MIXING, LOG_PROBE, LOG_DILUTION, THETA = range(10)
STATES = THETA + KNOTS


class Filter(Record):
    x: Annotated[Array, STATES]
    p: Annotated[Array, STATES, STATES]
    states: int  # STATES; LLVM vectorises a loop with a variable bound, but only unrolls one with a constant
    capacity: float  # at x[PH]
    weight: float  # zero for an empty place in the bank
    age: float
    rate_noise: float  # the variance that the load's rate gains in each period


class Model(Record):
    """What all filters share."""

    kw: float
    batch: bool
    side: float  # 1 with only a base pump, -1 with only an acid pump, 0 with both
    escapes: bool  # the reagent is a gas
    undoing: float  # the drift, in pH for each period, that soon undoes an overshoot
    told_lag: float  # the apparent dead time, by the rig file
    lag: float  # and as a step test has measured it
    pump: float  # the larger pump's full dose
    dilution: float  # tank volumes that flow through in a period
    throughput: float  # the feed's flow, over the rig file's figure
    noise: float  # of a reading
    excited: float  # 1, or 0 in a long quiet, when nothing is learned of the plant
    running: float  # the dose that is taken to have run before the start
    dosed: Pipe  # the delay line: a running total of the doses, less that
    low: Annotated[Array, STATES]
    high: Annotated[Array, STATES]
    correlation: Annotated[Array, KNOTS, KNOTS]  # between the knots of the curve
    row: Annotated[Array, STATES]  # scratch


@kernel
def record_dose(model: Model, dose: float) -> None:
    push(model.dosed, pushed(model.dosed, 0) + dose - model.running)


@kernel
def dosed_until(model: Model, periods_ago: float) -> float:
    """The total so far, from an origin that only differences remove."""
    ago = min(periods_ago, PIPE_SLOTS - 2.0) if periods_ago > 0.0 else 0.0
    return delayed(model.dosed, ago) - ago * model.running


@kernel
def mean_dose(model: Model, newest: float, oldest: float) -> float:
    """Between so many periods ago."""
    return (dosed_until(model, newest) - dosed_until(model, oldest)) / (oldest - newest)


@kernel
def total_lag(x: Array) -> float:
    """The apparent dead time of a state."""
    return float(x[DELAY] + math.exp(x[LOG_MIXING]) + math.exp(x[LOG_PROBE]) + 1.0)


@kernel
def theta_variance(f: Filter, ph: float) -> float:
    knot, along = locate(ph)
    i, p, rest = THETA + knot, f.p, 1.0 - along
    return max(rest * rest * p[i, i] + 2.0 * rest * along * p[i, i + 1] + along * along * p[i + 1, i + 1], 0.0)


@kernel
def shape_sd(f: Filter, one_ph: float, other_ph: float) -> float:
    """Of the logarithm of the ratio between the capacities there, by the nearest knots."""
    (i, along_i), (j, along_j) = locate(one_ph), locate(other_ph)
    i, j = THETA + i + (along_i > 0.5), THETA + j + (along_j > 0.5)
    return math.sqrt(abs(f.p[i, i] + f.p[j, j] - 2.0 * f.p[i, j]))


@kernel
def rescale(f: Filter, state: int, factor: float) -> None:
    """Multiply a state's standard deviation, and keep its correlations."""
    for j in range(f.states):
        f.p[state, j] *= factor
        f.p[j, state] *= factor


@kernel
def forget(f: Filter, state: int, value: float, sd: float) -> None:
    rescale(f, state, 0.0)
    f.x[state], f.p[state, state] = value, sd * sd


@kernel
def inflate(f: Filter, model: Model, sd: float) -> None:
    """Covariance inflation: allow that the curve's level has changed by `sd`, and its shape by half as much."""
    for i in range(THETA, f.states):
        for j in range(THETA, f.states):
            f.p[i, j] += sd * sd + (0.5 * sd) ** 2 * model.correlation[i - THETA, j - THETA]
    for i in range(THETA, f.states):
        if f.p[i, i] > tuning.MOST_CURVE_VARIANCE:
            rescale(f, i, math.sqrt(tuning.MOST_CURVE_VARIANCE / f.p[i, i]))


@kernel
def _become(f: Filter, row: Array, state: int, value: float, gradient: tuple[tuple[int, float], ...]) -> None:
    """Replace one state by a function of a few, and carry the covariance through that function's gradient."""
    for j in range(f.states):
        covariance = 0.0
        for i, slope in gradient:
            covariance += slope * f.p[i, j]
        row[j] = covariance
    variance = 0.0
    for i, slope in gradient:
        variance += slope * row[i]
    for j in range(f.states):
        f.p[state, j] = f.p[j, state] = row[j]
    f.x[state], f.p[state, state] = value, variance


@kernel
def _mix(f: Filter, model: Model) -> None:
    """The dose is averaged over the delay's own uncertainty, so that a step in it still gives a useful gradient."""
    delay, variance = f.x[DELAY] + 0.5, max(f.p[DELAY, DELAY], 0.0)
    width = min(math.sqrt(variance) + 0.5, delay)
    arriving = (dosed_until(model, delay - width) - dosed_until(model, delay + width)) / (2.0 * width)
    reach = max(width, 1.0)
    middle = max(delay, reach)
    bend = 2.0 * dosed_until(model, middle) - dosed_until(model, middle - reach) - dosed_until(model, middle + reach)
    enters = 1.0 / (1.0 + math.exp(f.x[LOG_MIXING]))
    change = enters * (arriving - f.x[MIXED])
    per_delay = model.excited * enters * bend / (reach * reach)
    gradient = (MIXED, 1.0 - enters), (DELAY, per_delay), (LOG_MIXING, model.excited * (enters - 1.0) * change)
    _become(f, model.row, MIXED, f.x[MIXED] + change, gradient)
    f.p[MIXED, MIXED] += (tuning.DELAY_NOISE * per_delay) ** 2 * variance + (tuning.MODEL_ERROR * change) ** 2


@kernel
def _react(f: Filter, model: Model, share: float) -> float:
    """Move pH along the curve by `share` of the dose less the load; return the mol/L added."""
    theta, before = f.x[THETA:], f.x[PH]
    added = share * (f.x[MIXED] - model.throughput * f.x[LOAD])
    start = capacity(theta, model.kw, before)
    ph = clip(titrate(theta, model.kw, before, start, added), model.low[PH], model.high[PH])
    f.capacity = capacity(theta, model.kw, ph)
    gain, midway = 1.0 / f.capacity, 0.5 * (before + ph)
    knot, along = locate(midway)
    per_theta = model.excited * gain * (before - ph) * solutes(theta, midway)
    gradient = (
        (PH, gain * start),
        (MIXED, gain * share),
        (LOAD, -gain * share * model.throughput),
        (THETA + knot, per_theta * (1.0 - along)),
        (THETA + knot + 1, per_theta * along),
    )
    _become(f, model.row, PH, ph, gradient)
    f.p[PH, PH] += (tuning.MODEL_ERROR * (ph - before)) ** 2 * model.lag  # the error lasts for a lag
    if f.p[PH, PH] > 1.0:  # no tangent holds further
        rescale(f, PH, 1.0 / math.sqrt(f.p[PH, PH]))
    return added


@kernel
def predict(f: Filter, model: Model) -> None:
    x, row = f.x, model.row
    _mix(f, model)

    # The probe follows a pH that moves in a straight line: the old pH's part comes first, the new one's after.
    lag, before = math.exp(x[LOG_PROBE]), x[PH]
    stays = math.exp(-1.0 / lag)
    of_new = 1.0 - (1.0 - stays) * lag
    of_old, per_lag = 1.0 - stays - of_new, model.excited * stays / lag * (x[READING] - before)
    gradient = (READING, stays), (PH, of_old), (LOG_PROBE, per_lag)
    _become(f, row, READING, stays * x[READING] + of_old * before, gradient)
    dilution = model.dilution * math.exp(x[LOG_DILUTION])
    share = 1.0 / (1.0 + 0.5 * dilution * model.throughput)  # the rest flows out within the period
    added = _react(f, model, share)
    gradient = (READING, 1.0), (PH, of_new), (LOG_PROBE, model.excited * of_old * (before - x[PH]))
    _become(f, row, READING, x[READING] + of_new * x[PH], gradient)

    by_load = (
        (LOAD, 1.0 - dilution * share * model.throughput),
        (MIXED, dilution * share),
        (RATE, 1.0),
        (LOG_DILUTION, model.excited * dilution * added),
    )
    _become(f, row, LOAD, x[LOAD] + dilution * added + x[RATE], by_load)
    f.p[LOAD, LOAD] += (tuning.LOAD_NOISE * f.capacity * model.noise) ** 2 / model.lag**3
    f.p[RATE, RATE] += f.rate_noise
    f.rate_noise *= 1.0 - tuning.CALMING / model.lag


@kernel
def correct(f: Filter, model: Model, reading: float) -> float:
    """The Kalman update. Returns the reading's likelihood under Student's t."""
    x, p, row = f.x, f.p, model.row
    innovation, variance = reading - x[READING], max(p[READING, READING], 0.0) + model.noise**2
    tail = 1.0 + innovation**2 / (tuning.DEGREES_OF_FREEDOM * variance)
    likelihood = 1.0 / (tail ** ((tuning.DEGREES_OF_FREEDOM + 1) // 2) * math.sqrt(variance))

    # The tangent fails over a large innovation, so that is blamed on the pH itself rather than on what was learned.
    # So is any at all where the lag is hardly a period, as there is no time to wait for a second reading.
    beyond_noise = max(abs(innovation) - 2.0 * model.noise, 0.0)
    bend = (beyond_noise * clip(beyond_noise, 1.0 / model.lag**2, 1.0)) ** 2
    p[PH, PH] += bend
    p[READING, READING] += bend
    p[PH, READING] = p[READING, PH] = p[PH, READING] + bend
    variance += bend
    variance = max(variance, abs(innovation) * math.sqrt(variance) / tuning.SMALL_SD)  # Huber's damping

    scale = 1.0 / math.sqrt(variance)
    for j in range(f.states):
        row[j] = p[READING, j] * scale
    for i in range(f.states):
        x[i] = clip(x[i] + row[i] * scale * innovation, model.low[i], model.high[i])
    if x[LOAD] == 0.0 and model.side * x[RATE] < 0.0:  # or it would pin the load to its bound for good
        x[RATE] *= 1.0 - 1.0 / model.lag
    for i in range(f.states):
        gain = row[i]
        for j in range(f.states):
            p[i, j] -= gain * row[j]
    return likelihood
