"""The first approach with one pump, as a careful person makes it: a small dose, watched until it has levelled off.

That measures delay, mixing and buffering together, and needs no model. A dose that shows too little is followed by a
larger one, in a new round. Amounts and readings are signed so that the pump raises them.
"""

import math
from typing import NamedTuple

from phloop.kernels.auto import design
from phloop.kernels.auto.filter import Model
from phloop.kernels.jit import kernel
from phloop.kernels.law import Pipe, clip, delayed, push, pushed
from phloop.kernels.record import Record

CLOSED, OPEN, MEASURED = range(3)  # it is closed without a result when a load leaves no time for it
BLOCKS = 8.0  # in a horizon; readings are averaged over a block
WINDOW, LOOK_BACK = 0.2, 0.3  # shares of a round so far: what counts as now, and how long ago it is compared with


class Survey(Record):
    stage: int
    longest: float  # periods for which a tank of this size could hide a dose
    proven: float  # the buffer capacity that the tank surely has
    trusted: float  # the one that sets the dose; it grows from round to round, so that even a small error ends
    was_still: bool  # so a load that comes now may be a top-up
    block: int  # periods
    # The present round
    baseline: float  # the dose that held the tank before it
    periods: int
    content: float  # mol/L that it has put in, less what has flowed out
    budget: float  # for that
    latest: float  # reading
    total: float  # of the blocks' mean readings
    totals: Pipe  # that and the content, block by block
    contents: Pipe
    trough: float
    trough_block: int
    crest: float
    crest_period: int
    # What was found, with times in periods
    delay: float
    mixing: float
    capacity: float
    drift: float  # of a load, in pH for each period


class View(NamedTuple):
    """The present round's response, in pH."""

    level: float
    doubt: float  # in that, from noise
    moved: float  # since the trough
    rise: float  # of late


@kernel
def _next_round(survey: Survey, model: Model) -> None:
    survey.baseline += model.wash * model.throughput * survey.content
    survey.periods, survey.content, survey.budget, survey.total = 0, 0.0, 0.0, 0.0
    survey.trough, survey.crest = math.inf, -math.inf
    push(survey.totals, 0.0)


@kernel
def begin(survey: Survey, model: Model, baseline: float) -> None:
    _next_round(survey, model)
    survey.stage, survey.was_still, survey.baseline, survey.trusted = OPEN, False, baseline, survey.proven
    survey.block = max(int(model.horizon / BLOCKS), 1)


@kernel
def _mean(survey: Survey, ago: float, blocks: float) -> float:
    return (delayed(survey.totals, ago) - delayed(survey.totals, ago + blocks)) / blocks


@kernel
def _look(survey: Survey, model: Model) -> View:
    blocks = survey.periods // survey.block
    window = max(WINDOW * blocks, 1.0)
    level, doubt = _mean(survey, 0.0, window), model.noise / math.sqrt(window * survey.block)
    if level + doubt < survey.trough:
        survey.trough, survey.trough_block = level + doubt, int(blocks - window)
    if level - doubt > survey.crest:
        survey.crest, survey.crest_period = level - doubt, survey.periods
    rise = level - _mean(survey, LOOK_BACK * blocks, window) if WINDOW * blocks >= 1.0 else math.inf
    return View(level, doubt, level + doubt - survey.trough, rise)


@kernel
def _lateness(survey: Survey, share: float, moved: float) -> float:
    """The periods by which the reading was later than the dose in making a share of its way.

    Counting the blocks below that level is far less upset by noise than looking for the crossing.
    """
    blocks, late = survey.periods // survey.block, survey.trough_block
    for ago in range(blocks):
        if ago < blocks - survey.trough_block and _mean(survey, float(ago), 1.0) < survey.trough + share * moved:
            late += 1
        if pushed(survey.contents, ago) < share * survey.content:
            late -= 1
    return float(max(late, 0) * survey.block)


@kernel
def _conclude(survey: Survey, view: View) -> None:
    """A delay and a first-order lag through the points at a quarter and three quarters of the way."""
    moved = view.moved - view.doubt + max(view.rise, 0.0)  # about as much is still to come
    early, late = _lateness(survey, 0.25, moved), _lateness(survey, 0.75, moved)
    survey.mixing = max((late - early) / math.log(3.0), 0.2 * late, 1.0)
    survey.delay = max(early - math.log(4.0 / 3.0) * survey.mixing - 1.0, 0.0)
    # A load hides some of the effect: one that is now taking it back, or one that was seen in the last round.
    hidden = max(-view.rise / LOOK_BACK, survey.drift * (survey.periods - survey.trough_block * survey.block))
    survey.capacity, survey.stage = survey.content / (moved + hidden), MEASURED


