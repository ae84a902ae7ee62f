"""The one bound on the dose: no more on its way than the weakest tank that is still plausible could take.

    unseen + dose <= room + HEADROOM load lag

That tank has the best hypothesis's curve, scaled down to a `capacity`, and a `load`. Both follow the estimates only as
far as the readings prove them. Amounts and readings are signed so that the pump raises them.
"""

import math

from phloop.kernels.auto import tuning
from phloop.kernels.auto.bank import Bank
from phloop.kernels.auto.curve import base_needed, capacity
from phloop.kernels.auto.filter import DELAY, READING, THETA, Filter, Model, dosed_until, mean_dose, shape_sd, total_lag
from phloop.kernels.auto.meter import Meter, visible
from phloop.kernels.auto.need import Need
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip
from phloop.kernels.record import Record


class Bound(Record):
    is_lasting: bool  # a batch with one pump, in which an overshoot stays
    capacity: float  # at the target
    load: float
    ceiling: float  # in a pipe, the dose that has lately proved too large
    # What the doses should be showing, by a dead time and one lag; base is positive
    delay: float
    lag: float
    showing: float  # as a dose
    running: float  # the part of that which only holds the tank, as it did before the start
    shown: float  # mol/L since the reading last moved
    # What the reading has answered
    chord: float  # the capacity over its last move
    heading: float  # of that move: positive towards the target, and zero at it
    waited: float  # lags since then


@kernel
def start_from(bound: Bound, capacity: float, load: float, running: float) -> None:
    bound.capacity, bound.load, bound.running, bound.ceiling = capacity, load, running, math.inf
    bound.shown = bound.chord = bound.heading = bound.waited = 0.0


@kernel
def _permanence(bound: Bound, model: Model, capacity: float) -> float:
    """From 1 where an overshoot would stay, to 0 where the load would soon undo it."""
    return model.undoing / (model.undoing + bound.load / capacity)


@kernel
def track_doses(bound: Bound, bank: Bank, model: Model, is_confirmed: bool) -> None:
    """By the slowest timing that is plausible."""
    best = bank.filters[bank.best]
    total, delay = max(total_lag(best.x), total_lag(bank.prior.x)), float(best.x[DELAY])
    if not is_confirmed:
        total = tuning.LATE_MARGIN * max(total, total_lag(bank.memory.x) if bank.memory.exists else 0.0)
        delay = max(delay, tuning.LEAST_DELAY * (total - 1.0))
    bound.delay, bound.lag = delay, total - delay
    bound.showing += (mean_dose(model, delay, delay + 1.0) - bound.showing) / bound.lag
    bound.shown += bound.showing - (0.0 if is_confirmed else bound.running)


@kernel
def listen(bound: Bound, meter: Meter, need: Need, side: float, target: float) -> float:
    """Returns the capacity that the readings prove: what has shown, over how far they can have moved."""
    move, least, error = side * meter.move, visible(meter, need.lag), side * (target - meter.smoothed)
    bound.waited += 1.0 / need.lag
    if move:
        bound.chord, bound.shown, bound.heading, bound.waited = abs(bound.shown / move), 0.0, move, 0.0
        if bound.is_lasting and move > 0.0 > error:
            bound.capacity *= math.exp(max(error, -move) / tuning.SHRINKING)
    elif bound.heading > 0.0 and bound.waited > tuning.PATIENCE:  # it came on, and then met a load
        bound.heading, bound.waited = -bound.heading, 0.0
    if error < 0.5 * meter.resolution + meter.noise / math.sqrt(need.lag):
        bound.heading = bound.waited = 0.0
    return max(bound.chord, abs(bound.shown) / (abs(meter.smoothed - meter.rest) + least))


@kernel
def confirm_capacity(bound: Bound, best: Filter, need: Need, proved: float) -> bool:
    """Take what is proved at once. True once the reading has answered as the estimate says that it should."""
    at_target = proved * need.capacity / best.capacity
    bound.capacity = max(bound.capacity, min(tuning.PROVED_SHARE * at_target, need.capacity))
    return bound.heading > 0.0 and bound.waited == 0.0 and at_target > tuning.PROVED_SHARE * need.capacity


