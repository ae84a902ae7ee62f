"""The two clocks that a loop can run on."""

import time


class SystemClock:
    def now(self) -> float:
        return time.monotonic()

    def wall(self) -> float:
        """Unix time, which can jump: only for labelling records."""
        return time.time()

    def sleep_until(self, moment: float) -> None:
        time.sleep(max(moment - time.monotonic(), 0.0))


class SimulatedClock:
    """Sleeping takes no real time."""

    def __init__(self) -> None:
        self._now, self._began = 0.0, time.time()

    def now(self) -> float:
        return self._now

    def wall(self) -> float:
        return self._began + self._now

    def sleep_until(self, moment: float) -> None:
        self._now = max(self._now, moment)
