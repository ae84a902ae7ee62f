"""In a batch with one pump an overshoot cannot be undone, so reagent that may not have shown yet is rationed.

The ration rests on what doses have visibly done, not only on the filters, which may all be wrong about mixing.
Amounts are in the pump's own direction.
"""

import math

from phloop.kernels.auto import design
from phloop.kernels.auto.curve import base_needed
from phloop.kernels.auto.filter import LOAD, LOG_MIXING, READING, THETA, Filter, Model, dosed_until, theta_variance
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip
from phloop.kernels.record import Record


class Approach(Record):
    side: float  # 1 with only a base pump, -1 with only an acid pump, 0 with both
    shown: float  # of all that was dosed, the mol/L that have surely reached the probe
    spent: float  # the part of that which came while the pH was short of its target, rather than being held
    gained: float  # the pH that it has won, over all approaches
    trailing: float  # the reading times `side`, followed with some play so that noise wins nothing
    usual: float  # the load of late; it can only grow by a part of itself, so a brief surge hardly moves it
    lasting: float  # the load that can be counted on
    distrust: float  # in the learned mixing time; it falls from 1 while the filter agrees with what was seen


@kernel
def _count_on_load(approach: Approach, f: Filter, model: Model, pace: float, waiting: float) -> float:
    """Update the lasting load. Returns the share of the present load that is a surge, such as a top-up."""
    load = approach.side * f.x[LOAD] - design.LOAD_MARGIN * math.sqrt(max(f.p[LOAD, LOAD], 0.0))
    load, least = max(load, 0.0) * model.throughput, design.LEAST_LOAD * f.capacity * model.noise / pace
    approach.usual += min(load - approach.usual, approach.usual + least) / (design.USUAL * pace)
    credible = min(load, design.HEADROOM * approach.usual)
    approach.lasting = min(credible, approach.lasting + (credible - approach.lasting) / waiting)
    return (load - credible) / (load + least)


@kernel
def _track_gain(approach: Approach, reading: float, target: float, arrived: float, noise: float) -> float:
    """Keep account of what doses have visibly done. Returns the pH won, with a margin for noise."""
    along, play = approach.side * reading, design.PLAY * noise
    # A dose that only holds the pH proves nothing; but with no better proof it must count, or an offset would stay.
    if approach.side * target - along > noise * min(approach.gained, 1.0):
        approach.spent += arrived
    approach.gained += max(along - play - approach.trailing, 0.0)
    approach.trailing = clip(approach.trailing, along - play, along)
    if approach.gained > design.PROOF_PH:  # the liquid may have changed since
        approach.spent, approach.gained = approach.spent * design.PROOF_PH / approach.gained, design.PROOF_PH
    return approach.gained + along - approach.trailing + 3.0 * noise


@kernel
def ration(approach: Approach, f: Filter, model: Model, target: float, period: float) -> float:
    """The most that may be dosed now."""
    side, reading, mixing = approach.side, f.x[READING], math.exp(f.x[LOG_MIXING])
    # A tank that is slow to show a first effect may be far slower to mix.
    seconds = model.horizon * period
    slowness = 1.0 / (1.0 + (design.SLOW_TANK_SECONDS / seconds) ** 2)
    allowance = min(slowness * seconds, max(design.ALLOWANCE_SECONDS, design.ALLOWANCE_SHARE * seconds)) / period
    waiting = 1.0 + design.LASTING * slowness**3 * allowance + design.LASTING_MIXING * mixing
    surge = _count_on_load(approach, f, model, model.horizon + mixing, waiting)

    unknown = approach.distrust * allowance
    blind = (design.BLIND + design.SURGE_BLIND * surge) * model.horizon + design.SLOW_BLIND * unknown
    slack = 1.0 + design.SLACK * unknown + design.SLACK_MIXING * mixing
    arrived = max(side * dosed_until(model, blind) - approach.shown, 0.0) / slack
    approach.shown += arrived

    moved = _track_gain(approach, reading, target, arrived, model.noise)
    presumed = clip(design.PRESUMED_PUMP_SECONDS * model.pump / period, design.LEAST_PRESUMED, design.MOST_PRESUMED)
    proven = max(approach.spent / moved, presumed)
    if moved > 6.0 * model.noise and f.capacity < design.AGREEMENT * proven:
        watched = arrived / (f.capacity * design.TRUST_PH) + min(moved, 0.5) * design.TRUST_RATE / (blind + slack)
        approach.distrust *= math.exp(-watched)
    low, high = min(reading, target) - 0.005, max(reading, target) + 0.005
    believed = base_needed(f.x[THETA:], model.kw, low, high) / (high - low)
    safe_capacity = min(proven, believed * math.exp(-design.CAPACITY_MARGIN * math.sqrt(theta_variance(f, target))))

    undone = approach.lasting * min(proven / f.capacity, 1.0) * (blind + slack + design.UNDO_SECONDS / period)
    unseen = side * dosed_until(model, 0.0) - approach.shown
    room = safe_capacity * (side * (target - reading) + design.OVERSHOOT) + undone - unseen
    return max(room, 0.0) / max(design.APPROACH_RESPONSE * model.horizon, 1.0)
