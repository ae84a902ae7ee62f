"""An I2C bus with a deadline. Adafruit's drivers poll a chip for ever; an error from the bus is what ends that."""

import os
from typing import Any, TypeVar

from pydantic import Field

from phloop.drivers.base import Wiring
from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware

MAX_POLLS = 40
Chip = TypeVar("Chip")

os.environ.setdefault("BLINKA_SKIP_DEPENDENCY_CHECK", "1")  # else an import may stop to ask a question


class I2cWiring(Wiring):
    bus: int = Field(default=1, ge=0, le=255)
    address: int

    @property
    def connection(self) -> str:
        return "I2C"  # one for all buses, because the MCP4725 library has one buffer for all chips

    @property
    def place(self) -> str:
        return f"I2C bus {self.bus} address {self.address:#04x}"


class Bus:
    """The deadline is a number of paced reads after a write, so that a busy computer is not taken for a dead chip."""

    def __init__(self, wiring: I2cWiring, hardware: Hardware, pace: float) -> None:
        self._wiring, self._hardware, self._pace = wiring, hardware, pace
        self._bus = hardware.i2c(wiring.bus)
        self._polls = 0

    def attach(self, chip: type[Chip], **options: Any) -> Chip:
        try:
            return chip(self, address=self._wiring.address, **options)  # type: ignore[call-arg]
        except ValueError:
            raise DeviceError(f"no answer; check its wiring, and see `i2cdetect -y {self._wiring.bus}`") from None

    def try_lock(self) -> bool:
        return True  # one thread has all of I2C

    def unlock(self) -> None:
        pass

    def _poll(self) -> None:
        self._polls += 1
        if self._polls > MAX_POLLS:
            raise DeviceError("it never became ready; check its wiring and power")
        if self._polls > 3:
            self._hardware.pause(self._pace)

    def writeto(self, address: int, data: Any, **span: Any) -> None:
        self._polls = 0
        self._bus.writeto(address, data, **span)

    def readfrom_into(self, address: int, into: Any, **span: Any) -> None:
        self._poll()
        self._bus.readfrom_into(address, into, **span)

    def writeto_then_readfrom(self, address: int, data: Any, into: Any, **span: Any) -> None:
        self._poll()
        self._bus.writeto_then_readfrom(address, data, into, **span)

    def close(self) -> None:
        self._bus.deinit()