@kernel
def _has_levelled(survey: Survey, view: View) -> bool:
    halfway = delayed(survey.contents, 0.5 * (survey.periods // survey.block))
    was_given = 0.8 * survey.content < halfway < survey.content / 0.8  # as one step, and not taken back since
    return was_given and view.rise + 2.0 * view.doubt < design.LEVELLED * view.moved


@kernel
def _judge(survey: Survey, model: Model, error: float) -> None:
    view = _look(survey, model)
    visible = design.VISIBLE + 3.0 * view.doubt
    wait = max(min(design.WAIT * model.horizon, survey.longest), design.SETTLED * model.horizon)
    # In a batch, a little of a dose may take a short cut to the probe and level off long before the rest comes.
    is_watched = survey.periods > 0.5 * wait or not model.batch
    if view.moved > visible and is_watched and _has_levelled(survey, view):
        is_clear = view.moved > 2.0 * visible or error < visible  # or there is no room for a larger test
        was_the_dose = survey.content > 0.5 * design.WEAKEST * min(
            view.moved, design.UPSET_PH
        )  # not the probe's wander
        if is_clear and was_the_dose:
            _conclude(survey, view)
        else:
            surely = 0.5 * survey.content / (view.moved + abs(view.rise) / LOOK_BACK)
            survey.trusted = clip(surely, survey.trusted, design.LARGER * survey.trusted)
            survey.proven = clip(surely, survey.proven, survey.trusted)
            _next_round(survey, model)
        return

    lost, runaway = survey.crest - view.level, design.RUNAWAY if model.batch else design.VISIBLE
    is_losing = not survey.was_still and error > 0.0 and lost > runaway + 2.0 * view.doubt
    drift = lost / max(survey.periods - survey.crest_period, 1)
    # A tank that moves this much in a few horizons could not be held at all if it were far slower than told.
    if is_losing and (not model.batch or drift > max(runaway / (design.SETTLED * model.horizon), model.undoing)):
        survey.stage, survey.drift = CLOSED, drift
    elif is_losing or survey.periods > (wait if view.moved < visible or survey.content <= 0.0 else 8.0 * wait):
        if survey.content > 0.8 * survey.budget:
            effect = visible + 2.0 * max(survey.crest - survey.trough, 0.0)  # the most that the dose can have had
            survey.trusted *= clip(0.25 * error / effect, math.sqrt(design.LARGER), design.LARGER)
            survey.proven = clip(survey.content / effect, survey.proven, survey.trusted)
        survey.was_still, survey.drift = not is_losing, drift if is_losing else 0.0
        _next_round(survey, model)


@kernel
def observe(survey: Survey, model: Model, dose: float, reading: float, target: float) -> None:
    """Take in a period's dose, and its reading or NaN."""
    survey.content = (survey.content + dose - survey.baseline) / (1.0 + model.wash * model.throughput)
    if not math.isnan(reading):
        survey.latest = reading
    survey.total += survey.latest / survey.block
    survey.periods += 1
    if survey.periods % survey.block == 0:
        push(survey.totals, survey.total)
        push(survey.contents, survey.content)
        _judge(survey, model, target - survey.latest)
    budget = survey.trusted * max(target - survey.latest, design.VISIBLE)
    if budget > 3.0 * survey.budget > 0.0:  # a far larger dose is a new test
        survey.trusted = survey.proven
        budget = survey.trusted * max(target - survey.latest, design.VISIBLE)
        _next_round(survey, model)
    survey.budget = max(survey.budget, budget)


@kernel
def ration(survey: Survey, model: Model, slew: float) -> float:
    """The most that may be dosed now, by a pump whose dose can change by `slew` in a period."""
    wash = model.wash * model.throughput
    filling = (survey.budget - survey.content) / (1.0 + (wash * model.horizon) ** 2)  # in a pipe it would be a slug
    return max(survey.baseline + wash * survey.budget + min(filling, math.sqrt(abs(filling) * slew)), 0.0)
