"""The bank's turnover: the least likely hypothesis gives way to a copy of the best that believes in a change."""

import math

from phloop.kernels.auto import tuning
from phloop.kernels.auto.bank import Bank, anchor, from_prior, load_size
from phloop.kernels.auto.curve import solutes
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_DILUTION,
    LOG_MIXING,
    LOG_PROBE,
    PH,
    RATE,
    READING,
    THETA,
    Filter,
    Model,
    forget,
    inflate,
    mean_dose,
    rescale,
    theta_variance,
)
from phloop.kernels.auto.tuning import PLACES
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip

STEP = 0  # the load has stepped by a part of itself
LEAP = 1  # or by a part of the pump's range
RAMP = 2  # the load has begun to move, or moves differently
RESTART = 3  # only the present reading and the recent doses are to be believed
BUFFER = 4  # the curve has changed; this and those below can be refuted only while the tank is excited
RETIME = 5  # and so have the dead time, the mixing and the probe
FOULING = 6  # the probe has become much slower, or faster
AFRESH = 7  # not even the curve and the timing are to be believed
CHANGES = (LEAP, RAMP, STEP, RESTART, LEAP, RETIME, STEP, RAMP, LEAP, AFRESH, STEP, BUFFER, FOULING)
GOLDEN = 0.5 * (math.sqrt(5.0) - 1.0)  # its multiples spread evenly over [0, 1)


@kernel
def _make_room(bank: Bank, model: Model) -> int:
    """Drop the least likely of the hypotheses that have had their chance; return an empty place, or -1."""
    while True:
        living, empty, worst = 0, -1, -1
        for place in range(PLACES):
            f = bank.filters[place]
            if f.weight == 0.0:
                empty = place
                continue
            living += 1
            tried = place != bank.best and (f.age > tuning.GRACE * model.lag or f.weight < tuning.REFUTED)
            if tried and (worst < 0 or f.weight < bank.filters[worst].weight):
                worst = place
        if living < tuning.LIVING or worst < 0:
            return empty
        bank.filters[worst].weight = 0.0


@kernel
def _step_load(f: Filter, model: Model, step: float) -> None:
    f.x[RATE] *= 0.5
    rescale(f, RATE, 0.5)
    f.rate_noise *= 0.5**2
    f.p[LOAD, LOAD] += step**2
    if not model.batch:  # in a pipe, a larger load most likely means more flow, and so another delay
        flushed = model.dilution * f.x[DELAY]
        flow_sd = tuning.FLOW_SD * flushed / (1.0 + flushed)
        f.p[DELAY, DELAY] += (flow_sd * f.x[DELAY]) ** 2
        f.p[LOG_DILUTION, LOG_DILUTION] = max(f.p[LOG_DILUTION, LOG_DILUTION], flow_sd**2)


@kernel
def _change_plant(f: Filter, model: Model, change: int, spread: float) -> None:
    f.p[LOAD, LOAD] += ((tuning.LOAD_STEP if change == FOULING else tuning.LOAD_NUDGE) * load_size(f, model)) ** 2
    inflate(f, model, tuning.NEW_LIQUID_SD)
    if change == RETIME:
        f.p[DELAY, DELAY] += (0.5 * tuning.TIMING_SD * (f.x[DELAY] + 1.0)) ** 2
        f.p[LOG_MIXING, LOG_MIXING] += tuning.TIMING_SD**2
        f.p[LOG_PROBE, LOG_PROBE] += (0.5 * tuning.TIMING_SD) ** 2
    elif change == FOULING:
        factor = tuning.FOULING if spread < GOLDEN else 1.0 / tuning.FOULING
        log_probe = clip(f.x[LOG_PROBE] + math.log(factor), model.low[LOG_PROBE], model.high[LOG_PROBE])
        forget(f, LOG_PROBE, log_probe, tuning.LEVEL_SD)
        lead = f.x[PH] - f.x[READING]  # of the tank over the probe: the same slope now means more of it
        f.x[PH] = f.x[READING] + lead * factor
        f.p[PH, PH] += (2.0 * lead) ** 2


@kernel
def _change(bank: Bank, model: Model, error: float) -> int:
    """The next in turn, unless nothing could refute it."""
    change = CHANGES[bank.spawned % len(CHANGES)]
    is_idle = change >= BUFFER and not model.excited
    is_near = change == AFRESH and abs(error) < 2.0 * tuning.SIGNIFICANT_SD * model.noise  # there any curve fits
    return STEP if is_idle or is_near else change


@kernel
def _spawn(bank: Bank, model: Model, place: int, ph: float, setpoint: float) -> None:
    bank.filters[place] = bank.filters[bank.best]
    bank.spawned += 1
    f, change, turn = bank.filters[place], _change(bank, model, ph - setpoint), bank.spawned // len(CHANGES)
    size, spread = load_size(f, model), (turn * GOLDEN) % 1.0
    leap = tuning.LOAD_STEP * model.pump
    if model.batch:
        leap = min(leap, size + tuning.BATCH_DRIFT * f.capacity / model.lag)
    recent_load = mean_dose(model, 0.0, 2.0 * model.lag) / model.throughput if model.throughput > 0.0 else 0.0
    f.weight, f.age = tuning.LOAD_ODDS, 0.0
    if change in (STEP, LEAP):
        _step_load(f, model, leap if change == LEAP else tuning.LOAD_STEP * size)
    elif change == RAMP:
        ramp = tuning.LOAD_RAMP * size / model.lag
        f.p[RATE, RATE] += ramp**2
        f.rate_noise += (tuning.RAMP_NOISE * ramp) ** 2 / model.lag
        f.p[LOAD, LOAD] += (ramp * model.lag) ** 2
    elif change == RESTART:
        anchor(f, model, ph, recent_load, leap)
        inflate(f, model, tuning.NEW_LIQUID_SD)
        f.weight = tuning.LOST_ODDS
    elif change == AFRESH:  # without these, a filter that has talked itself into a wrong curve would never be unseated
        shift = tuning.AFRESH_SHIFT * (2.0 * spread - 1.0)
        level = clip(math.log(solutes(f.x[THETA:], setpoint)) + shift, model.low[THETA], model.high[THETA])
        from_prior(f, model, bank.prior, level, setpoint)
        if turn % 2:
            delay = min(f.x[DELAY] * (2.0 if turn // 2 % 2 else 0.5), model.high[DELAY])
            forget(f, DELAY, delay, tuning.TIMING_SD * (max(delay, f.x[DELAY]) + 1.0))
        anchor(f, model, ph, recent_load, min(leap, 2.0 * size) * math.exp(min(0.5 * shift, 0.0)))
        f.weight, f.age = tuning.LOST_ODDS, -model.lag
    else:
        _change_plant(f, model, change, spread)
        f.weight = tuning.PLANT_ODDS


@kernel
def renew(bank: Bank, model: Model, ph: float, setpoint: float) -> None:
    bank.until_spawn -= 1.0
    if bank.until_spawn > 0.0:
        return
    interval = max(model.lag / tuning.SPAWNS, 1.0)
    bank.until_spawn += interval
    best = bank.filters[bank.best]
    if theta_variance(best, ph) < tuning.LEVEL_SD**2:
        inflate(best, model, tuning.CURVE_NOISE * math.sqrt(interval / model.lag))
    if best.p[LOG_PROBE, LOG_PROBE] < tuning.TIMING_SD**2:
        best.p[LOG_PROBE, LOG_PROBE] += tuning.PROBE_NOISE**2 * interval / model.lag
    place = _make_room(bank, model)
    if place >= 0:
        _spawn(bank, model, place, ph, setpoint)
