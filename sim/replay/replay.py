"""Run an estimator over a log, and score its forecasts.

A forecast is made by a copy of the law's record, stepped with the logged flows and no readings. So it cannot use
any reading after its start.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from phloop.firmware_py.control.controller import build_law
from phloop.firmware_py.laws import find_law
from phloop.firmware_py.laws.base import Law, Learned, know
from phloop.firmware_py.rig import Rig
from phloop.inputs.errors import InputError
from phloop.inputs.tables.values import Progress
from phloop.inputs.units import format_duration
from phloop.kernels.law import Now, strength
from phloop.kernels.record import Array, Integers
from phloop.sim.replay.log import BREAK_STEPS, Log

MAX_TICKS = 10_000_000
FORECAST_STEPS = 500_000  # for all forecasts together; beyond it they are made less often
MAX_HORIZON_TICKS = 10_000
SNAPSHOTS = 200  # of what the law has learned
EARLY = 0.25  # a reading may be this share of a period late for its tick, so that jitter leaves none empty


@dataclass(frozen=True)
class Ticks:
    """A log as the control loop would have met it."""

    rig: Rig  # with the period and flow that suit the log
    time: Array
    ph: Array  # the latest reading of each period
    dose: Array  # the mean over the period just ended
    flow: Array
    starts: Integers  # the first tick, and each one after a break

    @property
    def period(self) -> float:
        return self.rig.control.period


def _net(rig: Rig, base: Array, acid: Array) -> Array:
    """One signed dose, from pumps that may have run together."""
    known = know(rig)
    base_worth, acid_worth = (strength(known, side, rig.control.setpoint) for side in (1.0, -1.0))
    net = base * base_worth - acid * acid_worth
    return net / np.where(net > 0.0, base_worth, acid_worth)


def to_ticks(log: Log, rig: Rig) -> Ticks:
    period = rig.control.period if log.step < 1.02 * rig.control.period else float(f"{log.step:.3g}")
    gaps = np.diff(log.time, prepend=0.0)
    breaks = gaps > max(BREAK_STEPS * log.step, 3.0 * period)
    origins = log.time[breaks | (np.arange(len(gaps)) == 0)]
    part = np.cumsum(breaks)
    within = np.ceil((log.time - origins[part]) / period - EARLY)
    lengths = within[np.append(breaks[1:], True)] + 1.0
    if lengths.sum() > MAX_TICKS:
        raise InputError(f"the log spans more than the limit of {MAX_TICKS:,} periods of {format_duration(period)}")
    lengths = lengths.astype(np.int64)
    starts = np.cumsum(lengths) - lengths
    time = np.repeat(origins - starts * period, lengths) + np.arange(lengths.sum()) * period
    ph, read = np.full(len(time), np.nan), ~np.isnan(log.ph)
    ph[(starts[part] + within.astype(np.int64))[read]] = log.ph[read]

    def mean_flow(stream: str) -> Array:
        flow = np.diff(np.interp(time, log.time, log.given.get(stream, 0.0 * log.time)), prepend=0.0) / period
        flow[starts] = flow[np.minimum(starts + 1, starts + lengths - 1)] * (lengths > 1)  # nothing is known of a break
        return flow

    base, acid = mean_flow("base"), mean_flow("acid")
    dose = _net(rig, base, acid)
    # Where the two reagents are the only streams, what cancels between them flows through the tank.
    cancelled = float(np.mean(base + acid - np.abs(dose))) if np.mean(base * acid > 0.0) > 0.5 else 0.0
    flow = mean_flow("feed") if "feed" in log.given else np.full(len(time), rig.tank.flow or cancelled)
    tank = rig.tank.model_copy(update={"flow": rig.tank.flow or float(flow.mean())})
    control = rig.control.model_copy(update={"period": period})
    pumps = rig.pumps.model_copy(update={"feed": None})  # its flow is in the log; no law need drive it
    return Ticks(
        rig.model_copy(update={"tank": tank, "control": control, "pumps": pumps}), time, ph, dose, flow, starts
    )


class Errors(NamedTuple):
    mean_abs: float
    rms: float

    @classmethod
    def of(cls, errors: Array) -> "Errors":
        return cls(float(np.mean(np.abs(errors))), float(np.sqrt(np.mean(errors**2))))


@dataclass(frozen=True)
class Plan:
    """Which forecasts are made. It is the same for every law, and for assuming no change."""

    ahead: int  # ticks
    stride: int
    origins: Integers

    @classmethod
    def of(cls, ticks: Ticks, horizon: float) -> "Plan":
        if horizon > MAX_HORIZON_TICKS * ticks.period:
            raise InputError(f"--horizon is over the limit of {MAX_HORIZON_TICKS:,} periods")
        ahead = max(round(horizon / ticks.period), 1)
        part = np.searchsorted(ticks.starts, np.arange(len(ticks.ph)), side="right")
        origins = np.flatnonzero(~np.isnan(ticks.ph[:-ahead] + ticks.ph[ahead:]) & (part[:-ahead] == part[ahead:]))
        if not len(origins):
            raise InputError(
                f"the log has no two readings {format_duration(ahead * ticks.period)} apart; try another --horizon"
            )
        stride = math.ceil(len(origins) * ahead / FORECAST_STEPS)
        return cls(ahead, stride, origins[::stride])

    def errors(self, ticks: Ticks, forecasts: Array) -> Errors:
        return Errors.of(forecasts - ticks.ph[self.origins + self.ahead])


@dataclass
class Replay:
    forecasts: Array  # one for each of the plan's origins
    learned: list[tuple[float, Learned]] = field(default_factory=list)  # with the time
    failures: int = 0  # forecasts that were no number; they count as assuming no change
    recoveries: int = 0


def estimates(rig: Rig) -> bool:
    """Whether the rig's law has a model that can forecast from pH and flows alone."""
    return not find_law(rig.control.law).drives_feed and "expected_ph" in build_law(rig).state.dtype.names


