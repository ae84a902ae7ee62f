"""The least times on and off of a relay or a valve. They shape what the law asks for; any stop still acts at once."""

import math

from phloop.firmware_py.guard.dose_plan import NEARLY
from phloop.firmware_py.rig.wiring import Pump


class Switching:
    def __init__(self, pump: Pump, period: float) -> None:
        self._min_on, self._min_off, self._period = pump.min_on, pump.min_off, period
        self._owed = 0.0  # seconds at full flow
        self._off_at = -math.inf
        self.is_on = False  # at the end of this period

    def shape(self, now: float, share: float) -> float:
        """From the share of full flow that is wanted to the share to give in this period."""
        if not (self._min_on or self._min_off):
            return share
        # No more is saved up than the shortest run, so that a long wait is not followed by a long dose.
        self._owed = min(self._owed + share * self._period, max(self._min_on, self._period))
        if not self.is_on and (self._owed < self._min_on * NEARLY or now < self._off_at + self._min_off):
            return 0.0
        seconds = min(self._owed, self._period)
        self._owed -= seconds
        self.is_on, self._off_at = seconds >= self._period * NEARLY, now + seconds
        return seconds / self._period

    def stop(self, now: float) -> None:
        self._owed, self.is_on, self._off_at = 0.0, False, min(self._off_at, now)
