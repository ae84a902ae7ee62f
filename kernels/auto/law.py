"""One step of `auto`: predict, weigh, vote, ration, renew."""

import math

from phloop.kernels.auto import design
from phloop.kernels.auto.approach import Approach, ration
from phloop.kernels.auto.bank import PLACES, Bank, expected_reading, renew, start, weigh
from phloop.kernels.auto.dose import vote
from phloop.kernels.auto.filter import LOAD, READING, Model, dosed_until, loosen, predict
from phloop.kernels.auto.screen import Screen, is_lively, is_spike, noise_after
from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now, clip, push, strength, within_pumps
from phloop.kernels.record import Record

LONG_PAUSE = 5.0  # horizons without a reading, after which the tank's state is taken afresh
FADE_PH = 1.0  # a dose fades to nothing between this far past the setpoint and twice as far


class Auto(Record):
    known: Known
    band: float
    model: Model
    bank: Bank
    screen: Screen
    approach: Approach
    started: bool
    setpoint: float
    base_worth: float  # the mol/L that 1 L/s adds in a period
    acid_worth: float
    unread: float  # periods since the last reading
    owed: float
    informed_ph: float  # the estimate at the last reading
    expected_ph: float


@kernel
def _follow_rig(law: Auto, now: Now) -> None:
    known, model = law.known, law.model
    if now.setpoint != law.setpoint:
        if law.started:  # the curve was last tried at the old setpoint, perhaps long ago
            amount = design.SETPOINT_LOOSENING * min(5.0 * abs(now.setpoint - law.setpoint), 1.0)
            for place in range(PLACES):
                loosen(law.bank.filters[place], model, amount)
        law.setpoint, law.screen.quiet, law.bank.settled = now.setpoint, 0.0, 0.0
        law.base_worth = strength(known, 1.0, now.setpoint) * known.period / known.volume
        law.acid_worth = strength(known, -1.0, now.setpoint) * known.period / known.volume
        model.pump = max(known.base_max * law.base_worth, known.acid_max * law.acid_worth)
    worth = law.base_worth if now.delivered > 0.0 else law.acid_worth
    push(model.dosed, dosed_until(model, 0.0) + worth * now.delivered)
    if known.flow > 0.0:
        model.throughput = now.flow / known.flow
        model.wash = (known.flow + abs(now.delivered)) * known.period / known.volume


@kernel
def _estimate(law: Auto, ph: float) -> bool:
    """Advance the bank by a period; True if it took in the reading."""
    bank, model, read = law.bank, law.model, not math.isnan(ph)
    if read and law.unread > LONG_PAUSE * model.horizon:
        law.started = False
    law.unread = 0.0 if read else law.unread + 1.0
    if law.started:
        if law.unread == 1.0:
            bank.memory = bank.filters[bank.best]
        for place in range(PLACES):
            if bank.filters[place].weight > 0.0:
                predict(bank.filters[place], model)
    elif read:
        start(bank, model, ph, law.approach.side)
        law.started, law.approach.usual = True, design.FIRST_USUAL * model.pump
    if not read:
        return False
    best = bank.filters[bank.best]
    miss = ph - best.x[READING]
    model.noise = noise_after(law.screen, ph)
    if is_spike(law.screen, miss, math.sqrt(max(best.p[READING, READING], 0.0) + model.noise**2)):
        return False
    model.lively = 1.0 if is_lively(law.screen, ph, model.noise, model.horizon) else 0.0
    if not weigh(bank, model, ph):
        law.started, bank.memory.weight = False, 0.0
        bank.recoveries += 1
    return law.started


@kernel
def _target(law: Auto, side: float) -> float:
    """Each pump aims just inside its own edge of the band. Of two, one with no load to meet keeps off the setpoint."""
    noise, best = law.model.noise, law.bank.filters[law.bank.best]
    edge = max(min(0.8 * law.band, law.band - 3.0 * noise), 0.0)
    if law.approach.side == 0.0 and side * best.x[LOAD] < 2.0 * math.sqrt(max(best.p[LOAD, LOAD], 0.0)):
        edge = max(edge, clip(3.0 * noise, 0.01, 0.05))
    return law.setpoint - side * edge


@kernel
def _dose(law: Auto) -> float:
    bank, model, approach = law.bank, law.model, law.approach
    for side in (1.0, -1.0):
        if side != -approach.side:
            target = _target(law, side)
            dose = side * vote(bank, model, target, law.owed)
            if model.batch and side == approach.side:
                dose = min(dose, ration(approach, bank.filters[bank.best], model, target, law.known.period))
            if not dose <= 0.0:
                return side * dose
    return 0.0


@kernel
def step(law: Auto, now: Now) -> float:
    _follow_rig(law, now)
    informed = _estimate(law, now.ph)
    if not law.started:
        return 0.0
    if informed:
        law.informed_ph = law.bank.filters[law.bank.best].x[READING]
    law.expected_ph = expected_reading(law.bank, law.informed_ph)
    dose = _dose(law)
    law.owed = clip(dose, -law.model.pump, law.model.pump) if law.unread == 1.0 else 0.0
    if math.isnan(now.ph):
        return 0.0
    if informed:
        renew(law.bank, law.model, now.ph, now.setpoint)
    past = math.copysign(1.0, dose) * (now.ph - now.setpoint)
    dose *= clip(2.0 - past / FADE_PH, 0.0, 1.0)  # whatever the filters believe
    return within_pumps(law.known, dose / (law.base_worth if dose > 0.0 else law.acid_worth))
