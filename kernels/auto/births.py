"""The bank's turnover: the least likely filter gives way to a copy of the best that believes in a change."""

import math

from phloop.kernels.auto import design
from phloop.kernels.auto.bank import PLACES, Bank, anchor, from_prior, load_size
from phloop.kernels.auto.curve import capacity, solutes
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_LAG,
    LOG_MIXING,
    LOG_WASH,
    MIXED,
    PH,
    RATE,
    READING,
    THETA,
    Filter,
    Model,
    forget,
    loosen,
    mean_dose,
    rescale,
    theta_variance,
)
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip

LIVING = 10  # once the start has been decided
REFUTED = 1e-7  # weight

# The stories with which filters are born
JUMP = 0  # the load has stepped by a part of itself
LEAP = 1  # or by a part of the pump's range
RAMP = 2  # the load has begun to move, or moves differently
BUFFER = 3  # the curve has changed
RETIME = 4  # and so have the dead time, the mixing and the probe
FOULING = 5  # the probe has become much slower, or faster
RESTART = 6  # only the present reading and the recent doses are to be believed
REBIRTH = 7  # nor even the curve and the timing
SLUG = 8  # something was poured into a batch, and is mixing in
STORIES = (LEAP, RAMP, JUMP, RESTART, LEAP, RETIME, SLUG, RAMP, LEAP, REBIRTH, JUMP, BUFFER, FOULING)
SHIFTS = (-2.0, 1.5, -1.0, 3.0, -3.5, 1.0)  # of a reborn curve's level
AS_EXPECTED, AS_TOLD, SOONER, LATER, SLOWLY_MIXED, TIMINGS = range(6)  # of a reborn filter
SETTLING, UPHEAVAL = 15.0, 10.0  # horizons; a factor on the capacity


@kernel
def _make_room(bank: Bank, model: Model) -> int:
    """Drop the least likely of the filters that have had their chance; return an empty place, or -1."""
    while True:
        living, empty, worst = 0, -1, -1
        for place in range(PLACES):
            f = bank.filters[place]
            if f.weight == 0.0:
                empty = place
                continue
            living += 1
            tried = place != bank.best and (f.age > design.GRACE * model.horizon or f.weight < REFUTED)
            if tried and (worst < 0 or f.weight < bank.filters[worst].weight):
                worst = place
        if living < LIVING or worst < 0:
            return empty
        bank.filters[worst].weight = 0.0


@kernel
def _step_load(f: Filter, model: Model, step: float) -> None:
    f.x[RATE] *= 0.5
    rescale(f, RATE, 0.5)
    f.unrest *= 0.25
    f.p[LOAD, LOAD] += step**2
    loosen(f, model, design.JUMP_LOOSENING)
    if not model.batch:  # in a pipe, a larger load most likely means more flow, and so a shorter delay
        flushed = model.wash * f.x[DELAY]
        flow_sd = design.FLOW_SD * flushed / (1.0 + flushed)
        f.p[DELAY, DELAY] += (flow_sd * f.x[DELAY]) ** 2
        f.p[LOAD, DELAY] -= 0.8 * flow_sd * f.x[DELAY] * math.copysign(step, f.x[LOAD])
        f.p[DELAY, LOAD] = f.p[LOAD, DELAY]
        f.p[LOG_WASH, LOG_WASH] = max(f.p[LOG_WASH, LOG_WASH], flow_sd**2)


@kernel
def _foul(f: Filter, model: Model, factor: float) -> None:
    log_lag = clip(f.x[LOG_LAG] + math.log(factor), model.low[LOG_LAG], model.high[LOG_LAG])
    forget(f, LOG_LAG, log_lag, design.KNOWN_SD)
    lead = f.x[PH] - f.x[READING]  # of the tank over the probe: the same slope now means more of it
    f.x[PH] = f.x[READING] + lead * factor
    f.p[PH, PH] += (2.0 * lead) ** 2
    f.p[LOAD, LOAD] += (design.JUMP * load_size(f, model)) ** 2
    loosen(f, model, design.LOOSENING)


@kernel
def _retime(f: Filter, model: Model, timing: int) -> None:
    if timing == SLOWLY_MIXED:
        forget(f, LOG_MIXING, math.log(2.0 * model.horizon), design.KNOWN_SD)
    elif timing != AS_EXPECTED:
        delay = model.told_delay if timing == AS_TOLD else f.x[DELAY] * (0.4 if timing == SOONER else 2.0)
        forget(f, DELAY, min(delay, model.high[DELAY]), design.TIMING_SD * max(delay, f.x[DELAY]) + 0.3)


