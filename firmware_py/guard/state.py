"""The kernels' state for a rig, and the calls on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from phloop.firmware_py.guard import pump, tank
from phloop.firmware_py.guard.bounds import LEASE_PERIODS, MARGIN, Bounds
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.wiring import SIGNS
from phloop.kernels.guard import guard
from phloop.kernels.guard.guard import ByHand, Pumped, Sensed, Wanted
from phloop.kernels.guard.level import FIRST_NOISE, Level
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
    period = rig.control.period
    state = guard.Guard(period=period, lease=LEASE_PERIODS * period, looked_at=math.nan)
    trust, unknown = state.trust, dict.fromkeys(("last", "last_at", "before_spike"), math.nan)
    trust.ph = math.nan
    trust.probes = Probes(fitted=len(tank_probes(rig)), oldest=oldest_reading(rig))
    trust.jumps = Jumps(probe_lag=rig.probe.lag, **unknown)
    trust.frozen = Frozen(ph=math.nan)
    trust.settling = Settling(first_wait=bounds.settle_time, waits_at_start=True, until=-math.inf, read_at=-math.inf)
    for name, each in rig.pumps.fitted().items():
        pump.set_up(state.pumps[PUMP_NUMBERS[name]], each, period)
    state.level = Level(noise=FIRST_NOISE)
    set_limits(state, rig, bounds)
    return state


def set_limits(state: guard.Guard, rig: Rig, bounds: Bounds) -> None:
    """All that a reload may change, and nothing that has been counted or seen."""
    limits, trust = rig.limits, state.trust
    state.restart_time, state.probe_timeout = bounds.restart_time, bounds.probe_timeout
    state.always_settles = limits.settle_time is not None
    state.ph_min, state.ph_max, state.alarm_margin = bounds.ph_min, bounds.ph_max, rig.control.band + MARGIN
    state.alarm_low = math.nan if limits.alarm_low is None else limits.alarm_low
    state.alarm_high = math.nan if limits.alarm_high is None else limits.alarm_high
    trust.probes.spread, trust.jumps.max_jump = limits.probe_spread, limits.max_jump or 0.0
    trust.frozen.frozen_time = bounds.frozen_time
    trust.settling.seconds, trust.settling.longest_gap = bounds.settle_time, bounds.settle_time + state.lease
    for name, each in rig.pumps.fitted().items():
        daily = state.pumps[PUMP_NUMBERS[name]].daily
        daily.limit, daily.crumb = each.daily_limit or math.inf, pump.CRUMB * (each.daily_limit or 0.0)
    for name in SIGNS:
        tank.set_up(state.accounts[PUMP_NUMBERS[name]], state.runaways[PUMP_NUMBERS[name]], name, rig, bounds)


class Calls(NamedTuple):
    observe: Callable[[Sensed], tuple[int, float, float, float, float]]
    allow: Callable[[Wanted], tuple[int, float, float]]
    allow_by_hand: Callable[[ByHand], None]
    count_pumped: Callable[[Pumped], None]
    take_over: Callable[[float], None]
    reset: Callable[[], None]
    new_batch: Callable[[], None]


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
        bind(guard.take_over, state, 0.0),
        bind(guard.reset, state),
        bind(guard.new_batch, state),
    )
