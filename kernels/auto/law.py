"""One step of `auto`: predict, weigh, survey, vote, dose, renew."""

import math

from phloop.kernels.auto import design
from phloop.kernels.auto.bank import PLACES, Bank, expected_reading, weigh
from phloop.kernels.auto.births import renew
from phloop.kernels.auto.changeover import Changeover, follow
from phloop.kernels.auto.curve import capacity, water_capacity
from phloop.kernels.auto.dose import Pump, commit, relay_dose, steady_dose, take_over, within_ramp
from phloop.kernels.auto.filter import LOAD, PH, READING, THETA, Model, dosed_until, loosen, mean_dose, predict
from phloop.kernels.auto.guesses import adopt, expect_timing, start
from phloop.kernels.auto.need import Need, vote
from phloop.kernels.auto.one_way import Credit, by_degrees, credible, permanence
from phloop.kernels.auto.screen import Screen, is_lively, is_spike, noise_after
from phloop.kernels.auto.survey import CLOSED, MEASURED, OPEN, Survey, begin, observe, ration
from phloop.kernels.auto.swing import Swing, watch
from phloop.kernels.jit import kernel
from phloop.kernels.law import PIPE_SLOTS, Known, Now, clip, push, strength
from phloop.kernels.record import Record

FADE_PH = 1.0  # a dose fades to nothing between this far past the setpoint and twice as far


class Auto(Record):
    known: Known
    band: float
    model: Model
    bank: Bank
    screen: Screen
    survey: Survey
    credit: Credit
    swing: Swing
    changeover: Changeover
    base_pump: Pump
    acid_pump: Pump
    started: bool
    untried: float  # periods for which the first guesses have seen nothing happen; zero once they have
    setpoint: float
    taken_over: float  # the dose that was running before the first step
    asked: float  # L/s, in the last step
    unread: float  # periods since the last reading
    informed_ph: float  # the estimate at the last reading
    expected_ph: float


@kernel
def _aim(law: Auto, setpoint: float) -> None:
    known, model = law.known, law.model
    if law.started:  # the curve was last tried at the old setpoint, perhaps long ago
        amount = 0.5 * design.LOOSENING * min(abs(setpoint - law.setpoint) / design.UPSET_PH, 1.0)
        for place in range(PLACES):
            loosen(law.bank.filters[place], model, amount)
    is_step = not abs(setpoint - law.setpoint) < model.noise  # rather than a stair of a ramp
    law.setpoint, law.screen.quiet, law.bank.settled = setpoint, 0.0, 0.0
    for pump, most in ((law.base_pump, known.base_max), (law.acid_pump, known.acid_max)):
        pump.worth = strength(known, pump.side, setpoint) * known.period / known.volume
        pump.full, pump.is_redirected = most * pump.worth, is_step
    model.pump = max(law.base_pump.full, law.acid_pump.full)


@kernel
def _assume_running(model: Model, dose: float) -> None:
    """A pump that is found running has long been so."""
    for _ in range(PIPE_SLOTS):
        push(model.dosed, dosed_until(model, 0.0) + dose)


@kernel
def _follow_rig(law: Auto, now: Now) -> float:
    """Returns the dose that was given."""
    known, model, is_first = law.known, law.model, math.isnan(law.setpoint)
    if now.setpoint != law.setpoint:
        _aim(law, now.setpoint)
    given = now.delivered * (law.base_pump.worth if now.delivered > 0.0 else law.acid_pump.worth)
    push(model.dosed, dosed_until(model, 0.0) + given)
    if is_first:
        _assume_running(model, given)
        law.taken_over, law.asked = given, now.delivered
    if model.batch:  # else a filter could put a lone pump's effect down to a load that helps it
        dosing = model.side * mean_dose(model, 0.0, design.SETTLED * model.horizon) > 0.0
        model.low[LOAD] = 0.0 if dosing and model.side > 0.0 else -math.inf
        model.high[LOAD] = 0.0 if dosing and model.side < 0.0 else math.inf
    if known.flow > 0.0:
        model.throughput = now.flow / known.flow
        model.wash = (known.flow + abs(now.delivered)) * known.period / known.volume
    return given


