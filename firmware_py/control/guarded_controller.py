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
from phloop.firmware_py.signals import Reading
from phloop.firmware_py.system.clock import SimulatedClock
from phloop.inputs.errors import InputError
from phloop.inputs.toml import in_file
from phloop.inputs.units import ML_PER_MIN

_NO_OTHERS: dict[str, Reading] = {}
_quickly = tuple.__new__  # a named tuple's own constructor takes as long as a small kernel


class GuardedController:
    """Call `step` once a period. Its clock moves one period with each step, and it stores nothing."""

    def __init__(self, rig: Rig) -> None:
        self.controller, self._guard = Controller(rig), Guard(rig)
        self._tick = GuardedTick(self.controller, self._guard)
        self._clock = SimulatedClock()
        self._scheduler = Scheduler(self.controller, self._guard, self._clock)
        self._interlocks = Interlocks(rig)
        self._period, self._steps = rig.control.period, 0
        self._has_schedule = bool(rig.schedule)
        self._reads_more = any(sensor for _, sensor in rig.sensors) or any(
            each.open_for for each in rig.interlocks.values()
        )
        self._base = self._acid = self._feed = 0.0  # litres so far
        self._litres = ML_PER_MIN * self._period  # in a period, for each mL/min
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
        now, guard, controller = self._steps * self._period, self._guard, self.controller
        if self._has_schedule:
            self._clock.sleep_until(now)
            self._scheduler.follow()
        if setpoint is not None:
            controller.setpoint = float(setpoint)
        self._count(delivered or self._dose)
        self._steps += 1
        ph, flow = math.nan if ph is None else float(ph), math.nan if feed_ml_min is None else feed_ml_min * ML_PER_MIN
        interlocks: tuple[str, ...] = ()
        readings = _NO_OTHERS
        if open_interlocks or self._reads_more:
            readings, interlocks = self._others(now, open_interlocks, flow=flow, inlet=inlet_ph, level=level_m)
        signals = self._base, self._acid, self._feed, ph, now, ph, now, ph, now
        ph, reagent, feed = guard.observe_numbers(now, controller.setpoint, signals, interlocks, readings)
        dose, feed = guard.approve(
            now, self._tick.ask_law(ph, reagent, feed, flow, inlet_ph, level_m), controller.feed_flow
        )
        dose, feed = dose / ML_PER_MIN, feed / ML_PER_MIN
        self._dose = _quickly(Dose, (dose, 0.0, feed) if dose >= 0.0 else (0.0, -dose, feed))
        return self._dose

    def _others(self, now: float, opened: Iterable[str], **values: float) -> tuple[dict[str, Reading], tuple[str, ...]]:
        """The readings of the other sensors, and the interlocks that count as open."""
        readings = {name: Reading(value, now, "no reading" if value != value else "") for name, value in values.items()}
        switches = dict.fromkeys((opened,) if isinstance(opened, str) else opened, Reading(0.0, now))
        return readings, tuple(self._interlocks.judge(now, switches, readings))

    def _count(self, given: Dose) -> None:
        base, acid, feed = given
        if not self._steps:
            self._tick.delivered = (base - acid) * ML_PER_MIN
            if base != acid:  # a wait would be a bump
                self._guard.take_over(self._tick.delivered)
            return
        if base > 0.0:
            self._base += base * self._litres
        if acid > 0.0:
            self._acid += acid * self._litres
        if feed > 0.0:
            self._feed += feed * self._litres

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
        return told(self._guard.faults, self._guard.blocked_by, self._guard.alarms, self._guard.advice)

    def new_batch(self) -> None:
        """The tank has been filled anew: the law and the guard measure it afresh, and a profile starts again."""
        self._clock.sleep_until(self._steps * self._period)
        self._scheduler.new_batch()

    def reset(self) -> None:
        """Clear the faults. The reagent used stays counted."""
        self._guard.reset()
