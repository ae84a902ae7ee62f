"""Reagent is paid for in advance: the disk always holds a reserve beyond what was pumped.

The guard approves doses only within it, and a start after a crash counts all of it as used. So it is kept small, but
not so small that the disk is written all the time.
"""

import math
from typing import TYPE_CHECKING

from phloop.firmware_py.guard.bounds import LEASE_PERIODS

if TYPE_CHECKING:
    from phloop.firmware_py.guard.pump import GuardedPump

SHARE = 0.01  # of the daily limit, for each write while a pump works
WRITE_TIME = 0.25  # seconds that the reserve allows for its own renewal
REST_EVERY = 600.0  # seconds; a pump that keeps starting and stopping gives its reserve back no more often


class Reserve:
    def __init__(self, pump: "GuardedPump", period: float) -> None:
        self._pump, self._lease = pump, LEASE_PERIODS * period
        self._resting, self._rested_at = True, -math.inf

    def follow(self, now: float, in_auto: bool) -> bool:
        """Says whether the stored reserve must change: half of it is gone, or the pump has come to rest."""
        pump, was_resting = self._pump, self._resting
        if now - pump.wanted_at <= self._lease:
            self._resting = False
        elif not was_resting and pump.committed == pump.pumped:
            self._resting = not in_auto or now - self._rested_at >= REST_EVERY
            if self._resting:
                self._rested_at = now
                return True
        return pump.covered - pump.pumped < 0.5 * self.litres

    @property
    def litres(self) -> float:
        """At rest, just enough to start at once. Never more than the limit would let it give."""
        pump, span = self._pump, self._lease + WRITE_TIME
        litres = max(min(pump.max_flow * span, SHARE * pump.limit), 2.0 * pump.least_dose)
        if not self._resting:
            # It grows with use, so a board that keeps crashing loses little.
            litres = 2.5 * max(litres, pump.wanted_flow * span) + min(pump.pumped, 2.0 * SHARE * pump.limit)
        return max(min(litres, pump.room), pump.committed - pump.pumped)