@kernel
def credit_capacity(bound: Bound, need: Need) -> None:
    """A top-up looks like a buffer on which doses have no effect, so more is believed only as the reading answers."""
    rate = 1.0 / (tuning.GROWTH * need.lag)
    is_answering = bound.heading > 0.0 or (bound.heading == 0.0 and not bound.is_lasting)
    is_answering &= bound.waited < tuning.PATIENCE
    rise = rate * (1.0 if bound.is_lasting else 2.0) if is_answering else 0.0
    bound.capacity = clip(need.capacity, bound.capacity / (1.0 + rate), bound.capacity * (1.0 + rise))


@kernel
def credit_load(
    bound: Bound, model: Model, meter: Meter, need: Need, side: float, target: float, is_confirmed: bool
) -> None:
    """A hypothesis with too high a capacity has too high a load but the right drift, unless the pump has proved it."""
    safe, error = min(bound.capacity, need.capacity), side * (target - meter.ph)
    held, estimate = max(side * bound.showing, 0.0), max(side * need.load, 0.0)
    load = max(estimate * safe / need.capacity, min(estimate, held))
    load = min(load, held + tuning.LOAD_GAIN * safe * max(error, 0.0) / need.lag)
    rate = 1.0 / (tuning.GROWTH * need.lag)
    if bound.waited > tuning.PATIENCE:  # doses without an answer prove nothing, and a real load will show again
        is_short = side * (target - meter.smoothed) > visible(meter, need.lag)
        bound.load = min(load, bound.load * (1.0 - rate if is_short else 1.0))
    elif bound.is_lasting or (model.batch and not is_confirmed):
        is_gaining = bound.heading > 0.0 and error > tuning.UPSET  # then it may as well be a buffer
        rise = 0.0 if is_gaining else bound.load + 0.5 * tuning.VISIBLE * safe / need.lag
        rate /= math.sqrt(_permanence(bound, model, bound.capacity)) if bound.is_lasting else 1.0
        bound.load += min(rate, 1.0) * min(load - bound.load, rise)
    else:
        bound.load = load

    bound.ceiling += model.pump / (tuning.CEILING_MEMORY * model.lag)
    if need.flushed > 1.0 and error < -tuning.UPSET:
        lately = side * mean_dose(model, model.lag, tuning.SETTLED * model.lag)
        bound.ceiling = min(bound.ceiling, max(held, lately))


@kernel
def _room(bound: Bound, best: Filter, model: Model, safe: float, ph: float, side: float, target: float) -> float:
    """The mol/L that the weakest tank takes from this pH to the target."""
    trust, error = safe / capacity(best.x[THETA:], model.kw, target), side * (target - ph)
    room = trust * side * base_needed(best.x[THETA:], model.kw, ph, target)
    if bound.is_lasting and not model.escapes and error > 0.0:  # the taper: its buffer may be ending now
        here = trust * best.capacity
        if bound.heading > 0.0:
            here = min(here, bound.chord)
        beyond = min(here, safe) * math.exp(-tuning.SIGNIFICANT_SD * shape_sd(best, ph, target))
        beyond = max(beyond, min(safe, tuning.WEAKEST))  # what is likely to remain; half is counted on
        ending = -here * math.expm1(-tuning.STEEPEST * error) / tuning.STEEPEST + 0.5 * beyond * error
        room = min(room, ending / _permanence(bound, model, max(best.capacity, bound.capacity)))
    return room


@kernel
def most_dose(
    bound: Bound, best: Filter, model: Model, meter: Meter, need: Need, side: float, target: float, is_confirmed: bool
) -> float:
    # Whatever the hypotheses believe, and even if it is suspect, a reading that is further on counts.
    ph = side * max(side * best.x[READING], side * meter.ph - tuning.SMALL_SD * meter.noise)
    safe, total = min(bound.capacity, need.capacity), bound.delay + bound.lag
    load = bound.load + (tuning.HEADROOM - 1.0) * max(bound.load - (0.0 if is_confirmed else abs(bound.running)), 0.0)
    room = _room(bound, best, model, safe, ph, side, target)
    if bound.waited < tuning.PATIENCE:  # an overshoot that does no harm
        room += safe * (tuning.VISIBLE + (tuning.UPSET if is_confirmed and not bound.is_lasting else 0.0))
    unseen = side * (dosed_until(model, 0.0) - dosed_until(model, bound.delay) + (bound.lag - 1.0) * bound.showing)
    excess = (unseen - load * (total - 1.0)) / (1.0 + need.dilution * total)
    return clip(load + (1.0 + need.dilution) * room - excess, 0.0, bound.ceiling)
