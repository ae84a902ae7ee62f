"""Hours in which a schedule allows no dosing. The pH is expected to stray in them, and to need time to come back."""

import math

RESTING = "outside the schedule's dosing hours"


class Rest:
    def __init__(self, recovery: float) -> None:
        self._recovery, self._excused_until = recovery, -math.inf
        self.reason = ""  # why the schedule allows no dosing now

    def follow(self, now: float, reason: str) -> None:
        if self.is_planned:
            self._excused_until = now + self._recovery
        self.reason = reason

    @property
    def is_planned(self) -> bool:
        return self.reason == RESTING

    def excuses(self, now: float, strayed: bool) -> bool:
        """During the rest, and after it until the pH is back or has had its time."""
        if not strayed:
            self._excused_until = -math.inf
        return self.is_planned or now < self._excused_until
