"""How often the dashboard and MQTT may ask."""

import math


class RateLimit:
    """A rate limit. What exceeds it waits its turn, or is refused if that is over `patience` seconds away."""

    def __init__(self, per_second: float, burst: int, patience: float = 0.0) -> None:
        self._gap, self._credit, self._patience = 1.0 / per_second, (burst - 0.5) / per_second, patience
        self._free_at = -math.inf

    def book(self, now: float) -> float | None:
        """Seconds to wait, or None for a refusal."""
        turn = max(self._free_at, now - self._credit)
        if turn - now > self._patience:
            return None
        self._free_at = turn + self._gap
        return max(turn - now, 0.0)
