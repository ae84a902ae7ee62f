"""One step of `auto`: estimate, change phase, dose. docs/auto.md gives the equations."""

import math

from phloop.kernels.auto import tuning
from phloop.kernels.auto.bank import advance, expected_reading, remember, shift, weigh
from phloop.kernels.auto.bound import confirm_capacity, credit_capacity, credit_load, listen, most_dose, track_doses
from phloop.kernels.auto.dose import relay_dose, steady_dose, take_over, within_ramp
from phloop.kernels.auto.filter import LOAD, READING, inflate, mean_dose, record_dose, total_lag
from phloop.kernels.auto.meter import JUMP, NOTHING, screen, take_in, watch_motion
from phloop.kernels.auto.need import vote
from phloop.kernels.auto.phase import CONFIRMING, CONTROLLING, WAITING, enter, next_phase
from phloop.kernels.auto.spawning import renew
from phloop.kernels.auto.split_range import hands_over
from phloop.kernels.auto.state import Auto, band_margin, in_charge
from phloop.kernels.auto.step_test import step_dose
from phloop.kernels.auto.tuning import PLACES
from phloop.kernels.jit import kernel
from phloop.kernels.law import Now, clip, strength


@kernel
def _aim(law: Auto, setpoint: float) -> None:
    known, model, move = law.known, law.model, abs(setpoint - law.setpoint)
    if law.phase != WAITING:  # the curve was last tried at the old setpoint, perhaps long ago
        for place in range(PLACES):
            if law.bank.filters[place].weight > 0.0:
                inflate(law.bank.filters[place], model, 0.5 * tuning.NEW_LIQUID_SD * min(move / tuning.UPSET, 1.0))
    law.setpoint, law.meter.still, law.is_upset = setpoint, 0.0, True
    for pump, most in ((law.base_pump, known.base_max), (law.acid_pump, known.acid_max)):
        pump.worth = strength(known, pump.side, setpoint) * known.period / known.volume
        pump.full, pump.is_redirected = most * pump.worth, not move < model.noise  # unless a stair of a ramp
    model.pump = max(law.base_pump.full, law.acid_pump.full)


@kernel
def _take_in_rig(law: Auto, now: Now) -> float:
    """Returns the dose that was given."""
    known, model, is_first = law.known, law.model, math.isnan(law.setpoint)
    if now.setpoint != law.setpoint:
        _aim(law, now.setpoint)
    given = now.delivered * (law.base_pump.worth if now.delivered > 0.0 else law.acid_pump.worth)
    if is_first:  # a pump that is found running has long been so
        model.running, law.running, law.asked = given, given, now.delivered
    record_dose(model, given)
    if model.batch:  # else a filter could put a lone pump's effect down to a load that helps it
        dosing = model.side * mean_dose(model, 0.0, tuning.SETTLED * model.lag) > 0.0
        model.low[LOAD] = 0.0 if dosing and model.side > 0.0 else -math.inf
        model.high[LOAD] = 0.0 if dosing and model.side < 0.0 else math.inf
    if known.flow > 0.0:
        model.throughput = now.flow / known.flow
        model.dilution = (known.flow + abs(now.delivered)) * known.period / known.volume
    return given


@kernel
def _estimate(law: Auto, ph: float) -> bool:
    """Advance the bank by a period; True if it took in the reading."""
    bank, model, meter = law.bank, law.model, law.meter
    law.unread = law.unread + 1.0 if math.isnan(ph) else 0.0
    is_fresh = take_in(meter, ph)
    model.noise = meter.noise
    if law.phase == WAITING:
        return False
    if law.unread == 1.0 or (law.is_in_doubt and not law.unread):
        remember(bank)
    advance(bank, model)
    longest_gap = min(tuning.LONGEST_GAP * model.lag, tuning.REFILL_SECONDS / law.known.period)
    law.is_in_doubt |= law.unread > max(longest_gap, 1.0)
    if law.is_in_doubt or not is_fresh:
        return False
    news = screen(meter, bank.filters[bank.best], model.lag)
    if news == NOTHING:
        return False
    if news == JUMP:
        if abs(meter.jump) > tuning.LARGEST_OFFSET:
            remember(bank)
            law.is_in_doubt = True
        shift(bank, meter.jump)
    watch_motion(meter, model.lag)
    model.excited = 1.0 if meter.still < tuning.EXCITED else 0.0
    if not weigh(bank, model, meter.ph):
        bank.memory.exists, law.is_in_doubt = False, True
        law.recoveries += 1
    law.informed_ph = bank.filters[bank.best].x[READING]
    return True