def _resumed(rig: Rig, earlier: Law) -> Law:
    """As after a restart of the controller, which keeps what it has learned unless that is spoilt."""
    law = build_law(rig)
    try:
        law.restore(earlier.save())
    except InputError:
        return build_law(rig)
    return law


def replay(ticks: Ticks, plan: Plan, name: str, progress: Progress | None = None) -> Replay:
    rig = ticks.rig.with_law(name)
    law, setpoint, count = build_law(rig), rig.control.setpoint, len(ticks.ph)
    twin = build_law(rig)
    step, forecast = law.bind(), twin.bind()
    ph, dose, flow = ticks.ph.data, ticks.dose.data, ticks.flow.data  # memory views give plain floats
    result, starts, every = Replay(np.empty(len(plan.origins))), set(ticks.starts[1:].tolist()), count // SNAPSHOTS + 1
    origins, made = np.append(plan.origins, -1).data, 0
    for tick in range(count):
        if tick in starts:
            result.recoveries += law.recoveries()
            law = _resumed(rig, law)
            step = law.bind()
        if not math.isfinite(step(Now(ph[tick], setpoint, dose[tick], flow[tick]))):
            result.recoveries += law.recoveries() + 1
            law = build_law(rig)
            step = law.bind()
        if tick == origins[made]:
            twin.state.base.view(np.uint8)[:] = law.state.base.view(np.uint8)
            for later in range(tick + 1, tick + plan.ahead + 1):
                forecast(Now(math.nan, setpoint, dose[later], flow[later]))
            result.forecasts[made] = twin.state["expected_ph"]
            made += 1
        if (count - 1 - tick) % every == 0:
            if learned := law.learned(setpoint):
                result.learned.append((float(ticks.time[tick]), learned))
            if progress:
                progress(tick / count)
    failed = ~np.isfinite(result.forecasts)
    result.forecasts[failed] = ticks.ph[plan.origins[failed]]
    result.failures, result.recoveries = int(failed.sum()), result.recoveries + law.recoveries()
    return result
