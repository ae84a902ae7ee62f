"""The kernels' state for a rig, and the calls on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from phloop.firmware_py.guard import pump
from phloop.firmware_py.guard.bounds import LEASE_PERIODS, MARGIN, Bounds
from phloop.firmware_py.rig import Rig
from phloop.kernels.guard import guard
from phloop.kernels.guard.guard import ByHand, Pumped, Sensed, Wanted
from phloop.kernels.guard.reading import Frozen, Jumps, Probes, Settling
from phloop.kernels.jit import bind

PUMP_NUMBERS = {"base": guard.BASE, "acid": guard.ACID, "feed": guard.FEED}
TANK_PROBES = ("probe", "probe2", "probe3")
SLOWEST_SENSOR = 3.0  # seconds that a healthy reading can be old, on top of two periods


def tank_probes(rig: Rig) -> list[str]:
    return [name for name in TANK_PROBES if name == "probe" or getattr(rig.sensors, name)]


def oldest_reading(rig: Rig) -> float:
    return LEASE_PERIODS * rig.control.period + SLOWEST_SENSOR


def build_state(rig: Rig, bounds: Bounds) -> guard.Guard:
    period, limits = rig.control.period, rig.limits
    state = guard.Guard(
        period=period,
        lease=LEASE_PERIODS * period,
        restart_time=bounds.restart_time,
        probe_timeout=bounds.probe_timeout,
        ph_min=bounds.ph_min,
        ph_max=bounds.ph_max,
        alarm_low=math.nan if limits.alarm_low is None else limits.alarm_low,
        alarm_high=math.nan if limits.alarm_high is None else limits.alarm_high,
        alarm_margin=rig.control.band + MARGIN,
        looked_at=math.nan,
    )
    trust, unknown = state.trust, dict.fromkeys(("last", "last_at", "before_spike"), math.nan)
    trust.ph = math.nan
    trust.probes = Probes(fitted=len(tank_probes(rig)), spread=limits.probe_spread, oldest=oldest_reading(rig))
    trust.jumps = Jumps(probe_lag=rig.probe.lag, max_jump=limits.max_jump or 0.0, **unknown)
    trust.frozen = Frozen(frozen_time=bounds.frozen_time, ph=math.nan)
    trust.settling = Settling(
        seconds=bounds.settle_time,
        first_wait=bounds.settle_time,
        waits_at_start=True,
        longest_gap=bounds.settle_time + state.lease,
        until=-math.inf,
        read_at=-math.inf,
    )
    for name, each in rig.pumps.fitted().items():
        pump.set_up(state.pumps[PUMP_NUMBERS[name]], each, period)
    return state


class Calls(NamedTuple):
    observe: Callable[[Sensed], tuple[int, float, float, float, float]]
    allow: Callable[[Wanted], tuple[int, float, float]]
    allow_by_hand: Callable[[ByHand], None]
    count_pumped: Callable[[Pumped], None]
    reset: Callable[[], None]


def compile_calls(state: guard.Guard) -> Calls:
    """All at once, so that no tick ever waits for a compiler."""
    sensed, wanted, by_hand, pumped = (
        kind._make([0.0] * len(kind._fields)) for kind in (Sensed, Wanted, ByHand, Pumped)
    )
    return Calls(
        bind(guard.observe, state, sensed),
        bind(guard.allow, state, wanted),
        bind(guard.allow_by_hand, state, by_hand),
        bind(guard.count, state, pumped),
        bind(guard.reset, state),
    )
