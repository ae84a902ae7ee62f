# ruff: noqa
# mypy: ignore-errors
import math
from typing import Annotated

from phloop.kernels.auto.curve import KNOTS, base_needed, capacity, solutes
from phloop.kernels.auto.filter import *
from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now, clip, delayed, push, pushed, strength, within_pumps
from phloop.kernels.record import Array, Record

FILTERS = 12
LOWEST, HIGHEST = math.log(1e-5), math.log(0.1)


class Auto(Record):
    known: Known
    model: Model
    bank: Annotated[list[Filter], FILTERS]
    band: float
    started: bool
    best: int
    births: int
    until_birth: float
    setpoint: float
    base_worth: float
    acid_worth: float
    expected_ph: float
    earlier: Annotated[Array, 2]
    readings: int
    rejected: int
    spiky: float
    clock: float
    recovered: int


@kernel
def loosen(f, model, amount):
    room = 1.0
    for i in range(KNOTS):
        room = min(room, f.p[THETA + i, THETA + i] / model.shape_[i, i])
    share = amount * amount * max(1.0 - room * 4.0, 0.0)
    for i in range(KNOTS):
        for j in range(KNOTS):
            f.p[THETA + i, THETA + j] += share * model.shape_[i, j]


@kernel
def afresh(f, model, ph, level, load, load_sd):
    t = model.t
    for i in range(STATES):
        forget(f, i, model.prior[i], model.prior_sd[i])
    for i in range(KNOTS):
        f.x[THETA + i] += level
        for j in range(KNOTS):
            f.p[THETA + i, THETA + j] = model.shape_[i, j] - t.level_sd**2 + t.start_level**2
    anchor(f, model, ph, load, load_sd)


@kernel
def anchor(f, model, ph, load, load_sd):
    forget(f, PH, ph, 3 * model.noise + 0.02)
    forget(f, READING, ph, model.noise)
    forget(f, LOAD, load, load_sd)
    forget(f, LOAD_RATE, 0.0, model.t.rate0 * load_sd / model.horizon)
    forget(f, MIXED, delayed(model.dosed, f.x[DELAY]) - delayed(model.dosed, f.x[DELAY] + 1), 0.0)
    f.capacity = capacity(f.x[THETA:], model.kw, ph)


@kernel
def start(law, ph):
    model, t = law.model, law.model.t
    centre = math.log(t.start_centre * model.pump * model.horizon)
    for i in range(FILTERS):
        f = law.bank[i]
        level = LOWEST + (HIGHEST - LOWEST) * i / (FILTERS - 1)
        afresh(f, model, ph, level, 0.0, 0.0)
        sd = min(0.5 * model.pump, t.start_drift * f.capacity / model.horizon)
        side = (1.0 if law.known.base_max > 0 else 0.0) - (1.0 if law.known.acid_max > 0 else 0.0)
        anchor(f, model, ph, t.start_mean * side * sd * (model.wash > 0), sd)
        f.weight = math.exp(-0.5 * ((level - centre) / t.start_spread) ** 2)
        f.age = -t.start_age * model.horizon
    law.started = True
    law.best = FILTERS // 2


