"""What an EZO-PMP does alike on a serial port and on I2C."""

import math
from contextlib import suppress

from phloop.drivers.base import Driver
from phloop.drivers.errors import Refused, Unfit
from phloop.inputs.units import ML

_LEAST_MOTOR_VOLTS = 10.0


class EzoPumpBase(Driver):
    """Only ever given a volume, so it stops by itself whatever happens to this computer."""

    given: float | None = None  # litres of the last dose, if the pump has said; else all of it is counted
    _powered = False  # since it was opened, or last refused a dose

    def _motor_volts(self) -> float:
        raise NotImplementedError

    def _start(self, command: str) -> None:
        raise NotImplementedError

    def check(self) -> None:
        if self._powered:
            return
        volts = math.inf
        with suppress(Refused):  # by firmware that cannot measure it
            volts = self._motor_volts()
        if volts < _LEAST_MOTOR_VOLTS:
            raise Unfit(f"the motor has no power ({volts:.2f} V); check its 12 V supply, and any cut-off in that")
        self._powered = True

    def dispense(self, litres: float) -> None:
        if not 0.0 < litres < math.inf:
            raise Refused(f"a dose of {litres} L was not sent")
        self.given = None
        try:
            self._start(f"D,{litres / ML:.2f}")
        except Refused:
            self._powered = False
            self.check()  # the likeliest cause, which over I2C it does not give
            raise
