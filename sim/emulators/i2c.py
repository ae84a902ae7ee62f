"""An I2C bus, an ADS1115 and an MCP4725, register by register as their data sheets give them."""

import errno
import math
from typing import Any

from phloop.firmware_py.devices.calibration import NEUTRAL, nernst_factor
from phloop.sim.emulators.bench import Terminal

ELECTRODE_SLOPE, ELECTRODE_OFFSET = 0.98, -0.08  # a healthy electrode, but not a perfect one
_FULL_SCALES = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256)
_POWER_ON = (0x0000, 0x8583, 0x8000, 0x7FFF)
_CONVERSION, _CONFIG, _READY = 0, 1, 0x8000


def _no_answer() -> OSError:
    return OSError(errno.EIO, "Remote I/O error")


def _volts(terminal: Terminal) -> float:
    wiring, number = terminal.wiring, terminal.measure()
    if terminal.fault in ("broken-wire", "over-range"):
        return 0.0 if terminal.fault == "broken-wire" else 7.0
    if amplifier := wiring.amplifier():
        slope = (0.75 if terminal.fault == "worn" else ELECTRODE_SLOPE) * nernst_factor(
            terminal.bench.plant.temperature
        )
        return amplifier[0] + amplifier[1] * (ELECTRODE_OFFSET + slope * (number - NEUTRAL))
    (low, high), (first, last) = wiring.span(), wiring.range
    return low + (high - low) * (number - first) / (last - first)


class Ads1115:
    FAULTS = ("broken-wire", "over-range", "worn", "never-ready", "all-ones", "resets")

    def __init__(self) -> None:
        self._inputs: dict[int, Terminal] = {}
        self._registers, self._pointer = list(_POWER_ON), _CONVERSION
        self._busy, self._result = 0, 0  # polls until the conversion ends, and what it then gives

    def attach(self, terminal: Terminal) -> None:
        self._inputs[terminal.wiring.channel] = terminal

    def _has(self, fault: str) -> bool:
        return any(terminal.fault == fault for terminal in self._inputs.values())

    def write(self, data: bytes) -> None:
        if self._has("unplugged"):
            raise _no_answer()
        if data:
            self._pointer = data[0] & 3
        if len(data) == 3 and self._pointer != _CONVERSION:
            self._registers[self._pointer] = word = int.from_bytes(data[1:])
            if self._pointer == _CONFIG and word & _READY:
                self._convert(word)

    def _convert(self, config: int) -> None:
        terminal = self._inputs.get((config >> 12 & 7) - 4)
        volts = _volts(terminal) if terminal else 0.0
        if math.isnan(volts):
            raise _no_answer()
        self._result = max(-32768, min(32767, round(volts / _FULL_SCALES[config >> 9 & 7] * 32768))) & 0xFFFF
        self._busy = 2
        if self._has("resets"):
            self._registers, self._busy = list(_POWER_ON), 0

    def read(self, count: int) -> bytes:
        if self._has("unplugged"):
            raise _no_answer()
        if self._has("all-ones") or self._has("never-ready"):
            return (b"\xff" if self._has("all-ones") else b"\0") * count
        word = self._registers[self._pointer]
        if self._pointer == _CONFIG:
            if self._busy == 1:
                self._registers[_CONVERSION] = self._result
            self._busy = max(self._busy - 1, 0)
            word = word & ~_READY if self._busy else word | _READY
        return word.to_bytes(2)[:count]


class Mcp4725:
    FAULTS = ("all-ones",)

    def __init__(self) -> None:
        self.output, self.stored = 0, 2048  # from the factory it powers up at half scale

    def attach(self, terminal: Terminal) -> None:
        self._terminal = terminal
        self.power_up()

    def power_up(self) -> None:
        self._set(self.stored)

    def _set(self, count: int) -> None:
        self.output = count
        self._terminal.drive(min(count / self._terminal.wiring.full_scale, 1.0))

    def write(self, data: bytes) -> None:
        if self._terminal.fault == "unplugged":
            raise _no_answer()
        if len(data) == 2 and data[0] >> 6 == 0:
            self._set(int.from_bytes(data) & 0xFFF)
        elif len(data) == 3 and data[0] >> 6 == 1:
            self._set(int.from_bytes(data[1:]) >> 4)
            if data[0] & 0x20:
                self.stored = self.output

    def read(self, count: int) -> bytes:
        if self._terminal.fault == "unplugged":
            raise _no_answer()
        reply = b"\xc0" + (self.output << 4).to_bytes(2) + self.stored.to_bytes(2)
        return b"\xff" * count if self._terminal.fault == "all-ones" else reply[:count]


class I2cBus:
    """The methods of Blinka's `busio.I2C`."""

    def __init__(self) -> None:
        self.chips: dict[int, Any] = {}

    def _chip(self, address: int) -> Any:
        if address not in self.chips:
            raise _no_answer()
        return self.chips[address]

    def writeto(self, address: int, data: bytes, *, start: int = 0, end: int | None = None) -> None:
        self._chip(address).write(bytes(data[start:end]))

    def readfrom_into(self, address: int, into: bytearray, *, start: int = 0, end: int | None = None) -> None:
        into[start:end] = self._chip(address).read(len(into[start:end]))

    def writeto_then_readfrom(self, address: int, data: bytes, into: bytearray, **span: Any) -> None:
        self.writeto(address, data, start=span.get("out_start", 0), end=span.get("out_end"))
        self.readfrom_into(address, into, start=span.get("in_start", 0), end=span.get("in_end"))

    def deinit(self) -> None:
        pass
