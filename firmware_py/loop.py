"""The fixed-period loop. Only its clock and its devices differ between a board and the simulator."""

import math
from collections.abc import Callable, Mapping

from phloop.firmware_py.controller import Controller
from phloop.firmware_py.guard import Guard
from phloop.firmware_py.signals import Clock, Io, Reading, Tick

_ABSENT = Reading(math.nan, 0.0, "not fitted")


class Loop:
    def __init__(self, controller: Controller, guard: Guard, io: Io, clock: Clock) -> None:
        self.controller, self.guard, self._io, self._clock = controller, guard, io, clock
        self._period = controller.rig.control.period
        self._pumped: Mapping[str, float] | None = None
        self.stopping = False
        self.woke = math.nan  # when the latest tick began
        self.missed = 0  # periods skipped because a tick overran

    def _rate(self, pumped: Mapping[str, float], name: str) -> float:
        return (pumped[name] - self._pumped[name]) / self._period if self._pumped and name in pumped else 0.0

    def tick(self, late: float = 0.0) -> Tick:
        controller, guard = self.controller, self.guard
        senses = self._io.sense()
        now, readings, pumped = self._clock.now(), senses.readings, senses.pumped
        ph = guard.observe(now, senses)
        delivered = self._rate(pumped, "base") - self._rate(pumped, "acid")
        flow = self._rate(pumped, "feed") if "feed" in pumped else readings.get("flow", _ABSENT).value
        self._pumped = pumped
        wanted = controller.advance(
            ph, delivered, flow, readings.get("inlet", _ABSENT).value, readings.get("level", _ABSENT).value
        )
        command = guard.allow(now, wanted, controller.feed_flow, controller.setpoint)
        self._io.drive(command)
        dose, feed, setpoint = command.dose, command.feed, controller.setpoint
        return Tick(now, guard.ph, setpoint, dose, feed, delivered, senses, guard.mode, guard.blocked_by, late)

    def stop(self) -> None:
        self.stopping = True

    def run(self, duration: float, after_tick: Callable[[Tick], None]) -> None:
        """Tick on a schedule that cannot drift. However this ends, the pumps are switched off."""
        start, count, last = self._clock.now(), 0, duration / self._period - 1e-9
        try:
            while count < last and not self.stopping:
                self.woke = self._clock.now()
                after_tick(self.tick(self.woke - start - count * self._period))
                # After an overrun, wait for the next slot rather than dose in a burst of late ticks.
                due = max(count + 1, math.floor((self._clock.now() - start) / self._period) + 1)
                self.missed += due - count - 1
                count = due
                self._clock.sleep_until(start + min(count * self._period, duration))
        finally:
            self._io.off()
