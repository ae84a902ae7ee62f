"""A dose by hand, or priming: a set volume, spread over a set time, and only while its owner is there."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from phloop.inputs.errors import InputError
from phloop.inputs.units import ML, ML_PER_MIN, format_duration, rounded

if TYPE_CHECKING:  # the dashboard imports this module, and must not load Numba
    from phloop.firmware_py.guard.pump import GuardedPump

SHORT, CRUMB = 0.05, 1e-5  # of its volume, and litres; with more than both missing at the end, it was cut short
GRACE = 0.25  # seconds past its time, in which a pump that started late gives the rest
ROUNDING = 1.0 + 1e-9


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

    @property
    def litres(self) -> float:
        return self.flow * self.seconds

    @property
    def ends_at(self) -> float:
        return min(self.began + self.seconds + GRACE, self.renewed_at + self.renewal)

    def start(self, now: float, pump: "GuardedPump", longest: float) -> None:
        """Refuses what this pump could not give whole."""
        least = pump.least_dose
        if not 0.0 < self.seconds <= longest:
            most = format_duration(longest)
            raise InputError(f"a dose by hand lasts more than 0 s and at most {most} (limits.manual_time)")
        if not 0.0 < self.flow <= pump.max_flow * ROUNDING:
            most = f"{rounded(pump.max_flow / ML_PER_MIN, 4)} mL/min"
            raise InputError(f"the {self.pump} pump's flow must be above 0 and at most {most}")
        self.flow = min(self.flow, pump.top_flow)
        if self.litres * ROUNDING < least:
            raise InputError(f"that is {self.litres / ML:.3g} mL; the {self.pump} pump's least is {least / ML:.3g} mL")
        if self.litres > pump.room * ROUNDING:
            left = f"only {rounded(pump.room / ML, 4)} mL of its daily limit are left"
            way_out = f"{pump.way_out(now, self.litres)}; if the count is wrong, correct it with `phloop recount`"
            raise InputError(f"the {self.pump} pump may not run: {left}; {way_out}")
        self.began = self.renewed_at = now
        self._count_before = pump.pumped

    def measure(self, now: float, pump: "GuardedPump") -> None:
        self.given = pump.pumped - self._count_before
        if now >= self.renewed_at + self.renewal:
            self.stopped_by = self.stopped_by or "whoever started it has gone"
        elif now >= self.ends_at and self.litres - self.given > max(SHORT * self.litres, CRUMB):
            self.stopped_by = self.stopped_by or "the pump or the disk fell behind"

    def fits(self, pump: "GuardedPump") -> bool:
        """It did at its start, but the count may have been corrected since."""
        return self.litres - self.given <= pump.room + SHORT * self.litres

    def owed(self, now: float, pump: "GuardedPump", lease: float) -> float:
        """What is due by the end of the lease, less what the pump has given."""
        due = max(self.flow * (now - self.began + lease), pump.least_dose)
        if due > self.litres - pump.least_dose:  # a rest too small to give goes with this part
            due = self.litres
        self.starved = min(pump.room, pump.covered - pump.pumped) * ROUNDING < due - self.given
        return due - self.given
