"""One tick's decision: guard, law, guard. `run`, `sim` and `GuardedController` all make it here."""

import math
from collections.abc import Mapping

from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.signals import Command, Reading, Senses

_ABSENT = Reading(math.nan, 0.0, "not fitted")


class GuardedTick:
    def __init__(self, controller: Controller, guard: Guard) -> None:
        self.controller, self.guard = controller, guard
        self._period = controller.rig.control.period
        self._pumped: Mapping[str, float] | None = None
        self.delivered = 0.0  # signed L/s in the period just ended; before the first tick, what the pumps already give

    def _rate(self, pumped: Mapping[str, float], name: str) -> float:
        return (pumped[name] - self._pumped[name]) / self._period if self._pumped and name in pumped else 0.0

    def decide(self, now: float, senses: Senses) -> Command:
        controller, readings = self.controller, senses.readings
        ph = self.guard.observe(now, senses, controller.setpoint)
        pumped = {name: pump.in_tank for name, pump in self.guard.pumps.items()}
        if self._pumped:
            self.delivered = self._rate(pumped, "base") - self._rate(pumped, "acid")
        flow = self._rate(pumped, "feed") if "feed" in pumped else readings.get("flow", _ABSENT).value
        self._pumped = pumped
        wanted = controller.advance(
            ph, self.delivered, flow, readings.get("inlet", _ABSENT).value, readings.get("level", _ABSENT).value
        )
        return self.guard.allow(now, wanted, controller.feed_flow, controller.setpoint)
