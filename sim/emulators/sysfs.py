"""The kernel's files for hardware PWM and for 1-Wire thermometers."""

import errno
import os

from phloop.drivers import ds18b20, sysfs_pwm
from phloop.sim.emulators.bench import Terminal


def _error(number: int, path: str) -> OSError:
    return OSError(number, os.strerror(number), path)


class PwmChip:
    FAULTS = ()

    def __init__(self, number: int) -> None:
        self.path = f"{sysfs_pwm.ROOT}/pwmchip{number}"
        self.device = "other.pwm" if number else sysfs_pwm.PI5_HEADER
        self.channels: dict[str, dict[str, str]] = {}  # those exported
        self._terminals: dict[str, Terminal] = {}
        self._refusals = 0

    def attach(self, terminal: Terminal) -> None:
        self._terminals[f"pwm{terminal.wiring.channel_on(self.device)}"] = terminal

    def names(self) -> list[str]:
        return list(self.channels)

    def _find(self, name: str) -> tuple[str, str]:
        channel, _, key = name.partition("/")
        if channel not in self.channels or self._terminals[channel].fault == "unplugged":
            raise _error(errno.ENOENT, name)
        return channel, key

    def read(self, name: str) -> str:
        if name == "npwm":
            return "4\n"
        channel, key = self._find(name)
        return self.channels[channel][key] + "\n"

    def write(self, name: str, text: str) -> None:
        if name == "export":
            if f"pwm{text}" in self.channels:
                raise _error(errno.EBUSY, name)
            self.channels[f"pwm{text}"] = {"period": "0", "duty_cycle": "0", "enable": "0", "polarity": "normal"}
            self._refusals = 2  # until udev has changed the files' group
            return
        channel, key = self._find(name)
        if self._refusals:
            self._refusals -= 1
            raise _error(errno.EACCES, name)
        state = self.channels[channel] | {key: text}
        period, duty = int(state["period"]), int(state["duty_cycle"])
        if period == 0 or not 0 <= duty <= period:
            raise _error(errno.EINVAL, name)
        self.channels[channel] = state
        high = duty / period if state["polarity"] == "normal" else 1.0 - duty / period
        self._terminals[channel].drive(high * int(state["enable"]))


def _crc(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8C if crc & 1 else 0)
    return crc


class Ds18b20:
    FAULTS = ("power-on", "weak-supply", "all-zeros", "bad-crc", "empty")

    def __init__(self, terminal: Terminal) -> None:
        self._terminal = terminal
        self.path = f"{ds18b20.ROOT}/{terminal.wiring.id or '28-00000a1b2c3d'}"

    def names(self) -> list[str]:
        return ["w1_slave"]

    def read(self, name: str) -> str:
        fault = self._terminal.fault
        if fault == "unplugged":
            raise _error(errno.ENOENT, name)
        count = {"power-on": 85 * 16, "weak-supply": 2047, "all-zeros": 0}.get(fault)
        count = round(self._terminal.measure() * 16) if count is None else count
        remainder = 0x0C if fault == "power-on" else 0x10 - (count & 0x0F)
        pad = count.to_bytes(2, "little", signed=True) + bytes([0x4B, 0x46, 0x7F, 0xFF, remainder, 0x10])
        pad = bytes(8) if fault == "all-zeros" else pad
        shown, verdict = (pad + bytes([_crc(pad)])).hex(" "), "NO" if fault == "bad-crc" else "YES"
        return "" if fault == "empty" else f"{shown} : crc={_crc(pad):02x} {verdict}\n{shown} t={int(count * 62.5)}\n"
