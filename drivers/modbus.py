"""Sensors, pumps, switches and outputs in Modbus registers, over TCP or a serial line."""

import math
from typing import Any

from phloop.drivers.base import Driver, to_count
from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.drivers.modbus_wiring import InputWiring, OutputWiring, PumpWiring, SensorWiring


class _Modbus(Driver):
    def __init__(self, wiring: Any, hardware: Hardware) -> None:
        from phloop.drivers.modbus_link import Link

        if wiring.connection not in hardware.connections:
            hardware.connections[wiring.connection] = Link(hardware.port(wiring.connection), wiring)
        self._wiring, self._link = wiring, hardware.connections[wiring.connection]
        self._link.connect(wiring.timeout)

    def _fetch(self) -> float:
        number = self._wiring.decode(self._link.read(self._wiring))
        if not math.isfinite(number):
            raise DeviceError(f"it sent {number} in place of a reading")
        return number

    def close(self) -> None:
        self._link.close()  # its neighbours connect again


class ModbusSensor(_Modbus):
    Settings = SensorWiring

    def read(self) -> float:
        return self._fetch() * self._wiring.scale + self._wiring.offset


class ModbusInput(_Modbus):
    Settings = InputWiring

    def read(self) -> float:
        return float(bool(self._fetch()) == (self._wiring.ok_when == "high"))


class ModbusOutput(_Modbus):
    Settings = OutputWiring
    _confirms_off = False

    def write(self, level: float) -> None:
        wiring = self._wiring
        count = wiring.zero + (wiring.full_scale - wiring.zero) * to_count(level, wiring.steps) / wiring.steps
        self._link.write(wiring, wiring.encode(count))
        if count == wiring.zero and self._confirms_off:
            self._link.confirm(wiring, wiring.encode(count))


class ModbusValve(ModbusOutput):
    _confirms_off = True


class ModbusPump(ModbusValve):
    Settings = PumpWiring
