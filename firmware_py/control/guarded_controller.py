"""The tick of `phloop run`, for programs that bring their own I/O."""

import math
import os
from collections.abc import Iterable
from typing import Self

from phloop.firmware_py.control.controller import Controller, Dose
from phloop.firmware_py.control.interlocks import Interlocks
from phloop.firmware_py.control.scheduler import Scheduler
from phloop.firmware_py.control.tick import GuardedTick
from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.reasons import Told, texts, told
from phloop.firmware_py.rig import Rig, load_rig
from phloop.firmware_py.signals import Reading, Senses
from phloop.firmware_py.system.clock import SimulatedClock
from phloop.inputs.errors import InputError
from phloop.inputs.toml import in_file
from phloop.inputs.units import ML_PER_MIN


class GuardedController:
    """Call `step` once a period. Its clock moves one period with each step, and it stores nothing."""

    def __init__(self, rig: Rig) -> None:
        self.controller, self._guard = Controller(rig), Guard(rig)
        self._tick = GuardedTick(self.controller, self._guard)
        self._clock = SimulatedClock()
        self._scheduler = Scheduler(self.controller, self._guard, self._clock)
        self._interlocks = Interlocks(rig)
        self._period, self._steps = rig.control.period, 0
        self._pumped = dict.fromkeys(rig.pumps.fitted(), 0.0)
        self._dose = Dose(0.0, 0.0)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        with in_file(path):
            return cls(load_rig(path))

    def step(
        self,
        ph: float | None,
        setpoint: float | None = None,
        *,
        delivered: Dose | None = None,
        open_interlocks: Iterable[str] = (),
        feed_ml_min: float | None = None,
        inlet_ph: float = math.nan,
        level_m: float = math.nan,
    ) -> Dose:
        """As `Controller.step`. On the first step, `delivered` is the flow that the pumps already have."""
        if setpoint is not None and not 0.0 <= setpoint <= 14.0:
            raise InputError(f"setpoint: must be between 0 and 14, not {setpoint!r}")
        if delivered is not None and not math.isfinite(sum(delivered)):
            raise InputError(f"delivered: must be finite, not {delivered!r}")
        self._clock.sleep_until(now := self._steps * self._period)
        self._scheduler.follow()
        if setpoint is not None:
            self.controller.setpoint = float(setpoint)
        self._count(delivered or self._dose)
        self._steps += 1
        flow = None if feed_ml_min is None else feed_ml_min * ML_PER_MIN
        values = {"probe": ph, "probe2": ph, "probe3": ph, "flow": flow, "inlet": inlet_ph, "level": level_m}
        readings = {
            name: Reading(math.nan, now, "no reading") if value is None or value != value else Reading(value, now)
            for name, value in values.items()
        }
        interlocks = (open_interlocks,) if isinstance(open_interlocks, str) else tuple(open_interlocks)
        switches = dict.fromkeys(interlocks, Reading(0.0, now))
        self._tick.decide(now, Senses(readings, self._pumped, tuple(self._interlocks.judge(now, switches, readings))))
        dose, feed = self._guard.flows
        self._dose = Dose(max(0.0, dose) / ML_PER_MIN, max(0.0, -dose) / ML_PER_MIN, feed / ML_PER_MIN)
        return self._dose

    def _count(self, given: Dose) -> None:
        signed = (given.base_ml_min - given.acid_ml_min) * ML_PER_MIN
        if not self._steps:
            self._tick.delivered = signed
            if signed:  # the plant is live, and a wait would be a bump
                self._guard.skip_settling()
            return
        flows = {"base": given.base_ml_min, "acid": given.acid_ml_min, "feed": given.feed_ml_min}
        self._pumped = {
            name: litres + max(flows[name], 0.0) * ML_PER_MIN * self._period for name, litres in self._pumped.items()
        }

    @property
    def faults(self) -> tuple[str, ...]:
        """They stop all dosing until `reset`."""
        return texts(self._guard.faults)

    @property
    def alarms(self) -> tuple[str, ...]:
        return texts(self._guard.alarms)

    @property
    def blocked_by(self) -> tuple[str, ...]:
        """Why the last step gave less than the law wanted."""
        return texts(self._guard.blocked_by)

    @property
    def reasons(self) -> tuple[Told, ...]:
        """All of those, each with its `kind`, `code`, `device`, `text` and `remedy`."""
        return told(self._guard.faults, self._guard.blocked_by, self._guard.alarms)

    def reset(self) -> None:
        """Clear the faults. The reagent used stays counted."""
        self._guard.reset()
