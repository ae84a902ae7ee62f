"""The discharge permit: on only while a trusted pH has stayed in range, and nothing else gives cause for doubt."""

import math
from typing import Any

from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.wiring import Discharge
from phloop.firmware_py.signals import Command

OPEN, WAITING, OUT_OF_RANGE, MIXING, BLOCKED = "open", "waiting", "out-of-range", "mixing", "blocked"
_HARMLESS_BLOCKS = ("resting",)  # any other shuts it, so that a new one is safe before anyone has thought of it
_DOUBTING_ALARMS = ("frozen",)
_NOT_RUNNING = Reason("not-running")


class Permit:
    def __init__(self, rig: Rig, output: Discharge) -> None:
        self._output, self._is_batch, self._has_mixer = output, not rig.tank.flow, bool(rig.outputs.mixer)
        self._mixing_time = rig.control.period + rig.tank.dead_time + rig.probe.lag
        self._mixed_at, self._opens_at, self._lease_ends = -math.inf, math.inf, math.inf
        self.state, self._cause = BLOCKED, _NOT_RUNNING

    def follow(self, now: float, guard: Guard, command: Command) -> Command:
        """At each tick, once the guard has given its command."""
        self.state = self._hindrance(now, guard, command)
        if now > self._lease_ends:  # ticks were missed, and the keeper has shut it
            self.state, self._cause = BLOCKED, _NOT_RUNNING
        self._lease_ends = command.expires
        self._opens_at = min(self._opens_at, now + self._output.after) if self.state == WAITING else math.inf
        if now >= self._opens_at:
            self.state = OPEN
        return command._replace(discharge=self.is_open)

    def interrupt(self, now: float, guard: Guard, command: Command) -> None:
        """For a command between ticks, which shuts the output. The wait begins again."""
        self.state, self._opens_at = self._hindrance(now, guard, command), math.inf

    def new_batch(self) -> None:
        """From the next tick, the new liquid must stay in range for the whole time."""
        self._opens_at = math.inf

    def _hindrance(self, now: float, guard: Guard, command: Command) -> str:
        if command.orders:
            self._mixed_at = now + self._mixing_time
        doubts = [each for each in guard.blocked_by if each.code not in _HARMLESS_BLOCKS]
        doubts += [each for each in guard.alarms if each.code in _DOUBTING_ALARMS]
        if doubts:
            self._cause = doubts[0]
            return BLOCKED
        low, high = self._output.range
        if not low <= guard.ph <= high:
            return OUT_OF_RANGE
        is_mixing = self._is_batch and (now < self._mixed_at or (self._has_mixer and command.mixer))
        return MIXING if is_mixing or guard.hand else WAITING

    @property
    def is_open(self) -> bool:
        return self.state == OPEN

    @property
    def why(self) -> str:
        span = "{:g} to {:g}".format(*self._output.range)
        return {
            OPEN: f"the pH is within {span}",
            WAITING: f"the pH must stay within {span}",
            OUT_OF_RANGE: f"the pH is outside {span}",
            MIXING: "a dose is going in, or mixing",
            BLOCKED: self._cause.statement,
        }[self.state]

    def status(self, now: float) -> dict[str, Any]:
        return {
            "open": self.is_open,
            "state": self.state,
            "why": self.why,
            "opens_in_s": min(max(self._opens_at - now, 0.0), self._output.after) if self.state == WAITING else None,
            "range": list(self._output.range),
        }
