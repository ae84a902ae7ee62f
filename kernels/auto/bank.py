"""A bank of filters, each a story of what happened to the tank, weighted by how well it foretells the readings."""

import math
from typing import Annotated

from phloop.kernels.auto import design
from phloop.kernels.auto.curve import base_needed, capacity, solutes
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_LAG,
    LOG_MIXING,
    MIXED,
    PH,
    RATE,
    READING,
    THETA,
    Filter,
    Model,
    correct,
    dosed_until,
    forget,
    loosen,
    rescale,
    theta_variance,
)
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip
from phloop.kernels.record import Record

LEVELS, KINDS = 8, 4
GUESSES = LEVELS * KINDS
AS_REMEMBERED, CHANGED_SINCE = GUESSES, GUESSES + 1  # places
PLACES = GUESSES + 5
LIVING = 10  # once the start has been decided
REFUTED, DEAD = 1e-7, 1e-15  # weights
AS_TOLD, RUNNING_AWAY, SLOWLY_MIXED, TOLD_IS_MIXING = range(KINDS)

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
SHIFTS = (-2.0, 1.5, -1.0, 3.0, -6.0, 1.0)  # of a reborn curve's level
MEMORY_ODDS = 30.0
SETTLING, UPHEAVAL = 15.0, 10.0  # horizons; a factor on the capacity


class Bank(Record):
    filters: Annotated[list[Filter], PLACES]
    prior: Filter  # from the rig file alone, with a flat curve at theta = 0
    memory: Filter  # what was known before the start or a pause, if its weight is above zero
    best: int
    births: int
    until_birth: float
    settled: float  # horizons since the start, a new setpoint or a recovery
    level: float  # the logarithm of the capacity at the setpoint, lately
    usual_level: float
    recoveries: int


@kernel
def _anchor(f: Filter, model: Model, ph: float, load: float, load_sd: float) -> None:
    """Keep what is known of the plant, but take the tank's state from the present reading."""
    arriving = dosed_until(model, f.x[DELAY]) - dosed_until(model, f.x[DELAY] + 1.0)
    rate_sd = design.RATE_SD * load_sd / model.horizon
    for state, value, sd in (
        (PH, ph, 3.0 * model.noise + 0.02),
        (READING, ph, 1.5 * model.noise),
        (LOAD, load, load_sd),
        (RATE, 0.0, rate_sd),
        (MIXED, arriving, 0.0),
    ):
        forget(f, state, value, sd)
    f.capacity, f.unrest = capacity(f.x[THETA:], model.kw, ph), 0.0


@kernel
def _from_prior(bank: Bank, place: int, level: float) -> Filter:
    bank.filters[place] = bank.prior
    f = bank.filters[place]
    for i in range(THETA, f.states):
        f.x[i] = level
    return f