@kernel
def _start(law: Auto, ph: float) -> None:
    bank, model, survey = law.bank, law.model, law.survey
    if survey.stage == MEASURED:
        expect_timing(bank, model, survey.delay, survey.mixing)
        if not law.credit.is_measured:  # restored, and the liquid may have been changed
            law.credit.is_measured, law.credit.pause = True, design.FIRST_SHOWING * (survey.delay + survey.mixing)
    # A stream that is still where it was left has had its dose all along, so none has to be made up.
    is_resumed = not model.batch and abs(ph - bank.memory.x[PH]) < design.UPSET_PH
    if is_resumed and bank.memory.weight > 0.0 and law.taken_over == 0.0:
        _assume_running(model, bank.memory.x[LOAD] * model.throughput)
    load = start(bank, model, ph, law.taken_over, True)
    law.untried = 1.0 if bank.memory.weight == 0.0 else 0.0
    law.started, law.taken_over, law.screen.usual, law.screen.lately = True, 0.0, ph, ph
    take_over(law.base_pump, load)
    take_over(law.acid_pump, load)
    law.changeover.side = model.side or math.copysign(1.0, load or law.setpoint - ph)
    holding = law.base_pump.dose + law.acid_pump.dose
    law.credit.drift = 2.0 * holding / bank.filters[bank.best].capacity
    is_far = model.batch and abs(law.setpoint - ph) > 2.0 * design.UPSET_PH
    if (model.side != 0.0 or is_far) and survey.stage != MEASURED:
        if not model.batch:  # a pump is chosen to hold its stream, so a tenth of it is no overdose
            survey.proven = min(survey.proven, 0.1 * model.pump / (model.wash * max(abs(law.setpoint - ph), 1.0)))
        if (ph - 7.0) * (law.setpoint - ph) < 0.0:  # strong acid or caustic is a buffer that is surely there
            survey.proven = max(survey.proven, 0.1 * water_capacity(model.kw, ph) / max(abs(law.setpoint - ph), 1.0))
        begin(survey, model, holding)


@kernel
def _await_first_upset(law: Auto, ph: float) -> None:
    """In a quiet start the guesses would win by chance alone, and a strong one would turn noise into large doses.

    So the strong ones are put aside, and the first upset is met with all of them again.
    """
    model, is_first = law.model, law.untried == 1.0
    law.untried += 1.0
    if abs(ph - law.setpoint) > design.SIGNIFICANT_SD * model.noise or (law.screen.quiet == 0.0 and not is_first):
        if not is_first:
            start(law.bank, model, ph, mean_dose(model, model.horizon, 3.0 * model.horizon), False)
        law.untried = 0.0
    elif is_first:
        for place in range(PLACES):
            if law.bank.filters[place].capacity > math.sqrt(design.WEAKEST * design.STRONGEST):
                law.bank.filters[place].weight = 0.0


@kernel
def _estimate(law: Auto, ph: float) -> bool:
    """Advance the bank by a period; True if it took in the reading."""
    bank, model, read = law.bank, law.model, not math.isnan(ph)
    if read and law.unread > design.MOST_LATE * model.horizon:  # after so long, the tank's state is taken afresh
        law.started, law.taken_over = False, 0.0
    law.unread = 0.0 if read else law.unread + 1.0
    if law.started:
        if law.unread == 1.0:
            bank.memory = bank.filters[bank.best]
        for place in range(PLACES):
            if bank.filters[place].weight > 0.0:
                predict(bank.filters[place], model)
    elif read:
        _start(law, ph)
    if not read:
        return False
    best = bank.filters[bank.best]
    miss = ph - best.x[READING]
    model.noise = noise_after(law.screen, ph)
    if is_spike(law.screen, miss, math.sqrt(max(best.p[READING, READING], 0.0) + model.noise**2)):
        return False
    model.lively = 1.0 if is_lively(law.screen, ph, model.noise, model.horizon) else 0.0
    if law.untried > 0.0:
        _await_first_upset(law, ph)
    if not weigh(bank, model, ph):
        law.started, bank.memory.weight = False, 0.0
        law.taken_over = 0.0 if model.batch else mean_dose(model, 0.0, design.SETTLED * model.horizon)
        bank.recoveries += 1
    return law.started


@kernel
def _choose_pump(law: Auto, need: Need, ph: float) -> None:
    before, foreseen = law.changeover.side, -need.lacking / need.capacity
    follow(law.changeover, law.model, ph - law.setpoint, law.screen.lately - law.setpoint, foreseen)
    if law.changeover.side != before:
        take_over(law.base_pump, 0.0)
        take_over(law.acid_pump, 0.0)
        if law.survey.stage == OPEN:
            law.survey.stage = CLOSED


