"""The operating system's side of every driver. The emulated rig replaces this object, and nothing above it."""

import importlib
import os
import sys
import tempfile
import time
from collections.abc import Hashable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from phloop.drivers.errors import DeviceError


def _import_gpio() -> Any:
    """As it loads, lgpio makes a pipe in the working folder, and fails if it cannot. So it is lent a folder."""
    os.environ.pop("LG_WD", None)  # it would make the pipe there, and still look for it here
    in_memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None  # which a full or read-only disk leaves alone
    with tempfile.TemporaryDirectory(dir=in_memory) as lent, ExitStack() as stack:
        with suppress(OSError):  # there is no going back to a folder that this user may not enter
            stack.callback(os.close, before := os.open(".", os.O_PATH))
            stack.callback(os.fchdir, before)
        os.chdir(lent)
        return importlib.import_module("RPi.GPIO")


class Hardware:
    real_time = True  # False on a simulated clock, where no device takes any time

    def __init__(self) -> None:
        self.connections: dict[Hashable, Any] = {}  # by port or login, for the devices that share one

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
            return sys.modules.get("RPi.GPIO") or _import_gpio()
        except ImportError:
            cure = "run `sudo apt install python3-rpi-lgpio`, and make the environment with --system-site-packages"
            raise DeviceError(f"no GPIO library is installed; {cure}") from None
        except RuntimeError as error:
            raise DeviceError(f"RPi.GPIO does not work on this machine: {error}") from None

    def port(self, name: str) -> str:
        """The serial device or network address to open for the one that the rig file names."""
        return name

    def web_server(self, address: str, secure: bool) -> tuple[str, bool]:
        """The address to connect to for a plug, and whether with TLS."""
        return self.port(address), secure

    def broker(self, address: str, sensor: str) -> str:
        """The MQTT broker to connect to for this sensor."""
        return address

    def list_folder(self, path: str) -> list[str]:
        return sorted(os.listdir(path)) if os.path.isdir(path) else []

    def link_target(self, path: str) -> str:
        return os.path.basename(os.path.realpath(path))

    def read_file(self, path: str) -> str:
        return Path(path).read_text(encoding="ascii", errors="replace")

    def write_file(self, path: str, text: str) -> None:
        with open(path, "wb", buffering=0) as file:
            file.write(text.encode())
