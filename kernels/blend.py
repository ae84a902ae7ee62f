"""The reduced state X of Wright and Kravaris: the share of the tank that came from each reagent.

The papers assume one pump, a steady feed and no delay. Here each pump has a share, and doses pass through
the dead time and the probe's lag, so that a model is compared with the reading that belongs to it.
"""

import math

from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now, Pipe, delayed, push
from phloop.kernels.record import Record


class Shares(Record):
    of_base: float
    of_acid: float
    kept: float  # of the tank's contents over the last period


class Blend(Record):
    pipe: Pipe
    least_flow: float  # a batch is modelled as a tank with this slow a feed, which carries its load
    flow: float  # of the feed
    base_flow: float  # as the probe sees it arrive
    acid_flow: float
    seen: Shares  # by the probe
    ahead: Shares  # as if doses acted at once


@kernel
def _mix(shares: Shares, known: Known, flow: float, base_flow: float, acid_flow: float) -> None:
    """Eq. 14 of Pishvaie and Shahrokhi, exact for flows that are steady over a period."""
    total = flow + base_flow + acid_flow
    renewed = -math.expm1(-total * known.period / known.volume)
    shares.of_base += renewed * (base_flow / total - shares.of_base)
    shares.of_acid += renewed * (acid_flow / total - shares.of_acid)
    shares.kept = 1.0 - renewed


@kernel
def advance_blend(blend: Blend, known: Known, now: Now) -> None:
    push(blend.pipe, now.delivered)
    arriving = delayed(blend.pipe, known.dead_time / known.period)
    follow = known.period / (known.period + known.probe_lag)
    blend.base_flow += follow * (max(arriving, 0.0) - blend.base_flow)
    blend.acid_flow += follow * (max(-arriving, 0.0) - blend.acid_flow)
    blend.flow = max(now.flow, blend.least_flow)
    _mix(blend.seen, known, blend.flow, blend.base_flow, blend.acid_flow)
    _mix(blend.ahead, known, blend.flow, max(now.delivered, 0.0), max(-now.delivered, 0.0))


@kernel
def feed_share(shares: Shares) -> float:
    return max(1.0 - shares.of_base - shares.of_acid, 1e-3)
