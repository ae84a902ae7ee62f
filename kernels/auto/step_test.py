"""The step test: a small dose, watched until the reading has levelled off, and a first-order-plus-dead-time fit.

It needs no model. A dose that shows too little is followed by a larger one. Amounts and readings are signed so that
the pump raises them.
"""

import math
from typing import Annotated

from phloop.kernels.auto import tuning
from phloop.kernels.auto.dose import Pump
from phloop.kernels.auto.filter import Model
from phloop.kernels.auto.meter import EDDY, Meter, visible
from phloop.kernels.chemistry import LN10
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip
from phloop.kernels.record import Array, Record

WATCHING, FITTED, ABANDONED = range(3)
BLOCKS = 96  # of the record; when it is full, two become one
EARLY, LATE = 0.25, 0.75  # the shares of the response through which the fit goes


class StepTest(Record):
    longest: float  # periods for which this tank could hide a dose
    capacity: float  # that the tank surely has; in the end, the fitted one
    baseline: float  # the dose that held the tank before the step
    amount: float  # mol/L; zero while the reading is at the setpoint
    content: float  # mol/L that the step has put in, less what has flowed out
    drift: float  # of a load, in pH for each period
    was_still: bool  # so a load that comes now may be a top-up
    # The record, as the means of blocks of periods
    periods: int
    block: int
    readings: Annotated[Array, BLOCKS]
    contents: Annotated[Array, BLOCKS]
    trough: float
    trough_period: float
    crest: float
    crest_period: float
    # The fit, in periods; `mixing` is zero until there is one
    delay: float
    mixing: float


@kernel
def wait(test: StepTest, model: Model) -> float:
    """Periods for which a dose that does not show is watched."""
    return max(min(tuning.WAIT * model.lag, test.longest), tuning.SETTLED * model.lag)


@kernel
def _next_step(test: StepTest, model: Model) -> None:
    test.baseline += model.dilution * model.throughput * test.content
    test.periods, test.block, test.content, test.amount = 0, 1, 0.0, 0.0
    test.trough, test.crest = math.inf, -math.inf


@kernel
def begin(test: StepTest, model: Model, baseline: float, capacity: float) -> None:
    _next_step(test, model)
    test.was_still, test.drift, test.baseline, test.capacity = False, 0.0, baseline, capacity


