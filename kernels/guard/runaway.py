"""A pH that runs on past its hard limit, the way of a pump that is off: a welded relay, or a siphon.

Levels are pH, signed so that this pump raises them.
"""

import math

from phloop.kernels.jit import kernel
from phloop.kernels.record import Record

RUNS_ON = 0.1  # pH


class Runaway(Record):
    settling: float  # seconds after its last dose, in which that may still arrive
    patience: float  # seconds for which the pH must then go on
    long_patience: float  # in its place, while the probe may be in a buffer or in still water
    is_armed: bool  # this liquid has been inside the limit
    idle: float  # seconds
    beyond: float  # seconds past the limit with the pump idle
    halfway: float  # the level after half of its patience; it must rise from there


@kernel
def has_run_away(
    watch: Runaway, past_low: float, past_high: float, litres: float, seconds: float, is_sure: bool
) -> bool:
    """The level is between `past_low` and `past_high` beyond the limit."""
    watch.is_armed |= past_high < 0.0
    watch.idle = 0.0 if litres > 0.0 else watch.idle + seconds
    if not watch.is_armed or past_low <= 0.0 or watch.idle < watch.settling:
        watch.beyond, watch.halfway = 0.0, math.inf
        return False
    watch.beyond += seconds
    patience = watch.patience if is_sure else watch.long_patience
    if watch.beyond >= 0.5 * patience:
        watch.halfway = min(watch.halfway, past_high)
    return watch.beyond >= patience and past_low >= watch.halfway + RUNS_ON