@kernel
def spawn(law, ph):
    model, t = law.model, law.model.t
    victim = -1
    for i in range(FILTERS):
        f = law.bank[i]
        mature = f.age > t.min_age * model.horizon or f.weight < 1e-7
        if i != law.best and mature and (victim < 0 or f.weight < law.bank[victim].weight):
            victim = i
    if victim < 0:
        return
    law.bank[victim] = law.bank[law.best]
    f = law.bank[victim]
    f.age = 0.0
    law.births += 1
    kind = law.births % 12
    window = 2.0 * model.horizon
    recent = (pushed(model.dosed, 0) - delayed(model.dosed, window)) / window
    size = max(abs(f.x[LOAD]), 3 * f.capacity * model.noise / model.horizon)
    big = t.jump_pump * model.pump
    f.weight = t.jump_prior
    if kind == 3 and ph == ph:
        anchor(f, model, ph, recent, big)
        f.p[PH, PH] += t.a**2
        f.p[READING, READING] += t.a**2
        loosen(f, model, t.shift_theta)
        f.weight = t.fresh_prior
    elif kind == 9 and ph == ph:
        level = clip(
            math.log(solutes(f.x[THETA:], ph)) + t.shift * (-2.0, 1.0, -1.0)[law.births // 12 % 3], LOWEST, HIGHEST
        )
        afresh(f, model, ph, level, recent, min(big, 2 * size))
        f.weight = t.shift_prior
    elif kind == 1 or kind == 7:
        f.p[LOAD_RATE, LOAD_RATE] += (t.ramp * size / model.horizon) ** 2
        f.p[LOAD, LOAD] += (t.ramp * size) ** 2
        f.weight = t.ramp_prior
    else:
        f.p[LOAD, LOAD] += (big if kind % 4 == 0 else t.jump_load * size) ** 2
        loosen(f, model, t.jump_theta)


@kernel
def wanted(law, f, target):
    model, t, x = law.model, law.model.t, f.x
    sd = math.sqrt(max(theta_variance(f, target), theta_variance(f, 0.5 * (target + x[PH]))))
    lacking = base_needed(x[THETA:], model.kw, x[PH], target)
    wash = model.wash * math.exp(x[LOG_WASH]) * model.throughput
    mixing = math.exp(x[LOG_MIXING])
    ahead = x[DELAY] + mixing
    coming = pushed(model.dosed, 0) - delayed(model.dosed, x[DELAY]) + mixing * x[MIXED]
    lacking *= math.exp(-t.shrink * sd * sd)
    load = model.throughput * (x[LOAD] + 0.5 * ahead * x[LOAD_RATE]) + wash * lacking
    span = 1.0 / (1.0 + 0.5 * wash * ahead)
    later = lacking * (1.0 - wash * ahead * span) + (load * ahead - coming) * span
    load += model.throughput * 0.5 * (ahead + 1) * x[LOAD_RATE]
    settle = max(t.tc * model.horizon * (1.0 + t.tc_sd * sd), 1.0)
    return load + later * max(1.0 / settle - wash, 0.0)


@kernel
def decide(law, target):
    total = weights = 0.0
    for i in range(FILTERS):
        f = law.bank[i]
        if f.weight > 1e-4:
            weight = f.weight / capacity(f.x[THETA:], law.model.kw, target) ** law.model.t.power
            total += weight * wanted(law, f, target)
            weights += weight
    return total / weights


@kernel
def step(law: Auto, now: Now) -> float:
    known, model, t = law.known, law.model, law.model.t
    if now.setpoint != law.setpoint:
        if law.started:
            for i in range(FILTERS):
                loosen(law.bank[i], model, t.sp_theta * min(abs(now.setpoint - law.setpoint) * 5, 1.0))
        law.setpoint = now.setpoint
        law.base_worth = strength(known, 1.0, now.setpoint) * known.period / known.volume
        law.acid_worth = strength(known, -1.0, now.setpoint) * known.period / known.volume
        model.pump = max(known.base_max * law.base_worth, known.acid_max * law.acid_worth)
    push(
        model.dosed,
        pushed(model.dosed, 0) + now.delivered * (law.base_worth if now.delivered > 0.0 else law.acid_worth),
    )
    if known.flow > 0.0:
        model.throughput = now.flow / known.flow
        model.wash = (known.flow + abs(now.delivered)) * known.period / known.volume
    ph = now.ph
    if not law.started:
        if ph != ph:
            return 0.0
        start(law, ph)
    else:
        for i in range(FILTERS):
            predict(law.bank[i], model)
    if ph == ph:
        if law.readings >= 2:
            bend = abs(ph - 2.0 * law.earlier[0] + law.earlier[1]) / (math.sqrt(6.0) * 0.78)
            rate = max(1.0 / law.readings, 0.005)
            model.noise = max(model.noise + rate * (min(bend, 2.5 * model.noise) - model.noise), 0.001)
            middle = law.earlier[0]
            if min(abs(middle - ph), abs(middle - law.earlier[1])) > 8 * model.noise + abs(ph - law.earlier[1]):
                law.spiky = 1.0
        law.spiky *= 0.999
        law.readings += 1
        law.earlier[1], law.earlier[0] = law.earlier[0], ph
        best = law.bank[law.best]
        limit = t.gate * math.sqrt(best.p[READING, READING] + model.noise**2) + (0.0 if law.spiky > 0.3 else 0.1)
        if abs(ph - best.x[READING]) > limit:
            law.rejected += 1
            if law.rejected <= (2 if law.spiky > 0.3 and abs(ph - best.x[READING]) > limit + 0.1 else 1):
                ph = math.nan
        else:
            law.rejected = 0
    total = 0.0
    for i in range(FILTERS):
        f = law.bank[i]
        f.age += 1.0
        if ph == ph:
            f.weight *= correct(f, model, ph)
        if not f.weight > 0.0:
            f.weight = 0.0
        total += f.weight
    if not 0.0 < total < math.inf:
        law.started = False
        law.recovered += 1
        return 0.0
    for i in range(FILTERS):
        law.bank[i].weight /= total
    for i in range(FILTERS):
        if law.bank[i].weight > law.bank[law.best].weight:
            law.best = i
    law.expected_ph = law.bank[law.best].x[READING]
    dose = decide(law, now.setpoint)
    law.clock += 1.0
    best = law.bank[law.best]
    if t.dither > 0:
        sd = math.sqrt(theta_variance(best, now.setpoint))
        dose += (
            t.dither
            * min(sd, 1.0)
            * best.capacity
            * model.noise
            / model.horizon
            * (1.0 if int(law.clock / model.horizon) % 2 else -1.0)
        )
    law.until_birth -= 1.0
    if law.until_birth <= 0.0:
        interval = max(model.horizon / t.spawns, 1.0)
        law.until_birth += interval
        share = interval / model.horizon
        for i in range(FILTERS):
            f = law.bank[i]
            loosen(f, model, t.wander_theta * math.sqrt(share))
            keep = 1.0 - share / t.rate_life
            f.x[LOAD_RATE] *= keep
            rescale(f, LOAD_RATE, keep)
            for j in (DELAY, LOG_MIXING, LOG_LAG, LOG_WASH):
                f.p[j, j] += t.wander_lag**2 * share * max(model.prior_sd[j] ** 2 - f.p[j, j], 0.0)
        spawn(law, ph)
    return within_pumps(known, dose / (law.base_worth if dose > 0.0 else law.acid_worth))
