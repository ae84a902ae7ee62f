"""What passes between the loop and the outside world, on a board and in the simulator alike."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol


class Reading(NamedTuple):
    """A calibrated value in pH, metres, L/s or Celsius, or the reason why there is none."""

    value: float  # NaN exactly when there is a reason
    at: float  # monotonic time of the measurement
    reason: str = ""
    raw: float = math.nan  # before calibration


class Senses(NamedTuple):
    readings: Mapping[str, Reading]  # "probe", and each name under [sensors]
    pumped: Mapping[str, float]  # litres by each pump since the devices were opened
    open_interlocks: tuple[str, ...] = ()  # one that cannot be read counts as open
    device_faults: tuple[str, ...] = ()  # pumps and outputs that do not answer, in plain words
    saved_up: Mapping[str, float] = {}  # litres that were too few for a pump to give, and join its next dose


class Command(NamedTuple):
    dose: float  # mean L/s over the coming period: positive for base, negative for acid
    feed: float
    expires: float  # monotonic time at which the pumps stop unless a new command has come
    alarm: bool = False


class Io(Protocol):
    def sense(self) -> Senses:
        """The latest readings. A failure is a reason inside them, never an exception."""

    def drive(self, command: Command) -> None: ...

    def off(self) -> list[str] | None:
        """Stop every pump now, trying all of them even if one fails; name those that failed."""


class Clock(Protocol):
    def now(self) -> float:
        """Monotonic seconds."""

    def sleep_until(self, moment: float) -> None: ...


class Tick(NamedTuple):
    """The record of one period."""

    time: float  # monotonic
    ph: float  # NaN if there was no trusted reading
    setpoint: float
    dose: float  # allowed for the coming period
    feed: float
    delivered: float  # in the period just ended
    senses: Senses
    mode: str
    blocked_by: tuple[str, ...]
    late: float = 0.0  # seconds after its slot that the loop woke
