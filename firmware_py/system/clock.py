"""The two clocks that a loop can run on."""

import time
from contextlib import suppress
from pathlib import Path

EARLIEST = 1.7e9  # November 2023; a board with no battery starts long before
TIME_SYNC, BATTERY_CLOCK = Path("/run/systemd/timesync"), Path("/sys/class/rtc/rtc0/since_epoch")
BATTERY_DRIFT = 600.0  # seconds by which the time may differ from a battery clock that it was set from
_TIME_ERROR, _UNKNOWN_ERROR = 5, 16_000_000  # of adjtimex(2): a state, and microseconds


def _kernel_is_synchronised() -> bool:
    """Whichever service keeps the time tells the kernel, and a container shares its host's."""
    import ctypes

    timex = (ctypes.c_long * 64)()  # all zeros changes nothing
    try:
        state = ctypes.CDLL(None).adjtimex(timex)
    except (OSError, AttributeError, TypeError):  # not Linux, so a desktop that keeps its own time
        return True
    # Without `rtcsync`, chrony leaves the state as an error, and gives only the fourth field: the greatest error.
    return 0 <= state < _TIME_ERROR or 0 < timex[3] < _UNKNOWN_ERROR


def _agrees_with_battery() -> bool:
    with suppress(OSError, ValueError):
        return abs(int(BATTERY_CLOCK.read_text()) - time.time()) < BATTERY_DRIFT
    return False


class SystemClock:
    _was_set = False  # the kernel forgets that after nine hours without a network, and the time is still good

    def now(self) -> float:
        return time.monotonic()

    def wall(self) -> float:
        """Unix time, which can jump: only for labelling records and for daily schedules."""
        return time.time()

    def doubt(self) -> str:
        """Why the wall time may be wrong. A Pi starts with the time at which it stopped, which looks right."""
        if time.time() < EARLIEST:
            return "the date has not been set"
        if not self._was_set:
            self._was_set = _kernel_is_synchronised() or (TIME_SYNC / "synchronized").exists() or _agrees_with_battery()
        return "" if self._was_set else "the time has not come from the network since the start"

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