@kernel
def _gas_gradient(law: Auto) -> float:
    """The pH by which a tank as a whole is ahead of its probe, as gas escapes on the way there."""
    best = law.bank.filters[law.bank.best]
    on_the_way = max(total_lag(best.x) - 1.0 - tuning.PLUMBING_SECONDS / law.known.period, 0.0)
    return clip(on_the_way * law.side * best.x[LOAD] / best.capacity, 0.0, tuning.MOST_GRADIENT)


@kernel
def _count_upheaval(law: Auto, estimated: float) -> None:
    factor = max(estimated / law.bound.capacity, law.bound.capacity / estimated)
    law.recoveries += factor > tuning.UPHEAVAL and not law.is_upset
    law.is_upset = factor > (2.0 if law.is_upset else tuning.UPHEAVAL)


@kernel
def _control(law: Auto) -> float:
    """The dose that the hypotheses ask for, within the bound."""
    model, meter, bound, best = law.model, law.meter, law.bound, law.bank.filters[law.bank.best]
    margin, is_confirmed = band_margin(law), law.phase == CONTROLLING
    in_runs = in_charge(law).is_relay and margin > 0.0
    short = 0.0 if in_runs else _gas_gradient(law) if model.escapes and law.band == 0.0 else margin
    target = law.setpoint - law.side * short
    need = vote(law.bank, model, target)
    if model.side == 0.0 and hands_over(meter, need, law.side, law.setpoint, margin):
        law.side = -law.side
        take_over(in_charge(law), 0.0)
        if margin > 0.0:  # the other pump has another target
            return 0.0

    pump, side = in_charge(law), law.side
    proved = listen(bound, meter, need, side, target)
    if is_confirmed:
        credit_capacity(bound, need)
        _count_upheaval(law, need.capacity)
    else:
        law.is_answered = confirm_capacity(bound, best, need, proved)
    credit_load(bound, model, meter, need, side, target, is_confirmed)
    dose = relay_dose(pump, need, margin) if in_runs else steady_dose(pump, need, model)
    return min(dose, most_dose(bound, best, model, meter, need, side, target, is_confirmed))


@kernel
def step(law: Auto, now: Now) -> float:
    given = _take_in_rig(law, now)
    informed = _estimate(law, now.ph)
    phase = next_phase(law, given)
    if phase != law.phase or law.is_in_doubt:
        enter(law, phase)
    law.periods_in_phase += 1.0
    if abs(now.delivered) < 0.5 * abs(law.asked):  # a dose that was held back has not gone unanswered
        law.bound.waited = min(law.bound.waited, 0.5 * tuning.PATIENCE)
    if phase != WAITING:
        law.expected_ph = expected_reading(law.bank, law.informed_ph)
        track_doses(law.bound, law.bank, law.model, phase == CONTROLLING)
    if phase == WAITING or law.unread:
        law.asked = 0.0
        return 0.0
    dose = _control(law) if phase >= CONFIRMING else step_dose(law.test, law.model, in_charge(law))
    if informed:
        renew(law.bank, law.model, law.meter.ph, law.setpoint)
    pump = in_charge(law)
    pump.dose, flow = dose, pump.side * dose / pump.worth
    moving = law.base_pump if (now.delivered or flow) > 0.0 else law.acid_pump
    law.asked = within_ramp(moving, flow, law.asked, now.delivered)
    return law.asked
