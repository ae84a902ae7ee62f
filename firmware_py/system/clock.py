"""The two clocks that a loop can run on."""

import time
from contextlib import suppress
from pathlib import Path

EARLIEST = 1.7e9  # November 2023; a board with no battery starts long before
TIME_SYNC, BATTERY_CLOCK = Path("/run/systemd/timesync"), Path("/sys/class/rtc/rtc0/since_epoch")


class SystemClock:
    def now(self) -> float:
        return time.monotonic()

    def wall(self) -> float:
        """Unix time, which can jump: only for labelling records and for daily schedules."""
        return time.time()

    def doubt(self) -> str:
        """Why the wall time may be wrong. A Pi starts with the time at which it stopped, which looks right."""
        if time.time() < EARLIEST:
            return "the date has not been set"
        if TIME_SYNC.is_dir() and not (TIME_SYNC / "synchronized").exists():
            with suppress(OSError, ValueError):
                if int(BATTERY_CLOCK.read_text()) > EARLIEST:
                    return ""
            return "the time has not come from the network since the start"
        return ""

    def sleep_until(self, moment: float) -> None:
        time.sleep(max(moment - time.monotonic(), 0.0))


class SimulatedClock:
    """Sleeping takes no real time."""

    def __init__(self, wall: float | None = None) -> None:
        self._now, self._began = 0.0, time.time() if wall is None else wall

    def now(self) -> float:
        return self._now

    def wall(self) -> float:
        return self._began + self._now

    def doubt(self) -> str:
        return "the date has not been set" if self.wall() < EARLIEST else ""

    def sleep_until(self, moment: float) -> None:
        self._now = max(self._now, moment)


AnyClock = SystemClock | SimulatedClock
