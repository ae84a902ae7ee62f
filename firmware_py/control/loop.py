"""The fixed-period loop. Only its clock and its devices differ between a board and the simulator."""

import math
from collections.abc import Callable

from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.control.discharge import Permit
from phloop.firmware_py.control.scheduler import Scheduler
from phloop.firmware_py.control.tick import GuardedTick
from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.signals import Clock, Io, Tick


class Loop:
    def __init__(self, controller: Controller, guard: Guard, io: Io, clock: Clock, scheduler: Scheduler) -> None:
        self.controller, self.guard, self._io, self._clock = controller, guard, io, clock
        self._period = controller.rig.control.period
        self._scheduler = scheduler
        self._tick = GuardedTick(controller, guard)
        discharge = guard.rig.outputs.discharge
        self.permit = Permit(guard.rig, discharge) if discharge else None
        self.stopping = False
        self.woke = math.nan  # when the latest tick began
        self.missed = 0  # periods skipped because a tick overran

    def tick(self, late: float = 0.0) -> Tick:
        self._scheduler.follow()
        senses = self._io.sense()
        now = self._clock.now()
        command = self._tick.decide(now, senses)
        self._io.drive(self.permit.follow(now, self.guard, command) if self.permit else command)
        guard, setpoint, delivered = self.guard, self.controller.setpoint, self._tick.delivered
        return Tick(now, guard.ph, setpoint, *guard.flows, delivered, senses, guard.mode, guard.blocked_by, late)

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
