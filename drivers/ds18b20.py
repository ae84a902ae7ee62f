"""A DS18B20 thermometer through the kernel's 1-Wire files."""

import re
from typing import ClassVar

from pydantic import Field

from phloop.drivers.base import Driver, Wiring
from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.inputs.toml import BadKey

ROOT = "/sys/bus/w1/devices"
_REPLY = re.compile(r"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} YES\n.* t=(-?\d+)\n?")


class OneWireWiring(Wiring):
    slow: ClassVar[bool] = True
    id: str | None = Field(default=None, pattern=r"^28-[0-9a-f]{12}$")

    @property
    def connection(self) -> str:
        return "1-Wire"

    def check_role(self, name: str, is_ph: bool) -> None:
        if name != "temperature":
            raise BadKey("driver", "a DS18B20 measures only temperature")


class Ds18b20(Driver):
    Settings = OneWireWiring

    def __init__(self, wiring: OneWireWiring, hardware: Hardware) -> None:
        found = [name for name in hardware.list_folder(ROOT) if name.startswith("28-") and wiring.id in (None, name)]
        if not found:
            raise DeviceError("not found; check its id, its 4.7 kohm pull-up, and dtoverlay=w1-gpio in config.txt")
        if len(found) > 1:
            raise DeviceError(f"there are several; give one of {', '.join(found)} as `id`")
        self._hardware, self._path = hardware, f"{ROOT}/{found[0]}/w1_slave"

    def read(self) -> float:
        reply = _REPLY.fullmatch(self._hardware.read_file(self._path))
        scratchpad = bytes.fromhex(reply[1]) if reply else b""
        if not reply or not any(scratchpad):  # all zeros pass the CRC
            raise DeviceError("a damaged reply; check its wiring and pull-up")
        celsius = int(reply[2]) / 1000.0
        if (celsius == 85.0 and scratchpad[6] == 0x0C) or not -55.0 <= celsius <= 125.0:
            raise DeviceError("it lost power during a reading; check its supply")
        return celsius
