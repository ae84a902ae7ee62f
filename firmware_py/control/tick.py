"""One tick's decision: guard, law, guard. `run`, `sim` and `GuardedController` all make it here."""

import math

from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.signals import Command, Reading, Senses

_ABSENT = Reading(math.nan, 0.0, "not fitted")


class GuardedTick:
    def __init__(self, controller: Controller, guard: Guard) -> None:
        self.controller, self.guard = controller, guard
        self._period, self._drives_feed = controller.rig.control.period, bool(controller.rig.pumps.feed)
        self._reagent = self._feed = math.nan  # litres into the tank by the last tick
        self.delivered = 0.0  # signed L/s in the period just ended; before the first tick, what the pumps already give
        guard.compile()

    def ask_law(self, ph: float, reagent: float, feed: float, flow: float, inlet: float, level: float) -> float:
        """From what the guard has observed, and the other sensors, to the dose that the law wants."""
        is_first = self._reagent != self._reagent
        if not is_first:
            self.delivered = (reagent - self._reagent) / self._period
        if self._drives_feed:
            flow = 0.0 if is_first else (feed - self._feed) / self._period
        self._reagent, self._feed = reagent, feed
        return self.controller.advance(ph, self.delivered, flow, inlet, level)

    def decide(self, now: float, senses: Senses) -> Command:
        flow, inlet, level = (senses.readings.get(name, _ABSENT).value for name in ("flow", "inlet", "level"))
        wanted = self.ask_law(*self.guard.observe(now, senses, self.controller.setpoint), flow, inlet, level)
        return self.guard.allow(now, wanted, self.controller.feed_flow)
