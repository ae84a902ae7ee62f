"""From a wanted flow to what this pump can really do: a speed and a volume, planned before anything is approved."""

import math
from typing import NamedTuple

from phloop.firmware_py.guard.bounds import LEASE_PERIODS
from phloop.firmware_py.guard.pump_curve import PumpCurve
from phloop.firmware_py.rig.wiring import SHORTEST_PULSE, Pump

VOLUME_STEP = 1e-5  # litres; a pump that measures its own doses takes hundredths of a millilitre
NEARLY = 1.0 - 1e-9  # so that rounding never costs a whole step


class Plan(NamedTuple):
    setting: float  # as in `Order`
    flow: float
    litres: float


class Planner:
    def __init__(self, pump: Pump, curve: PumpCurve, period: float) -> None:
        self._curve, self._period, self._by_volume = curve, period, pump.wiring.bounded
        self._steps = 1 if self._by_volume else pump.wiring.steps
        self._slowest = self._step_up(curve.slowest)
        self._gain = curve.flow(1.0) / pump.max_flow  # litres given for each one asked, by volume
        self.top_flow = min(curve.flow(1.0), pump.max_flow)
        shortest_pulse = curve.flow(self._slowest) * min(SHORTEST_PULSE, period)
        self.least_dose = pump.min_dose * self._gain if self._by_volume else max(pump.min_dose, shortest_pulse)
        self._saved_up = 0.0  # litres that were too few to give
        # A calibration can make the least dose more than max_flow gives in a period, or more than the pump does.
        self._largest = max(self.top_flow * period, min(self.least_dose, curve.flow(1.0) * period))
        self.fits_period = self._run(1.0, self._largest) is not None

    def _step_up(self, speed: float) -> float:
        return max(math.ceil(speed * self._steps * NEARLY), 1) / self._steps

    def forget(self) -> None:
        self._saved_up = 0.0

    def for_period(self, flow: float, most: float) -> Plan | None:
        """A mean `flow` over the coming period, with at most `most` litres even if no other plan follows."""
        owed = min(flow, self.top_flow) * self._period + self._saved_up
        litres = min(owed, self._largest)
        speed = math.floor(self._curve.speed(litres / self._period) * self._steps / NEARLY) / self._steps
        if speed >= self._slowest and not self._by_volume and self._curve.flow(speed) * self._period >= self.least_dose:
            # Steadily, and for longer than a period, so that it need not stop between ticks.
            given = self._curve.flow(speed) * self._period
            plan = self._run(speed, min(LEASE_PERIODS * given, most))
        else:
            plan = self._run(self._step_up(self._curve.speed(litres / self._period)), min(litres, most))
            given = plan.litres if plan else 0.0
        # Flat out it cannot catch up, and must not build a debt.
        self._saved_up = min(owed - given, max(litres - given, self.least_dose)) if most >= litres else 0.0
        return plan

    def by_hand(self, flow: float, litres: float) -> Plan | None:
        """`litres`, at `flow` or as little faster as the pump can."""
        return self._run(self._step_up(self._curve.speed(flow)), litres)

    def _run(self, speed: float, litres: float) -> Plan | None:
        setting = speed = max(speed, self._slowest)
        if self._by_volume:
            setting = math.floor(litres / self._gain / VOLUME_STEP / NEARLY) * VOLUME_STEP
            litres = setting * self._gain
        return Plan(setting, self._curve.flow(speed), litres) if litres >= self.least_dose * NEARLY and litres else None