@kernel
def _first_guess(bank: Bank, model: Model, place: int, ph: float, side: float) -> None:
    """One filter cannot doubt a capacity ten-thousandfold, so each takes one level and one kind of tank."""
    batch, kind = model.batch, place % KINDS
    lowest, highest = math.log(design.LEAST_CAPACITY), math.log(design.MOST_CAPACITY)
    level = lowest + (highest - lowest) * (place // KINDS) / (LEVELS - 1)
    by_pump = (design.BATCH_CAPACITY_PER_PUMP if batch else design.CAPACITY_PER_PUMP) * model.pump * model.horizon
    likeliest = math.log(design.USUAL_CAPACITY) + design.PUMP_SHARE * math.log(by_pump / design.USUAL_CAPACITY)
    f = _from_prior(bank, place, level)
    f.weight = math.exp(-0.5 * ((level - clip(likeliest, lowest, highest)) / design.CAPACITY_SPREAD) ** 2)
    drift = design.BATCH_DRIFT if batch else design.FIRST_DRIFT
    if kind == RUNNING_AWAY:
        drift *= design.RUNAWAY_DRIFT
        f.weight *= design.RUNAWAY_ODDS
    elif kind != AS_TOLD:
        told = f.x[DELAY] + 0.5
        if kind == TOLD_IS_MIXING:
            forget(f, DELAY, 0.3 * told, 0.2 * told)
        mixing = 0.7 * told if kind == TOLD_IS_MIXING else design.SLOW_MIXING * model.horizon
        forget(f, LOG_MIXING, math.log(mixing), design.SLOW_MIXING_SD)
        f.weight *= design.BATCH_SLOW_ODDS if batch else design.SLOW_ODDS
        drift = design.CALM_DRIFT if batch else drift
    load_sd = min(design.FIRST_LOAD_SD * model.pump, drift * capacity(f.x[THETA:], model.kw, ph) / model.horizon)
    _anchor(f, model, ph, 0.0 if batch else design.FIRST_LOAD * side * load_sd, load_sd)


@kernel
def _load_size(f: Filter, model: Model) -> float:
    """The load, or the least that would stand out from the noise."""
    return max(abs(f.x[LOAD]), 3.0 * f.capacity * model.noise / model.horizon)


@kernel
def start(bank: Bank, model: Model, ph: float, side: float) -> None:
    """`side` is 1 with only a base pump, -1 with only an acid pump, and 0 with both."""
    bank.best, bank.settled = 0, 0.0
    for place in range(PLACES):
        f = bank.filters[place]
        f.weight = 0.0
        if place < GUESSES:
            _first_guess(bank, model, place, ph, side)
        elif place in (AS_REMEMBERED, CHANGED_SINCE) and bank.memory.weight > 0.0:
            bank.filters[place], changed = bank.memory, place == CHANGED_SINCE
            load = f.x[LOAD] + model.wash * base_needed(f.x[THETA:], model.kw, f.x[PH], ph)
            sd = math.sqrt(max(f.p[LOAD, LOAD], 0.0)) + (1.0 if changed else 0.1) * _load_size(f, model)
            _anchor(f, model, ph, load, sd)
            loosen(f, model, 0.3 if changed else 0.05)
            f.weight = MEMORY_ODDS
        f.age = -design.FIRST_GRACE * model.horizon


@kernel
def weigh(bank: Bank, model: Model, ph: float) -> bool:
    """Correct every filter with a reading, and share out the weights. False if none makes sense any more."""
    total = most = 0.0
    for place in range(PLACES):
        f = bank.filters[place]
        if f.weight > 0.0:
            weight = f.weight * correct(f, model, ph)
            f.weight = weight if DEAD < weight < math.inf else 0.0
            f.age += 1.0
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
    """The bank's mean, drawn back to the last reading by as much as the move is in doubt."""
    move = square = 0.0
    for place in range(PLACES):
        f = bank.filters[place]
        if f.weight > 0.0:
            move += f.weight * (f.x[READING] - last_reading)
            square += f.weight * ((f.x[READING] - last_reading) ** 2 + abs(f.p[READING, READING]))
    doubt = design.FORECAST_DOUBT * max(square - move**2, 0.0)
    return last_reading + move * move**2 / (move**2 + doubt + 1e-12)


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
def _give_birth(bank: Bank, model: Model, place: int, ph: float, setpoint: float) -> None:
    """A copy of the best filter that believes that something has just changed."""
    bank.filters[place] = bank.filters[bank.best]
    bank.births += 1
    f, story = bank.filters[place], STORIES[bank.births % len(STORIES)]
    if not model.lively and story in (BUFFER, RETIME, FOULING, REBIRTH):
        story = JUMP  # nothing could refute those
    if story == SLUG and not model.batch:
        story = JUMP
    size, drift = _load_size(f, model), design.MOST_BATCH_DRIFT if model.batch else design.MOST_DRIFT
    leap = min(design.JUMP_OF_PUMP * model.pump, size + drift * f.capacity / model.horizon)
    recent_dose = (dosed_until(model, 0.0) - dosed_until(model, 2.0 * model.horizon)) / (2.0 * model.horizon)
    recent_load = recent_dose / max(model.throughput, 0.2)
    if story in (JUMP, LEAP):
        f.x[RATE] *= design.JUMP_KEEPS_RATE
        rescale(f, RATE, design.JUMP_KEEPS_RATE)
        f.unrest *= design.JUMP_KEEPS_RATE**2
        f.p[LOAD, LOAD] += (leap if story == LEAP else design.JUMP_OF_LOAD * size) ** 2
        loosening, odds = design.JUMP_LOOSENING, design.JUMP_ODDS
    elif story == SLUG:
        enters = 1.0 / (1.0 + math.exp(f.x[LOG_MIXING]))
        f.p[MIXED, MIXED] += (design.SLUG * f.capacity * enters) ** 2
        f.p[PH, PH] += (design.SLUG * enters) ** 2
        loosening, odds = 0.0, design.SLUG_ODDS
    elif story == RAMP:
        f.p[RATE, RATE] += (design.RAMP * size / model.horizon) ** 2
        f.unrest += (design.UNREST * size) ** 2 / model.horizon**3
        f.p[LOAD, LOAD] += (design.RAMP * size) ** 2
        loosening, odds = 0.0, design.RAMP_ODDS
    elif story in (BUFFER, RETIME):
        f.p[LOAD, LOAD] += (design.BUFFER_LOAD * size) ** 2
        if story == RETIME:
            f.p[DELAY, DELAY] += (design.RETIMING * (f.x[DELAY] + 1.0)) ** 2
            f.p[LOG_MIXING, LOG_MIXING] += 4.0 * design.RETIMING**2
            f.p[LOG_LAG, LOG_LAG] += 2.0 * design.RETIMING**2
        loosening, odds = design.BUFFER_LOOSENING, design.BUFFER_ODDS
    elif story == FOULING:  # or, one time in three, cleaning
        slower = -design.FOULING if bank.births // len(STORIES) % 3 == 0 else design.FOULING
        forget(f, LOG_LAG, clip(f.x[LOG_LAG] + slower, model.low[LOG_LAG], model.high[LOG_LAG]), design.FOULING_SD)
        lead = f.x[PH] - f.x[READING]  # of the tank over the probe: the same slope now means more of it
        f.x[PH] = f.x[READING] + lead * math.exp(slower)
        f.p[PH, PH] += (2.0 * lead) ** 2
        f.p[LOAD, LOAD] += (design.FOULING_LOAD * size) ** 2
        loosening, odds = design.BUFFER_LOOSENING, design.FOULING_ODDS
    elif story == RESTART:
        _anchor(f, model, ph, recent_load, leap)
        loosening, odds = design.RESTART_LOOSENING, design.RESTART_ODDS
    else:  # Without these, a filter that has talked itself into a wrong curve would never be unseated.
        shift = SHIFTS[bank.births // len(STORIES) % len(SHIFTS)]
        level = math.log(solutes(f.x[THETA:], setpoint)) + shift
        f = _from_prior(bank, place, clip(level, math.log(0.1 * design.LEAST_CAPACITY), 0.0))
        _anchor(f, model, ph, recent_load, min(leap, 2.0 * size) * math.exp(min(0.5 * shift, 0.0)))
        loosening, odds = 0.0, design.REBIRTH_ODDS
    loosen(f, model, loosening)
    f.weight, f.age = odds, 0.0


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
    if theta_variance(best, ph) < design.STALE_SD**2:
        loosen(best, model, design.CURVE_WANDER * math.sqrt(interval / model.horizon))
    if best.p[LOG_LAG, LOG_LAG] < design.LAG_SD**2:
        best.p[LOG_LAG, LOG_LAG] += design.LAG_WANDER**2 * interval / model.horizon
    _notice_upheaval(bank, math.log(capacity(best.x[THETA:], model.kw, setpoint)), interval / model.horizon)
    place = _make_room(bank, model)
    if place >= 0:
        _give_birth(bank, model, place, ph, setpoint)
