"""One pump's part of the guard's state: its set-up, and its figures for those who show or store them."""

import math

from phloop.firmware_py.guard.bounds import LEASE_PERIODS
from phloop.firmware_py.guard.pump_curve import PumpCurve
from phloop.firmware_py.guard.usage import LOT, Lot, Usage
from phloop.firmware_py.rig import wiring
from phloop.firmware_py.signals import Order
from phloop.inputs.units import DAY
from phloop.kernels.guard.daily import LOTS
from phloop.kernels.guard.dose_plan import MOST_POINTS, NEARLY, Planner
from phloop.kernels.guard.pump import Pump

CRUMB = 0.002  # of the daily limit; with less than this left, it counts as reached


def set_up(state: Pump, pump: wiring.Pump, period: float) -> None:
    state.is_fitted, state.covered, state.wanted_at = True, math.inf, -math.inf
    daily, switching = state.daily, state.switching
    daily.window, daily.lot = DAY, LOT
    switching.min_on, switching.min_off, switching.off_at = pump.min_on, pump.min_off, -math.inf
    state.planner = planner_for(pump, PumpCurve.nominal(pump), period)


def planner_for(pump: wiring.Pump, curve: PumpCurve, period: float) -> Planner:
    by_volume = pump.wiring.bounded
    steps = 1 if by_volume else pump.wiring.steps
    slowest, full = max(math.ceil(curve.slowest * steps * NEARLY), 1) / steps, curve.flow(1.0)
    gain, top_flow = full / pump.max_flow, min(full, pump.max_flow)
    shortest_pulse = curve.flow(slowest) * min(wiring.SHORTEST_PULSE, period)
    least_dose = pump.min_dose * gain if by_volume else max(pump.min_dose, shortest_pulse)
    planner = Planner(period=period, lease=LEASE_PERIODS, by_volume=by_volume, steps=steps, slowest=slowest)
    planner.gain, planner.top_flow, planner.least_dose = gain, top_flow, least_dose
    # A calibration can make the least dose more than max_flow gives in a period, or more than the pump does.
    planner.largest = max(top_flow * period, min(least_dose, full * period))
    points = curve.thinned(MOST_POINTS)
    planner.points = len(points)
    planner.speeds[: len(points)], planner.flows[: len(points)] = zip(*points, strict=True)
    return planner


def set_usage(state: Pump, usage: Usage) -> None:
    daily, lots = state.daily, usage.lots
    if len(lots) > LOTS:  # joined to a newer one, none is forgotten early
        lots = [Lot(lots[-LOTS].forgotten_at, Usage(lots[: 1 - LOTS]).used), *lots[1 - LOTS :]]
    daily.lots, daily.used, daily.drawn = len(lots), usage.used, usage.drawn
    for place, lot in enumerate(lots):
        daily.forgotten_at[place], daily.litres[place] = lot


class GuardedPump:
    """It can only be read. Volumes are in litres, and flows in L/s."""

    def __init__(self, name: str, state: Pump, pump: wiring.Pump) -> None:
        self.name, self.max_flow = name, pump.max_flow
        self._state, self._daily, self._planner = state, state.daily, state.planner

    @property
    def flow(self) -> float:
        """The mean that is approved now."""
        return float(self._state.flow)

    @property
    def top_flow(self) -> float:
        return float(self._planner.top_flow)

    @property
    def least_dose(self) -> float:
        return float(self._planner.least_dose)

    @property
    def pumped(self) -> float:
        """Since the start."""
        return float(self._daily.pumped)

    @property
    def used(self) -> float:
        """In the last 24 hours."""
        return float(self._daily.used)

    @property
    def drawn(self) -> float:
        """From its bottle, since that was full."""
        return float(self._daily.drawn)

    @property
    def limit(self) -> float:
        return float(self._daily.limit)

    @property
    def room(self) -> float:
        return max(self.limit - self.used, 0.0)

    @property
    def covered(self) -> float:
        """The count up to which a crash would refund nothing."""
        return float(self._state.covered)

    @property
    def committed(self) -> float:
        """The count that it can reach with no further approval."""
        return max(self.pumped, float(self._state.approved))

    @property
    def wanted_flow(self) -> float:
        """The last that was asked for."""
        return float(self._state.wanted)

    @property
    def wanted_at(self) -> float:
        return float(self._state.wanted_at)

    def usage(self) -> Usage:
        """A copy."""
        daily = self._daily
        lots = zip(daily.forgotten_at[: daily.lots].tolist(), daily.litres[: daily.lots].tolist(), strict=True)
        return Usage(list(map(Lot._make, lots)), self.drawn)

    def order(self, now: float) -> Order | None:
        """What has just been approved."""
        state = self._state
        return Order(float(state.setting), float(flow), float(state.up_to), now) if (flow := state.run_flow) else None

    def way_out(self, now: float, litres: float) -> str:
        """When the daily limit will have room for `litres`."""
        hours = self.usage().hours_until(now, self.limit - max(litres, CRUMB * self.limit))
        return f"it frees within {hours} h" if hours else f"raise pumps.{self.name}.daily_limit, or ask for less"