@kernel
def _survey(law: Auto, given: float, ph: float) -> None:
    bank, model, survey, credit, side = law.bank, law.model, law.survey, law.credit, law.changeover.side
    observe(survey, model, side * given, side * ph, side * law.setpoint)
    if side * (law.screen.usual - ph) > design.UPSET_PH and side * (law.setpoint - ph) > design.UPSET_PH:
        survey.stage = CLOSED  # only a quick tank could show an upset so quickly
    if survey.stage == CLOSED:
        credit.capacity, credit.drift = 0.7 * design.LARGER * survey.proven, max(credit.drift, survey.drift)
    elif survey.stage == MEASURED:
        expect_timing(bank, model, survey.delay, survey.mixing)
        adopt(bank, model, law.informed_ph, survey.capacity)
        believed = capacity(bank.filters[bank.best].x[THETA:], model.kw, law.setpoint)
        # A small test is a poor guide to a large dose, so that counts on less buffer than was measured.
        credit.capacity = 0.7 * believed if model.escapes else min(believed, 0.85 * survey.capacity)
        credit.is_measured, credit.pause = True, design.FIRST_SHOWING * (survey.delay + survey.mixing)
        credit.drift = law.untried = 0.0
        law.base_pump.is_redirected = law.acid_pump.is_redirected = True


@kernel
def _least_in_survey(law: Auto, pump: Pump) -> float:
    """Filters that know nothing yet may not disturb a tank that is being held, nor take back a test dose."""
    model, survey = law.model, law.survey
    if 0.0 < law.untried < design.SETTLED * model.horizon:
        return survey.baseline
    is_short = pump.side * (law.setpoint - law.screen.recent[0]) > design.UPSET_PH + law.band
    if is_short and model.batch and survey.trusted <= design.WEAKEST:  # any water can take it, so all at once
        return pump.full
    return model.wash * model.throughput * survey.content if is_short else 0.0


@kernel
def _dose(law: Auto, pump: Pump, need: Need) -> float:
    """A pump aims just inside its own edge of the band; a relay runs from there to the setpoint."""
    model, caution = law.model, law.swing.caution
    edge = max(min(0.8 * law.band, law.band - 3.0 * model.noise), 0.0)
    in_runs = pump.is_relay and edge > 0.0
    if edge > 0.0 and not in_runs:
        need = vote(law.bank, model, law.setpoint - pump.side * edge)
    if model.batch and model.side != 0.0:
        need = credible(law.credit, need, model)
        caution += design.RESPONSE * permanence(law.credit, model)
    else:
        need = by_degrees(law.credit, need, model, pump.side)
    dose = relay_dose(pump, need, edge) if in_runs else steady_dose(pump, need, model, caution)
    if law.survey.stage == OPEN:
        dose = min(max(dose, _least_in_survey(law, pump)), ration(law.survey, model, pump.full / max(pump.ramp, 1e-9)))
    return commit(pump, need, model, dose, pump.side * (law.informed_ph - law.setpoint))


@kernel
def _flow(law: Auto, dose: float, now: Now) -> float:
    base, acid = law.base_pump, law.acid_pump
    past = math.copysign(1.0, dose) * (now.ph - now.setpoint)
    dose *= clip(2.0 - past / FADE_PH, 0.0, 1.0)  # whatever the filters believe
    flow = dose / (base.worth if dose > 0.0 else acid.worth)
    return within_ramp(base if (now.delivered or flow) > 0.0 else acid, flow, law.asked, now.delivered)


@kernel
def step(law: Auto, now: Now) -> float:
    given = _follow_rig(law, now)
    informed = _estimate(law, now.ph)
    if not law.started:
        return 0.0
    if informed:
        law.informed_ph = law.bank.filters[law.bank.best].x[READING]
    law.expected_ph = expected_reading(law.bank, law.informed_ph)
    if law.survey.stage == OPEN:
        _survey(law, given, now.ph if informed else math.nan)
    if math.isnan(now.ph):
        law.asked = 0.0
        return 0.0
    need = vote(law.bank, law.model, law.setpoint)
    if informed and law.model.side == 0.0:
        _choose_pump(law, need, now.ph)
    pump = law.base_pump if law.changeover.side > 0.0 else law.acid_pump
    dose = pump.side * _dose(law, pump, need)
    if informed:
        watch(law.swing, law.model, now.ph - now.setpoint)
        renew(law.bank, law.model, now.ph, now.setpoint)
    law.asked = _flow(law, dose, now)
    return law.asked
