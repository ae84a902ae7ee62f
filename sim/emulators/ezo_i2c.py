"""Atlas EZO devices in I2C mode: a command is written, and its reply is read once, behind a status byte."""

import errno
import math

from phloop.inputs.units import ML
from phloop.sim.emulators.bench import Terminal

_DONE, _REFUSED, _BUSY, _NO_DATA = b"\x01", b"\x02", b"\xfe", b"\xff"


class _Ezo:
    FAULTS: tuple[str, ...] = ("garbage", "restarts", "never-ready")
    MODEL = ""
    asleep = sets_top_bits = False

    def attach(self, terminal: Terminal) -> None:
        self.terminal, self._reply, self._busy = terminal, _NO_DATA, 0

    def _be_there(self) -> None:
        if self.terminal.fault == "unplugged":
            raise OSError(errno.EIO, "Remote I/O error")

    def write(self, data: bytes) -> None:
        self._be_there()
        self._reply, self._busy = _NO_DATA, 2
        if self.terminal.fault == "restarts":
            self.terminal.drive(0.0)
        elif self.asleep:
            self.asleep = False
        else:
            command = data.decode().upper()
            answer = f"?i,{self.MODEL},2.16" if command == "I" else self._answer(*command.split(","))
            self._reply = _REFUSED if answer is None else _DONE + answer.encode()

    def read(self, count: int) -> bytes:
        self._be_there()
        if self._busy or self.terminal.fault == "never-ready":
            self._busy = max(self._busy - 1, 0)
            return _BUSY.ljust(count, b"\0")
        reply, self._reply = _DONE + b"7.#0" if self.terminal.fault == "garbage" else self._reply, _NO_DATA
        return (reply[:1] + bytes(byte | 0x80 * self.sets_top_bits for byte in reply[1:])).ljust(count, b"\0")

    def _answer(self, *words: str) -> str | None:
        raise NotImplementedError


class EzoPhI2c(_Ezo):
    MODEL = "pH"

    def _answer(self, *words: str) -> str | None:
        if words[0] != "RT":
            return None
        kelvin = self.terminal.bench.plant.temperature + 273.15
        ph = 7.0 + (self.terminal.measure() - 7.0) * kelvin / (float(words[1]) + 273.15)
        return None if math.isnan(ph) else f"{min(max(ph, 0.0), 14.0):.3f}"


class EzoRtdI2c(_Ezo):
    FAULTS = (*_Ezo.FAULTS, "no-probe")
    MODEL = "RTD"
    fahrenheit = False

    def _answer(self, *words: str) -> str | None:
        match words:
            case ["S", ("C" | "F") as scale]:
                self.fahrenheit = scale == "F"
                return ""
            case ["R"]:
                celsius = self.terminal.measure()
                if self.terminal.fault == "no-probe" or math.isnan(celsius):
                    return "-1023.000"
                return f"{celsius * 1.8 + 32.0 if self.fahrenheit else celsius:.3f}"
        return None


class EzoPumpI2c(_Ezo):
    FAULTS = (*_Ezo.FAULTS, "no-motor-power", "refuses")
    MODEL = "PMP"
    doses_at_power_up = inverted = False
    _began = _ends = _asked = 0.0

    def _answer(self, *words: str) -> str | None:
        now, rate = self.terminal.bench.catch_up(), self.terminal.device.max_flow / ML
        fault = self.terminal.fault
        running, powered = now < self._ends - 1e-9, fault != "no-motor-power"
        if not running:
            self.terminal.drive(0.0)
        match words:
            case ["X"]:
                self._ends = min(self._ends, now)
                self.terminal.drive(0.0)
                return f"*DONE,{(self._ends - self._began) * rate:.2f}"
            case ["D", "?"]:
                return f"?D,{self._asked:.2f},{running:d}"
            case ["PV", "?"]:
                return f"?PV,{12.1 * powered:.2f}"
            case ["INVERT", "?"]:
                return f"?Invert,{self.inverted:d}"
            case ["DSTART", "OFF"]:
                self.doses_at_power_up = False
                return ""
            case ["D", volume] if powered and not running and float(volume) >= 0.5 and fault != "refuses":
                self._asked, self._began, self._ends = float(volume), now, now + float(volume) / rate
                self.terminal.drive(1.0, self._ends - now)
                return ""
        return None
