"""What the guard keeps for each pump: how much it gave in the last 24 hours, and whether that had any effect."""

import math
from collections import deque

from phloop.firmware_py.guard.bounds import LEASE_PERIODS
from phloop.firmware_py.rig.wiring import Pump

DAY = 86400.0
LOT = 900.0  # seconds of dosing that are counted together; a lot is forgotten a day after its end
CRUMB = 0.002  # of the limit; with less than this left, it counts as reached
EFFECT = 0.05  # pH; a smaller move is no effect
NEAR = 0.2  # pH short of the setpoint's band at which a pump with room to spare is doing its job


class Budget:
    def __init__(self, name: str, pump: Pump, period: float) -> None:
        self.limit, self.max_flow = pump.daily_limit or math.inf, pump.max_flow
        self.least_flow = pump.least_dose(period) / period
        # A dose can run for its whole lease, after the one before has run a period past the last count.
        self.horizon = (LEASE_PERIODS + 1.0) * period
        self._crumb = max(CRUMB * (pump.daily_limit or 0.0), self.least_flow * self.horizon)
        self._reached = f"the {name} pump has reached its daily limit"
        self.lots: deque[list[float]] = deque()  # when it is forgotten, litres
        self.used = self.pumped = self.wanted = 0.0  # litres in the last day; litres since the start; L/s
        self.saved_up = 0.0  # litres that the pump will add to its next dose
        self.covered = math.inf  # a crash would refund what is pumped beyond this

    def charge(self, now: float, litres: float) -> None:
        if self.lots and self.lots[-1][0] >= now + DAY:
            self.lots[-1][1] += litres
        else:
            self.lots.append([now + DAY + LOT, litres])
        self.used += litres

    def count(self, now: float, pumped: float) -> None:
        if pumped > self.pumped:
            self.charge(now, pumped - self.pumped)
            self.pumped = pumped
        while self.lots and self.lots[0][0] <= now:
            self.lots.popleft()
            self.used = sum(litres for _, litres in self.lots)

    @property
    def room(self) -> float:
        """Litres that may still be asked for. What is saved up raises a pump's speed for the whole lease."""
        return self.limit - self.used - LEASE_PERIODS * self.saved_up

    def reached(self) -> str:
        return self._reached if self.room <= self._crumb else ""

    def afford(self, flow: float) -> tuple[float, str]:
        """As much of `flow` as cannot pass the limit even if this is the last command; or zero and the reason."""
        self.wanted = flow = min(flow, self.max_flow)
        room = self.room
        if room <= self._crumb:
            return 0.0, self._reached
        most = min(room, self.covered - self.pumped) / self.horizon
        if flow <= most:
            return flow, ""
        if most > self.least_flow and most * self.horizon > CRUMB * min(self.limit, flow * self.horizon):
            return most, ""
        return 0.0, "waiting for the disk to record the reagent used"


class Response:
    """Seconds that one pump has dosed towards a setpoint without reaching it or gaining on it."""

    def __init__(self, name: str, sign: float, max_flow: float, band: float) -> None:
        self.name, self.sign = name, sign
        self._flat_out, self._near = 0.9 * max_flow, band + NEAR
        self.futile, self._worst = 0.0, math.inf

    def watch(self, ph: float, setpoint: float, flow: float, seconds: float) -> None:
        progress = self.sign * ph
        lack = self.sign * setpoint - progress
        if lack <= (0.0 if flow >= self._flat_out else self._near) or progress > self._worst + EFFECT:
            self.futile, self._worst = 0.0, math.inf
        else:
            self._worst = min(self._worst, progress)
            if flow > 0.0:
                self.futile += seconds
