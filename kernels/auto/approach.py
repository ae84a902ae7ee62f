"""With one pump an overshoot cannot be dosed away, so reagent that may not have shown yet is rationed.

The ration rests on what doses have visibly done, not only on the filters, which may all be wrong about mixing.
Amounts are in the pump's own direction.
"""

import math

from phloop.kernels.auto import design
from phloop.kernels.auto.curve import base_needed
from phloop.kernels.auto.filter import LOAD, LOG_MIXING, READING, THETA, Filter, Model, dosed_until, theta_variance
from phloop.kernels.jit import kernel
from phloop.kernels.record import Record


class Approach(Record):
    side: float  # 1 with only a base pump, -1 with only an acid pump, 0 with both
    shown: float  # of all that was dosed, the mol/L that have surely reached the probe
    furthest: float  # the reading furthest on the wrong side, times `side`
    distrust: float  # in the learned mixing time; it falls from 1 as the tank is titrated


@kernel
def ration(approach: Approach, f: Filter, model: Model, target: float, period: float) -> float:
    """The most that may be dosed now."""
    side, batch, reading = approach.side, model.wash == 0.0, f.x[READING]
    blind, slack = design.BLIND * model.horizon, 1.0
    if batch:  # a tank that is slow to show a first effect may be far slower to mix
        slowness = 1.0 / (1.0 + (design.SLOW_TANK_SECONDS / (model.horizon * period)) ** 2)
        slack += approach.distrust * design.SLACK * slowness * model.horizon
        slack += design.SLACK_MIXING * math.exp(f.x[LOG_MIXING])
    arrived = (side * dosed_until(model, blind) - approach.shown) / slack
    approach.shown += arrived
    approach.distrust *= math.exp(-abs(arrived) / (f.capacity * design.TRUST_PH))
    approach.furthest = min(approach.furthest, side * reading)

    pump_seconds = design.PROVEN_PUMP_SECONDS if batch else design.FLOW_PROVEN_PUMP_SECONDS
    moved = side * reading - approach.furthest + 3.0 * model.noise
    safe = proven = max(approach.shown / moved, design.PROVEN_CAPACITY, pump_seconds * model.pump / period)
    if batch:
        low, high = min(reading, target) - 0.005, max(reading, target) + 0.005
        believed = base_needed(f.x[THETA:], model.kw, low, high) / (high - low)
        safe = min(proven, believed * math.exp(-design.CAPACITY_MARGIN * math.sqrt(theta_variance(f, target))))

    load = side * f.x[LOAD] - design.LOAD_MARGIN * math.sqrt(max(f.p[LOAD, LOAD], 0.0))
    load = max(load, 0.0) * model.throughput * min(proven / f.capacity, 1.0)
    undone = load * (blind + slack + (design.UNDO_SECONDS if batch else design.FLOW_UNDO_SECONDS) / period)
    unseen = side * dosed_until(model, 0.0) - approach.shown
    room = safe * (side * (target - reading) + design.OVERSHOOT) + undone - unseen
    return max(room, 0.0) / max(design.APPROACH_RESPONSE * model.horizon, 1.0)
