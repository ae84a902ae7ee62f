"""The operating system's side of every driver. The emulated rig replaces this object, and nothing above it."""

import os
import time
from pathlib import Path
from typing import Any

from phloop.drivers.errors import DeviceError


class Hardware:
    real_time = True  # False on a simulated clock, where no device takes any time

    def __init__(self) -> None:
        self.connections: dict[str, Any] = {}  # by port, for the devices that share one

    def pause(self, seconds: float) -> None:
        if self.real_time:
            time.sleep(seconds)

    def i2c(self, bus: int) -> Any:
        if not os.path.exists(f"/dev/i2c-{bus}"):
            raise DeviceError(f"there is no /dev/i2c-{bus}; switch I2C on with `sudo raspi-config nonint do_i2c 0`")
        from adafruit_extended_bus import ExtendedI2C

        return ExtendedI2C(bus, frequency=None)

    def gpio(self) -> Any:
        try:
            from RPi import GPIO
        except ImportError:
            raise DeviceError("RPi.GPIO is not installed; install phloop[pi], or phloop[pi5] on a Pi 5") from None
        except RuntimeError as error:
            raise DeviceError(f"RPi.GPIO does not work on this machine: {error}") from None
        return GPIO

    def port(self, name: str) -> str:
        """The serial device or network address to open for the one that the rig file names."""
        return name

    def list_folder(self, path: str) -> list[str]:
        return sorted(os.listdir(path)) if os.path.isdir(path) else []

    def link_target(self, path: str) -> str:
        return os.path.basename(os.path.realpath(path))

    def read_file(self, path: str) -> str:
        return Path(path).read_text(encoding="ascii", errors="replace")

    def write_file(self, path: str, text: str) -> None:
        with open(path, "wb", buffering=0) as file:
            file.write(text.encode())
