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
    furthest: float  # the reading furthest on the wrong side, times `side`
    lasting: float  # the load that can be counted on
    distrust: float  # in the learned mixing time; it falls from 1 while the filter agrees with what was seen


@kernel
def ration(approach: Approach, f: Filter, model: Model, target: float, period: float) -> float:
    """The most that may be dosed now."""
    side, reading = approach.side, f.x[READING]
    # A tank that is slow to show a first effect may be far slower to mix.
    seconds = model.horizon * period
    slowness = 1.0 / (1.0 + (design.SLOW_TANK_SECONDS / seconds) ** 2)
    allowance = min(slowness * seconds, max(design.ALLOWANCE_SECONDS, design.ALLOWANCE_SHARE * seconds)) / period
    blind = design.BLIND * model.horizon + design.SLOW_BLIND * approach.distrust * allowance
    slack = 1.0 + design.SLACK * approach.distrust * allowance + design.SLACK_MIXING * math.exp(f.x[LOG_MIXING])
    arrived = (side * dosed_until(model, blind) - approach.shown) / slack
    approach.shown += arrived
    approach.furthest = min(approach.furthest, side * reading)

    by_pump = design.PRESUMED_PUMP_SECONDS * model.pump / period
    moved = side * reading - approach.furthest + 3.0 * model.noise
    proven = max(approach.shown / moved, clip(by_pump, design.LEAST_PRESUMED, design.MOST_PRESUMED))
    if moved > 6.0 * model.noise and f.capacity < design.AGREEMENT * proven:
        watched = abs(arrived) / (f.capacity * design.TRUST_PH) + min(moved, 0.5) * design.TRUST_RATE / (blind + slack)
        approach.distrust *= math.exp(-watched)
    low, high = min(reading, target) - 0.005, max(reading, target) + 0.005
    believed = base_needed(f.x[THETA:], model.kw, low, high) / (high - low)
    safe_capacity = min(proven, believed * math.exp(-design.CAPACITY_MARGIN * math.sqrt(theta_variance(f, target))))

    load = side * f.x[LOAD] - design.LOAD_MARGIN * math.sqrt(max(f.p[LOAD, LOAD], 0.0))
    load = max(load, 0.0) * model.throughput * min(proven / f.capacity, 1.0)
    waiting = 1.0 + design.LASTING * slowness**3 * allowance
    approach.lasting = min(load, approach.lasting + (load - approach.lasting) / waiting)
    undone = approach.lasting * (blind + slack + design.UNDO_SECONDS / period)
    unseen = side * dosed_until(model, 0.0) - approach.shown
    room = safe_capacity * (side * (target - reading) + design.OVERSHOOT) + undone - unseen
    return max(room, 0.0) / max(design.APPROACH_RESPONSE * model.horizon, 1.0)