@kernel
def _story(bank: Bank, model: Model, shift: float, error: float) -> int:
    """The next in turn, unless nothing could refute it."""
    story = STORIES[bank.births % len(STORIES)]
    if not model.lively and story in (BUFFER, RETIME, FOULING, REBIRTH):
        return JUMP
    # Near the setpoint any curve fits, "doses do nothing" above all. One that is wrong shows as a large error.
    if story == REBIRTH and abs(error) < (3.0 if shift > 0.0 else 1.0) * design.SIGNIFICANT_SD * model.noise:
        return JUMP
    return JUMP if story == SLUG and not model.batch else story


@kernel
def _give_birth(bank: Bank, model: Model, place: int, ph: float, setpoint: float) -> None:
    bank.filters[place] = bank.filters[bank.best]
    bank.births += 1
    f, turn = bank.filters[place], bank.births // len(STORIES)
    shift, size = SHIFTS[turn % len(SHIFTS)], load_size(f, model)
    story = _story(bank, model, shift, ph - setpoint)
    drift = design.BATCH_DRIFT if model.batch else design.FLOWING_DRIFT / design.ODD_GUESS
    leap = min(design.JUMP * model.pump, size + drift * f.capacity / model.horizon)
    recent_load = mean_dose(model, 0.0, 2.0 * model.horizon) / max(model.throughput, 0.2)
    odds, age = design.UPSET_ODDS, 0.0
    if story in (JUMP, LEAP):
        _step_load(f, model, leap if story == LEAP else design.JUMP * size)
    elif story == SLUG:
        enters = 1.0 / (1.0 + math.exp(f.x[LOG_MIXING]))
        f.p[MIXED, MIXED] += (design.SLUG * f.capacity * enters) ** 2
        f.p[PH, PH] += (design.SLUG * enters) ** 2
    elif story == RAMP:
        f.p[RATE, RATE] += (design.RAMP * size / model.horizon) ** 2
        f.unrest += (0.25 * design.RAMP * size) ** 2 / model.horizon**3
        f.p[LOAD, LOAD] += (design.RAMP * size) ** 2
    elif story in (BUFFER, RETIME):
        f.p[LOAD, LOAD] += (0.25 * design.JUMP * size) ** 2
        if story == RETIME:
            f.p[DELAY, DELAY] += (0.5 * design.TIMING_SD * (f.x[DELAY] + 1.0)) ** 2
            f.p[LOG_MIXING, LOG_MIXING] += design.TIMING_SD**2
            f.p[LOG_LAG, LOG_LAG] += (0.5 * design.TIMING_SD) ** 2
        loosen(f, model, design.LOOSENING)
        odds = design.CHANGE_ODDS
    elif story == FOULING:  # or, one time in three, cleaning
        _foul(f, model, 1.0 / 3.0 if turn % 3 == 0 else 3.0)
        odds = design.CHANGE_ODDS
    elif story == RESTART:
        anchor(f, model, ph, recent_load, leap)
        loosen(f, model, design.LOOSENING)
        odds = design.RARE_ODDS
    else:  # Without these, a filter that has talked itself into a wrong curve would never be unseated.
        level = clip(math.log(solutes(f.x[THETA:], setpoint)) + shift, math.log(0.025 * design.WEAKEST), 0.0)
        f = from_prior(bank, place, level, setpoint)
        _retime(f, model, turn % TIMINGS)
        anchor(f, model, ph, recent_load, min(leap, 2.0 * size) * math.exp(min(0.5 * shift, 0.0)))
        odds, age = design.RARE_ODDS, -model.horizon
    f.weight, f.age = odds, age


@kernel
def _notice_upheaval(bank: Bank, level: float, horizons: float) -> None:
    """Count a recovery when the capacity at the setpoint has soon and lastingly changed by a large factor."""
    bank.settled += horizons
    bank.level += (level - bank.level) * min(horizons / 3.0, 1.0)
    bank.usual_level += (level - bank.usual_level) * horizons / 300.0
    if bank.settled > SETTLING and abs(bank.level - bank.usual_level) > math.log(UPHEAVAL):
        bank.recoveries, bank.settled = bank.recoveries + 1, 0.0
    if bank.settled <= SETTLING:
        bank.usual_level = bank.level = level


@kernel
def renew(bank: Bank, model: Model, ph: float, setpoint: float) -> None:
    bank.until_birth -= 1.0
    if bank.until_birth > 0.0:
        return
    interval = max(model.horizon / design.BIRTHS, 1.0)
    bank.until_birth += interval
    best = bank.filters[bank.best]
    if theta_variance(best, ph) < design.KNOWN_SD**2:
        loosen(best, model, design.WANDER * math.sqrt(interval / model.horizon))
    if best.p[LOG_LAG, LOG_LAG] < design.TIMING_SD**2:
        best.p[LOG_LAG, LOG_LAG] += design.AGEING**2 * interval / model.horizon
    _notice_upheaval(bank, math.log(capacity(best.x[THETA:], model.kw, setpoint)), interval / model.horizon)
    place = _make_room(bank, model)
    if place >= 0:
        _give_birth(bank, model, place, ph, setpoint)
