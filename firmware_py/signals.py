"""What passes between the loop and the outside world, on a board and in the simulator alike."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from phloop.firmware_py.reasons import Reason


class Reading(NamedTuple):
    """A calibrated value in pH, metres, L/s or Celsius, or the reason why there is none."""

    value: float  # NaN exactly when there is a reason
    at: float  # monotonic time of the measurement
    reason: str = ""
    raw: float = math.nan  # before calibration
    code: str = ""  # of the reason, where that is not simply a failed device


class Senses(NamedTuple):
    readings: Mapping[str, Reading]  # "probe", and each name under [sensors]
    pumped: Mapping[str, float]  # litres by each pump since the devices were opened
    open_interlocks: tuple[str, ...] = ()  # one that cannot be read counts as open
    device_faults: tuple[Reason, ...] = ()  # pumps and outputs that do not answer
    unread_interlocks: Mapping[str, Reading] = {}  # those of the open ones that cannot be read, with the reason


class Order(NamedTuple):
    """One run of one pump, as the guard approved it. The pump's side has nothing to decide but when to stop."""

    setting: float  # for the driver: a speed up to 1, or the litres to ask of a pump that measures its own doses
    flow: float  # L/s while it runs
    up_to: float  # it stops when its count in `Senses.pumped` reaches this
    approved_at: float  # tells a new order from one that is sent again


class Command(NamedTuple):
    orders: Mapping[str, Order]  # by pump; any other is off
    expires: float  # monotonic time at which all but the alarm output stops, unless a new command has come
    alarm: bool = False
    mixer: bool = False
    discharge: bool = False
    heartbeat: bool = True  # false lets the cut-off act

    def stopped(self) -> "Command":
        return self._replace(orders={}, mixer=False, discharge=False)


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
    dose: float  # mean L/s allowed for the coming period: positive for base, negative for acid
    feed: float
    delivered: float  # into the tank, in the period just ended
    senses: Senses
    mode: str
    blocked_by: tuple[Reason, ...]
    late: float = 0.0  # seconds after its slot that the loop woke
