"""What every driver has in common. A driver opens in its constructor, may block up to a deadline, and raises."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

from phloop.drivers.hardware import Hardware
from phloop.inputs.toml import Table


class Wiring(Table):
    """A driver's keys in the rig file."""

    slow: ClassVar[bool] = False  # a reading takes about a second, so no tick waits for one
    bounded: ClassVar[bool] = False  # a pump that is given a volume, and stops by itself
    timed: ClassVar[bool] = False  # a pump that is switched on for some seconds, and off by its own timer
    min_dose: ClassVar[str] = "0 mL"
    least_gap: ClassVar[float] = 0.0  # seconds between reads, for a device that more would swamp
    least_period: ClassVar[float] = 0.0  # seconds; at a shorter one, a pump loses much of each dose to its commands

    @property
    def connection(self) -> str:
        """Devices with the same connection are worked by one thread, one at a time."""
        raise NotImplementedError

    @property
    def place(self) -> str:
        """Where it is plugged in, in words. No two devices may have the same place."""
        return self.connection

    def aliases(self, addresses: Callable[[str], list[str]]) -> list[str]:
        """Its place as another rig file might give it. `addresses` looks up a host."""
        return []

    def for_period(self, period: float) -> "Wiring":
        """With the defaults that follow from the control period."""
        return self

    @property
    def steps(self) -> int:
        """How many speeds above zero a pump has."""
        return 1_000_000

    @property
    def longest_gap(self) -> float:
        """Seconds between reads, for a sensor whose readings are spoilt by waiting to be fetched."""
        return math.inf

    def amplifier(self) -> tuple[float, float] | None:
        """For a bare pH amplifier, which is read in volts: its nominal volts at pH 7, and volts for each pH."""
        return None

    def check_role(self, name: str, is_ph: bool) -> None:
        """Raise BadKey if these keys cannot serve the sensor called `name`."""

    def check_neighbour(self, other: "Wiring") -> None:
        """Raise BadKey if these keys contradict those of another device on the same connection."""


class Driver:
    Settings: ClassVar[type[Wiring]]
    celsius = 25.0  # of the liquid, for a sensor that compensates by itself
    now = 0.0  # on the rig's clock, as each use begins
    measured_at: float | None = None  # set by a sensor whose number is older than the read

    def __init__(self, wiring: Any, hardware: Hardware) -> None:
        raise NotImplementedError

    def read(self) -> float:
        """A sensor's number; for an input, 1 while it allows dosing and else 0."""
        raise NotImplementedError

    def write(self, level: float) -> None:
        """Set a pump or an output, from 0 (off) to 1."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise if a pump must not be run. It is asked after each write, so that an unfit one can still be stopped."""

    def close(self) -> None:
        """Let go of the device, and never leave an output floating."""


def to_count(level: float, full_scale: int) -> int:
    """NaN is off: the libraries below would take it, or wrap it round to full speed."""
    return round(min(level, 1.0) * full_scale) if level > 0.0 else 0
