"""The last step of every dose: a planned volume is approved only within the daily limit and the stored count."""

import math

from phloop.firmware_py.guard.bounds import LEASE_PERIODS
from phloop.firmware_py.guard.daily_limit import DailyLimit
from phloop.firmware_py.guard.dose_plan import Plan, Planner
from phloop.firmware_py.guard.pump_curve import PumpCurve
from phloop.firmware_py.guard.switching import Switching
from phloop.firmware_py.rig.wiring import Pump
from phloop.firmware_py.signals import Order

WAITING_FOR_DISK = "waiting for the disk to record the reagent used"


class GuardedPump:
    def __init__(self, name: str, pump: Pump, period: float) -> None:
        self._pump, self._period, self.max_flow = pump, period, pump.max_flow
        self.daily = DailyLimit(name, pump.daily_limit)
        self._too_small = f"the {name} pump is too small to give its min_dose in one control.period"
        self.switching = Switching(pump, period)
        self.use_curve(PumpCurve.nominal(pump))
        self.covered = math.inf  # the count up to which a crash would refund nothing
        self.wanted, self.wanted_at = 0.0, -math.inf  # the last flow that was asked for
        self.flow = 0.0  # the mean L/s that is approved now
        self.in_tank = 0.0  # the part of the count that was not priming
        self._priming = False
        self._approved, self._approved_until = 0.0, -math.inf

    def use_curve(self, curve: PumpCurve) -> None:
        self.planner = Planner(self._pump, curve, self._period)

    def count(self, now: float, pumped: float) -> float:
        """Gives the litres that have gone into the tank since the last count."""
        litres = self.daily.count(now, pumped)
        if now >= self._approved_until:
            self._approved = 0.0
        if self._priming:
            return 0.0
        self.in_tank += litres
        return litres

    @property
    def committed(self) -> float:
        """The count that it can reach with no further approval."""
        return max(self.daily.pumped, self._approved)

    @property
    def most(self) -> float:
        return min(self.daily.room, self.covered - self.daily.pumped)

    @property
    def at_limit(self) -> bool:
        return self.daily.is_reached(self.planner.least_dose)

    def refusal(self, now: float) -> str:
        """Why it can give nothing now, if so."""
        if self.at_limit:
            return f"{self.daily.reached_text}: {self.daily.way_out(now, self.planner.least_dose)}"
        if not self.planner.fits_period:
            return self._too_small
        return WAITING_FOR_DISK if self.most < self.planner.least_dose else ""

    def stop(self, now: float) -> None:
        """What was saved up is not owed after a stop."""
        self.planner.forget()
        self.switching.stop(now)

    def plan(self, now: float, flow: float) -> Plan | None:
        top = self.planner.top_flow
        share = self.switching.shape(now, flow / top)
        self.want(now, max(flow, share * top))
        return self.planner.for_period(share * top, self.most) if share else None

    def want(self, now: float, flow: float) -> None:
        self.wanted, self.wanted_at = min(flow, self.planner.top_flow), now

    def approve(self, now: float, plan: Plan, priming: bool) -> Order:
        self._priming = priming
        self.flow = min(plan.flow, plan.litres / self._period)
        order = Order(plan.setting, plan.flow, self.daily.pumped + plan.litres, now)
        self._approved, self._approved_until = max(self._approved, order.up_to), now + LEASE_PERIODS * self._period
        return order
