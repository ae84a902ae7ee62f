"""The phase of `auto`. `next_phase` decides every change, and `enter` makes it."""

import math

from phloop.kernels.auto import tuning
from phloop.kernels.auto.bound import start_from
from phloop.kernels.auto.curve import capacity
from phloop.kernels.auto.dose import take_over
from phloop.kernels.auto.filter import LOAD, PH, THETA, mean_dose
from phloop.kernels.auto.meter import take_up, visible
from phloop.kernels.auto.start import adopt, expect_timing, seed
from phloop.kernels.auto.state import Auto, band_margin
from phloop.kernels.auto.step_test import ABANDONED, FITTED, begin, observe
from phloop.kernels.jit import kernel

WAITING = 0  # for a reading, of a liquid that may be new
HOLDING = 1  # nothing is known, and nothing is needed beyond the dose that was found running
TESTING = 2  # a step test measures the timing
CONFIRMING = 3  # the bound grows from the weakest liquid, as fast as the doses show
CONTROLLING = 4


@kernel
def _first_side(law: Auto, ph: float) -> float:
    return law.model.side or math.copysign(1.0, law.running or law.setpoint - ph)


@kernel
def next_phase(law: Auto, given: float) -> int:
    model, meter, test = law.model, law.meter, law.test
    if law.is_in_doubt or (law.phase == WAITING and law.unread):
        return WAITING
    if law.phase >= CONFIRMING:
        return CONTROLLING if law.is_answered else law.phase
    ph, least = meter.recent[0] if law.phase == WAITING else meter.smoothed, visible(meter, model.lag)
    side = law.side if law.phase == TESTING else _first_side(law, ph)
    target = law.setpoint - side * band_margin(law)
    error = side * (target - ph)
    if law.phase == TESTING:
        verdict = observe(test, model, meter, given, side, target)
        must_undo = error < -2.0 * least and (model.side == 0.0 or test.baseline > 0.0)
        return CONTROLLING if verdict == FITTED else CONFIRMING if verdict == ABANDONED or must_undo else TESTING
    if test.mixing > 0.0 or (law.bank.memory.exists and not law.bound.is_lasting):  # no test is needed
        return CONFIRMING
    if error > (least if law.bound.is_lasting else max(least, 2.0 * tuning.UPSET)):
        return TESTING
    return CONFIRMING if error > least or (error < -least and law.running) else HOLDING


@kernel
def _take_up_tank(law: Auto) -> None:
    memory, model, meter = law.bank.memory, law.model, law.meter
    take_up(meter)
    if memory.exists and not (model.batch or law.running):  # a feed most likely needs what it needed
        law.running = memory.x[LOAD] * model.throughput
        if abs(meter.ph - memory.x[PH]) < tuning.UPSET:  # and has had it all along, so none has to be made up
            model.running += law.running - mean_dose(model, 0.0, tuning.SETTLED * model.lag)
    law.informed_ph, law.bound.showing = meter.ph, law.running or mean_dose(model, model.lag, 2.0 * model.lag)
    take_over(law.base_pump, law.running)
    take_over(law.acid_pump, law.running)


@kernel
def _weakest_capacity(law: Auto) -> float:
    weakest, memory = tuning.WEAKEST * (1.0 if law.bound.is_lasting else tuning.BOLDER), law.bank.memory
    if memory.exists:
        return min(weakest, capacity(memory.x[THETA:], law.model.kw, law.setpoint) / tuning.SOFTER)
    return weakest


@kernel
def enter(law: Auto, phase: int) -> None:
    bank, model, meter, test, before = law.bank, law.model, law.meter, law.test, law.phase
    is_undisturbed = before == WAITING or law.periods_in_phase < model.lag
    law.phase, law.periods_in_phase, law.is_in_doubt, law.is_answered, law.is_upset = phase, 0.0, False, False, True
    if phase == WAITING:
        law.running = 0.0
        return
    if test.mixing > 0.0:
        expect_timing(bank, model, test.delay, test.mixing)
    if before == WAITING:
        _take_up_tank(law)
    if before <= HOLDING:  # while nothing happens the hypotheses win by chance alone, so all are taken afresh
        seed(bank, model, meter.ph, law.running, is_undisturbed)
        law.side = _first_side(law, meter.smoothed)
        begin(test, model, abs(law.running), _weakest_capacity(law))
        start_from(law.bound, test.capacity, test.baseline, law.running)
    elif before == TESTING and phase == CONTROLLING:
        adopt(bank, model, law.informed_ph, test.capacity)
        fitted = capacity(bank.filters[bank.best].x[THETA:], model.kw, law.setpoint)
        counted = min(fitted, test.capacity) if law.bound.is_lasting else fitted
        start_from(law.bound, counted, test.drift * counted, 0.0)
        law.base_pump.is_redirected = law.acid_pump.is_redirected = True
    elif before == TESTING:  # a load left no time for it: but that will also undo an overshoot
        counted = tuning.BOLDER * test.capacity
        start_from(law.bound, counted, max(test.baseline, test.drift * counted), law.side * test.baseline)
