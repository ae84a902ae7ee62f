"""A pump with an analog speed input, on an MCP4725 DAC."""

from pydantic import Field

from phloop.drivers.base import Driver, to_count
from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.drivers.i2c import Bus, I2cWiring


class DacWiring(I2cWiring):
    address: int = Field(default=0x62, ge=0x60, le=0x67)
    full_scale: int = Field(default=4095, ge=1, le=4095)

    @property
    def steps(self) -> int:
        return self.full_scale


class Mcp4725(Driver):
    Settings = DacWiring

    def __init__(self, wiring: DacWiring, hardware: Hardware) -> None:
        self._wiring, self._bus = wiring, Bus(wiring, hardware, pace=0.0)
        from adafruit_mcp4725 import MCP4725

        self._chip = self._bus.attach(MCP4725)

    def write(self, level: float) -> None:
        self._chip.raw_value = count = to_count(level, self._wiring.full_scale)
        if self._chip.raw_value != count:
            raise DeviceError("it did not keep the value written; check its wiring and power")

    def power_up_level(self) -> float:
        """The share of its supply that it gives at power-up: a half, from the factory. The library cannot read it."""
        reply = bytearray(5)
        self._bus.readfrom_into(self._wiring.address, reply)
        return ((reply[3] & 0x0F) << 8 | reply[4]) / 4096

    def store_zero(self) -> None:
        self.write(0.0)
        self._chip.save_to_eeprom()

    def close(self) -> None:
        self._bus.close()