@kernel
def _record(test: StepTest, reading: float) -> None:
    if test.periods == BLOCKS * test.block:
        for i in range(BLOCKS // 2):
            test.readings[i] = 0.5 * (test.readings[2 * i] + test.readings[2 * i + 1])
            test.contents[i] = 0.5 * (test.contents[2 * i] + test.contents[2 * i + 1])
        test.block *= 2
    i, count = test.periods // test.block, test.periods % test.block
    test.readings[i] = (count * test.readings[i] + reading) / (count + 1)
    test.contents[i] = test.content
    test.periods += 1


@kernel
def _level(test: StepTest, end: int, blocks: int) -> float:
    total = 0.0
    for i in range(end - blocks, end):
        total += test.readings[i]
    return total / blocks


@kernel
def _lateness(test: StepTest, share: float, moved: float) -> float:
    """The periods by which the reading was later than the dose in making a share of its way.

    Counting the blocks below that level is far less upset by noise than looking for the crossing.
    """
    late = 0
    for i in range(test.periods // test.block):
        late += i * test.block < test.trough_period or test.readings[i] < test.trough + share * moved
        late -= test.contents[i] < share * test.content
    return float(max(late, 0) * test.block)


@kernel
def _fit(test: StepTest, moved: float, rise: float, resolution: float) -> None:
    """The two-point method: a lag reaches the share s at delay - mixing ln(1 - s)."""
    moved += max(rise, 0.0) / LATE  # at least as much again is still to come
    early, late = _lateness(test, EARLY, moved), _lateness(test, LATE, moved)
    test.mixing = max((late - early) / math.log((1.0 - EARLY) / (1.0 - LATE)), tuning.WINDOW * late, 1.0)
    test.delay = max(early + math.log(1.0 - EARLY) * test.mixing - 1.0, 0.0)
    # A load hides some of the effect: one that is now taking it back, or one that the last step showed.
    hidden = max(-rise / tuning.LOOK_BACK, test.drift * (test.periods - test.trough_period))
    test.capacity = test.content / (moved + hidden + resolution)


@kernel
def _judge(test: StepTest, model: Model, meter: Meter, error: float) -> int:
    blocks = test.periods // test.block
    window, back = max(int(tuning.WINDOW * blocks), 1), int(tuning.LOOK_BACK * blocks)
    count = max(window * test.block / meter.hold, 1.0)
    level, sd, least = _level(test, blocks, window), meter.noise / math.sqrt(count), visible(meter, window * test.block)
    if level + sd < test.trough:
        test.trough, test.trough_period = level + sd, (blocks - window) * test.block
    if level - sd > test.crest:
        test.crest, test.crest_period = level - sd, test.periods
    moved, lost = level + sd - test.trough, test.crest - level
    rise = level - _level(test, blocks - back, window) if back else math.inf
    drift = lost / max(test.periods - test.crest_period, 1.0)

    was_given = 0.0 < LATE * test.content < test.contents[blocks // 2] < test.content / LATE  # and not taken back
    is_losing = error > 0.0 and lost > tuning.VISIBLE + 2.0 * sd
    if model.batch:  # here a false runaway would be costly, so the noise must be known
        is_losing &= meter.readings > 2 * EDDY and lost > max(tuning.RUNAWAY, tuning.SIGNIFICANT_SD * sd) + sd
    # In a batch, a little of a dose may take a short cut to the probe and level off long before the rest comes.
    is_watched = test.periods > tuning.LEAST_WATCH * wait(test, model) or not model.batch or is_losing
    has_levelled = was_given and is_watched and moved > least and rise + 2.0 * sd < tuning.LEVELLED * moved
    if has_levelled and (moved > 2.0 * least or error < 2.0 * least):  # clear, or there is no room for a larger step
        _fit(test, moved - sd, rise, meter.resolution)
        return FITTED
    # A tank that moves so much in a few lags could not be held at all if it were far slower than told.
    is_quick = not model.batch or drift > max(tuning.RUNAWAY / (tuning.SETTLED * model.lag), model.undoing)
    if is_losing and is_quick and (not test.was_still or lost > tuning.UPSET):
        test.drift = drift
        return ABANDONED
    is_losing &= not test.was_still and (
        test.amount == 0.0 or not model.batch or test.periods > tuning.SETTLED * model.lag
    )
    is_late = test.periods > wait(test, model) * (1.0 if moved < least or test.amount == 0.0 else tuning.MOST_OFF)
    if has_levelled or is_losing or is_late:
        surely = test.contents[blocks // 2] / (least + test.crest - test.trough + lost + 2.0 * sd + meter.resolution)
        test.capacity = min(clip(surely, test.capacity, tuning.LARGER * test.capacity), tuning.HIGHEST_GUESS)
        test.was_still, test.drift = not is_losing and test.amount > 0.0, drift if is_losing else 0.0
        _next_step(test, model)
    return WATCHING


@kernel
def observe(test: StepTest, model: Model, meter: Meter, dose: float, side: float, target: float) -> int:
    """Take in a period's dose and the latest reading."""
    dilution, error = model.dilution * model.throughput, side * (target - meter.smoothed)
    test.content = (test.content + side * dose - test.baseline) / (1.0 + dilution)
    _record(test, side * meter.ph)
    verdict = _judge(test, model, meter, error) if test.periods % test.block == 0 else WATCHING
    least = visible(meter, model.lag)
    if verdict == WATCHING and (error > least or test.drift > 0.0):
        free = side * (_free_acid(model.kw, meter.smoothed) - _free_acid(model.kw, target))
        size = max(test.capacity * max(error, 2.0 * least), tuning.STEP_SHARE * free)
        if not model.batch and dilution > 0.0:
            size = min(size, max(tuning.STEP_SHARE * model.pump, test.baseline) / dilution)
        if size > tuning.LARGER * 0.5 * test.amount:  # a far larger error calls for a new step
            if test.amount > 0.0 or test.periods > model.lag:
                _next_step(test, model)
            test.amount = size
    return verdict


@kernel
def _free_acid(kw: float, ph: float) -> float:
    hydrogen = math.exp(-LN10 * ph)
    return hydrogen - kw / hydrogen


@kernel
def step_dose(test: StepTest, model: Model, pump: Pump) -> float:
    """What brings the content to the step's size and keeps it there."""
    dilution = model.dilution * model.throughput
    filling = (test.amount - test.content) / (1.0 + (dilution * model.lag) ** 2)  # in a pipe it would be a slug
    if pump.ramp > 0.0:
        filling = min(filling, math.sqrt(abs(filling) * pump.full / pump.ramp))
    return clip(test.baseline + dilution * test.amount + filling, 0.0, pump.full)
