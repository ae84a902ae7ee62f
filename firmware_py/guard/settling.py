"""The wait until the probe sees the tank as it is now: after a start, an interlock, or a gap in the readings."""

import math

SETTLING = "waiting for the reading to settle"


class Settling:
    def __init__(self, seconds: float, longest_gap: float) -> None:
        self._seconds, self._longest_gap = seconds, longest_gap
        self._until = self._read_at = -math.inf
        self.waits_at_start, self.first_wait = True, seconds

    def restart(self, now: float) -> None:
        self._until = max(self._until, now + (self._seconds if self.has_had_reading else self.first_wait))

    @property
    def has_had_reading(self) -> bool:
        return self._read_at > -math.inf

    def is_over(self, now: float) -> bool:
        """Call it with every trusted reading."""
        if now - self._read_at > self._longest_gap and (self.has_had_reading or self.waits_at_start):
            self.restart(now)
        self._read_at = now
        return now >= self._until
