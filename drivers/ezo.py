"""Atlas Scientific's EZO-pH circuit and EZO-PMP pump, on a serial port."""

import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar

from pydantic import Field

from phloop.drivers.base import Driver, Wiring
from phloop.drivers.errors import DeviceError, Refused
from phloop.drivers.ezo_pump import EzoPumpBase
from phloop.drivers.hardware import Hardware
from phloop.drivers.serial_port import open_serial
from phloop.inputs.toml import BadKey
from phloop.inputs.units import ML, Duration

_NUMBER = r"-?\d+(?:\.\d+)?"
_MAX_LINE = 200
_COMMAND_TIME = 0.3  # seconds, for all but a reading
_TROUBLE = {
    "*OV": "its supply is above 5.5 V",
    "*UV": "its supply is below 3.1 V",
    "*RS": "it restarted; check its supply",
    "*RE": "it restarted; check its supply",
}
_REFUSALS = {"*MINVOL": "it refused a dose as too small", "*TOOFAST": "it refused a dose as too fast"}


class EzoWiring(Wiring):
    port: str = Field(min_length=1)
    baud: int = Field(default=9600, ge=300, le=115200)
    timeout: Duration = Field(default=0.6, ge=0.01, le=2.0)

    @property
    def connection(self) -> str:
        return self.port

    def aliases(self, addresses: Callable[[str], list[str]]) -> list[str]:
        return [os.path.realpath(self.port)]


class EzoPhWiring(EzoWiring):
    slow: ClassVar[bool] = True
    timeout: Duration = Field(default=1.5, ge=0.01, le=2.0)

    def check_role(self, name: str, is_ph: bool) -> None:
        if not is_ph:
            raise BadKey("driver", "an EZO-pH measures only pH")


class EzoPumpWiring(EzoWiring):
    bounded: ClassVar[bool] = True
    min_dose: ClassVar[str] = "0.5 mL"


class _Ezo(Driver):
    model: ClassVar[str]
    first: ClassVar[str]  # the most urgent command

    def __init__(self, wiring: EzoWiring, hardware: Hardware) -> None:
        self._timeout, self._unread = wiring.timeout, b""
        self._port = open_serial(hardware.port(wiring.port), wiring.baud, wiring.timeout)
        try:
            self._greet()
        except BaseException:
            self.close()
            raise

    def _greet(self) -> None:
        # The empty command wakes it, or takes the *ER that follows power-up. Until *OK,1 it may answer nothing.
        for command in ("", self.first, "*OK,1", "C,0"):
            self._port.write(f"{command}\r".encode())
            deadline = time.monotonic() + _COMMAND_TIME
            with suppress(DeviceError):
                while not self._line(deadline).startswith("*"):
                    pass
        self._port.write(b"i\r")
        model, deadline = None, time.monotonic() + self._timeout
        while not model:
            model = re.match(r"\?I,(\w+)", self._line(deadline))
        if model[1] != self.model.upper():
            raise DeviceError(f"this is an EZO-{model[1]}, not an EZO-{self.model}; are the ports swapped?")
        time.sleep(0.05)  # for the last *OK
        self._port.reset_input_buffer()
        self._unread = b""

    def _line(self, deadline: float) -> str:
        while b"\r" not in self._unread:
            if len(self._unread) > _MAX_LINE or (time.monotonic() > deadline and not self._port.in_waiting):
                raise DeviceError("no answer; check its power, its baud rate, and that TX and RX cross over")
            self._unread += self._port.read(self._port.in_waiting or 1)
        if time.monotonic() > deadline + self._timeout:
            raise DeviceError("it talks but does not answer; check its baud rate")
        line, _, self._unread = self._unread.partition(b"\r")
        return line.decode("ascii", "replace").strip().upper()

    def _heed(self, line: str) -> str:
        if line == "*ER":
            raise Refused("it refused a command")
        if refusal := _REFUSALS.get(line):
            raise Refused(refusal)
        if trouble := _TROUBLE.get(line.partition(",")[0]):
            raise DeviceError(trouble)
        return line

    def _ask(self, command: str, answer: str = "") -> str:
        """Send a command, and wait for *OK and for a line that matches `answer`, in either order."""
        deadline = time.monotonic() + self._timeout
        while self._unread or self._port.in_waiting:
            self._heed(self._line(deadline))  # said before the question, so not its answer
        self._port.write(f"{command}\r".encode())
        deadline, confirmed, reply = time.monotonic() + self._timeout, False, ""
        while not confirmed or (answer and not reply):
            line = self._heed(self._line(deadline))
            confirmed |= line == "*OK" or (command == "X" and line.startswith("*DONE"))
            if answer and re.fullmatch(answer, line):
                reply = line
            elif answer and not line.startswith("*"):
                raise DeviceError(f"an answer that cannot be read: {line!r:.30}")
        return reply

    def close(self) -> None:
        self._port.close()


class EzoPh(_Ezo):
    """Never sent `Cal`: its mid point erases the others, and cannot be undone. phloop keeps corrections itself."""

    Settings = EzoPhWiring
    model, first = "pH", "C,0"

    def read(self) -> float:
        # With every reading, because it forgets the temperature when it loses power.
        return float(self._ask(f"RT,{self.celsius:.2f}", r"-?\d{1,2}\.\d{2,3}"))


class EzoPump(_Ezo, EzoPumpBase):
    Settings = EzoPumpWiring
    model, first = "PMP", "X"

    def _greet(self) -> None:
        super()._greet()
        inverted = False
        with suppress(Refused):  # firmware without these commands has neither feature
            self._ask("Dstart,off")
        with suppress(Refused):
            inverted = self._ask("Invert,?", r"\?INVERT,[01]").endswith("1")
        if inverted:
            raise DeviceError("it is set to run backwards; send it `Invert` once from a serial terminal")

    def _heed(self, line: str) -> str:
        if line.startswith("*UV,PUMPPWR"):
            self._powered = False
            return line
        if self.given is None and (done := re.fullmatch(rf"\*DONE,({_NUMBER})", line)):
            self.given = abs(float(done[1])) * ML
        return super()._heed(line)

    def running(self) -> bool:
        return self._ask("D,?", rf"\?D,(?:{_NUMBER}|-?\*),[01]").endswith("1")

    def halt(self) -> None:
        self._ask("X")
        if self.running():
            raise DeviceError("it did not stop; cut its power")

    def _motor_volts(self) -> float:
        return float(self._ask("PV,?", rf"\?PV,{_NUMBER}").partition(",")[2])

    def _start(self, command: str) -> None:
        self._ask(command)
