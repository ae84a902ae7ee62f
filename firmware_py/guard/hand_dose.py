"""A dose by hand, or priming: a set volume, spread over a set time, and only while its owner is there."""

import math
from dataclasses import dataclass

from phloop.firmware_py.guard.approval import GuardedPump
from phloop.firmware_py.guard.dose_plan import NEARLY, VOLUME_STEP
from phloop.firmware_py.signals import Order
from phloop.inputs.errors import InputError
from phloop.inputs.units import ML, ML_PER_MIN, format_duration, rounded

SHORT = 0.05  # of its volume; with more than this missing at the end, it was cut short
GRACE = 0.25  # seconds past its time, in which a pump that started late gives the rest


@dataclass(eq=False)
class HandDose:
    pump: str
    flow: float
    seconds: float
    prime: bool = False  # the tube is out of the tank, so the tank's pH does not matter
    renewal: float = math.inf  # seconds for which it outlives a word from its owner
    began: float = math.nan
    renewed_at: float = math.nan
    stopped_by: str = ""  # what cut it short
    given: float = 0.0
    starved: bool = False  # its last order was less than is due, for want of a record on the disk
    _count_before: float = math.nan
    _order: Order | None = None

    @property
    def litres(self) -> float:
        return self.flow * self.seconds

    @property
    def ends_at(self) -> float:
        return min(self.began + self.seconds + GRACE, self.renewed_at + self.renewal)

    def start(self, now: float, pump: GuardedPump, longest: float) -> None:
        """Refuses what this pump could not give whole."""
        least = pump.planner.least_dose
        if not 0.0 < self.seconds <= longest:
            most = format_duration(longest)
            raise InputError(f"a dose by hand lasts more than 0 s and at most {most} (limits.manual_time)")
        if not 0.0 < self.flow * NEARLY <= pump.max_flow:
            most = f"{rounded(pump.max_flow / ML_PER_MIN, 4)} mL/min"
            raise InputError(f"the {self.pump} pump's flow must be above 0 and at most {most}")
        self.flow = min(self.flow, pump.planner.top_flow)
        if self.litres < least * NEARLY:
            raise InputError(f"that is {self.litres / ML:.3g} mL; the {self.pump} pump's least is {least / ML:.3g} mL")
        if self.litres * NEARLY > pump.daily.room:
            left = f"only {rounded(pump.daily.room / ML, 4)} mL of its daily limit are left"
            raise InputError(f"the {self.pump} pump may not run: {left}; {pump.daily.way_out(now, self.litres)}")
        self.began = self.renewed_at = now
        self._count_before = pump.daily.pumped
        pump.want(now, self.flow)

    def follow(self, now: float, pump: GuardedPump) -> None:
        self.given = pump.daily.pumped - self._count_before
        if now >= self.renewed_at + self.renewal:
            self.stopped_by = self.stopped_by or "whoever started it has gone"
        elif now >= self.ends_at and self.litres - self.given > max(SHORT * self.litres, VOLUME_STEP):
            self.stopped_by = self.stopped_by or pump.refusal(now) or "the pump or the disk fell behind"

    def fits(self, pump: GuardedPump) -> bool:
        """It did at its start, but the count may have been corrected since."""
        return self.litres - self.given <= pump.daily.room + SHORT * self.litres

    def order(self, now: float, pump: GuardedPump, lease: float) -> Order | None:
        """What is due by the end of the lease, less what the pump has given."""
        least = pump.planner.least_dose
        due = max(self.flow * (now - self.began + lease), least)
        if due > self.litres - least:  # a rest too small to give goes with this part
            due = self.litres
        owed = due - self.given
        pump.want(now, self.flow)
        self.starved = pump.most < owed * NEARLY
        if plan := pump.planner.by_hand(self.flow, min(owed, pump.most)):
            self._order = pump.approve(now, plan, self.prime)
        pump.flow = self.flow
        return self._order  # sent again, an order only runs to its end
