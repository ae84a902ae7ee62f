"""Atlas Scientific's EZO-pH, EZO-RTD and EZO-PMP, in I2C mode."""

import re
from contextlib import suppress
from typing import ClassVar

from pydantic import Field

from phloop.drivers.base import Driver
from phloop.drivers.errors import DeviceError, Refused
from phloop.drivers.ezo_pump import EzoPumpBase
from phloop.drivers.hardware import Hardware
from phloop.drivers.i2c import I2cWiring
from phloop.inputs.toml import BadKey
from phloop.inputs.units import ML

_NUMBER = r"-?\d+(?:\.\d+)?"
_DONE, _REFUSED, _BUSY = 1, 2, 254  # the first byte of a reply
_COMMAND_TIME, _POLL, _MAX_POLLS = 0.3, 0.05, 24  # so a command may take 1.5 s
_NO_PROBE = -1023.0


class _EzoWiring(I2cWiring):
    @property
    def connection(self) -> str:
        return self.place  # a thread for each, so that no stop waits for a neighbour's reading


class PhWiring(_EzoWiring):
    slow: ClassVar[bool] = True
    address: int = Field(default=99, ge=1, le=127)

    def check_role(self, name: str, is_ph: bool) -> None:
        if not is_ph:
            raise BadKey("driver", "an EZO-pH measures only pH")


class RtdWiring(_EzoWiring):
    slow: ClassVar[bool] = True
    address: int = Field(default=102, ge=1, le=127)

    def check_role(self, name: str, is_ph: bool) -> None:
        if name != "temperature":
            raise BadKey("driver", "an EZO-RTD measures only temperature")


class PumpWiring(_EzoWiring):
    bounded: ClassVar[bool] = True
    least_period: ClassVar[float] = 5.0
    min_dose: ClassVar[str] = "0.5 mL"
    address: int = Field(default=103, ge=1, le=127)


class _Ezo(Driver):
    model: ClassVar[str]

    def __init__(self, wiring: _EzoWiring, hardware: Hardware) -> None:
        self._wiring, self._hardware, self._bus = wiring, hardware, hardware.i2c(wiring.bus)
        try:
            self._identify()
            self._prepare()
        except BaseException:
            self.close()
            raise

    def _identify(self) -> None:
        question = "i", r"\?I,(\w+),.*"
        try:
            model = self._ask(*question)[1]
        except (DeviceError, OSError):
            model = self._ask(*question)[1]  # the command that wakes it may be lost
        if model != self.model.upper():
            raise DeviceError(f"this is an EZO-{model}, not an EZO-{self.model}; check `address`")

    def _prepare(self) -> None:
        """Undo stored settings that would mislead."""

    def _reply(self) -> bytearray:
        reply = bytearray(41)
        self._hardware.pause(_COMMAND_TIME)
        for _ in range(_MAX_POLLS):
            self._bus.readfrom_into(self._wiring.address, reply)
            if reply[0] != _BUSY:
                return reply
            self._hardware.pause(_POLL)
        raise DeviceError("it never became ready; check its wiring and power")

    def _ask(self, command: str, answer: str = ".*") -> re.Match[str]:
        try:
            self._bus.writeto(self._wiring.address, command.encode())
        except OSError:
            cure = f"check that it is in I2C mode (a blue light), and see `i2cdetect -y {self._wiring.bus}`"
            raise DeviceError(f"no answer; {cure}") from None
        reply = self._reply()
        if reply[0] == _REFUSED:
            raise Refused("it refused a command")
        if reply[0] != _DONE:
            raise DeviceError("it lost a command; check its supply, and that no other program uses it")
        # A Pi can set the top bit of a byte when the device stretches the clock.
        text = bytes(byte & 0x7F for byte in reply[1:]).partition(b"\0")[0].decode().upper()
        if not (found := re.fullmatch(answer, text)):
            raise DeviceError(f"an answer that cannot be read: {text!r:.30}")
        return found

    def close(self) -> None:
        self._bus.deinit()


class EzoPh(_Ezo):
    Settings = PhWiring
    model = "pH"

    def read(self) -> float:
        return float(self._ask(f"RT,{self.celsius:.2f}", r"-?\d{1,2}\.\d{2,3}")[0])


class EzoRtd(_Ezo):
    Settings = RtdWiring
    model = "RTD"

    def _prepare(self) -> None:
        self._ask("S,c")  # it may have been left in Fahrenheit or kelvin

    def read(self) -> float:
        celsius = float(self._ask("R", r"-?\d{1,4}\.\d{2,3}")[0])
        if celsius == _NO_PROBE:
            raise DeviceError("no temperature probe is connected to it")
        return celsius


class EzoPump(_Ezo, EzoPumpBase):
    Settings = PumpWiring
    model = "PMP"

    def _prepare(self) -> None:
        self._ask("X")
        inverted = False
        with suppress(Refused):  # firmware without these commands has neither feature
            self._ask("Dstart,off")
        with suppress(Refused):
            inverted = self._ask("Invert,?", r"\?INVERT,([01])")[1] == "1"
        if inverted:
            raise DeviceError("it is set to run backwards; send it `Invert` once")

    def running(self) -> bool:
        return self._ask("D,?", rf"\?D,(?:{_NUMBER}|-?\*),([01])")[1] == "1"

    def halt(self) -> None:
        done = re.fullmatch(rf"\*DONE,({_NUMBER})", self._ask("X")[0])
        # Zero may only mean that the dose ended just before the stop.
        self.given = (abs(float(done[1])) * ML or None) if done else None
        if self.running():
            raise DeviceError("it did not stop; cut its power")

    def _motor_volts(self) -> float:
        return float(self._ask("PV,?", rf"\?PV,({_NUMBER})")[1])

    def _start(self, command: str) -> None:
        if complaint := re.search(r"\*(MINVOL|TOOFAST|ER)", self._ask(command)[0]):
            raise Refused(f"it refused a dose: {complaint[0]}")
