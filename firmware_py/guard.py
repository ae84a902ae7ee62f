"""Decides what may be dosed. It trusts no law and holds no chemistry."""

import math

from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Command, Senses


class Guard:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self.mode = "auto"
        self.blocked_by: tuple[str, ...] = ()

    def observe(self, now: float, senses: Senses) -> float:
        """Take in a tick's senses; return the pH that the law may use, or NaN."""
        probe = senses.readings["probe"]
        self.blocked_by = (probe.reason,) if probe.reason else ()
        return probe.value

    def allow(self, now: float, dose: float, feed: float, setpoint: float) -> Command:
        if self.blocked_by or not math.isfinite(dose + feed):
            dose = feed = 0.0
        return Command(dose, feed, now + 2.0 * self._rig.control.period)
