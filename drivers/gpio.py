"""Pins through RPi.GPIO, by their BCM numbers. No pin is ever cleaned up: that would leave it floating."""

from typing import Any, Literal

from pydantic import Field

from phloop.drivers.base import Driver, Wiring, to_count
from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.inputs.units import Frequency


class PinWiring(Wiring):
    pin: int = Field(ge=0, le=27)

    @property
    def connection(self) -> str:
        return "GPIO"

    @property
    def place(self) -> str:
        return f"GPIO{self.pin}"


class OutputWiring(PinWiring):
    active_low: bool = False

    @property
    def steps(self) -> int:
        return 1


class InputWiring(PinWiring):
    ok_when: Literal["low", "high"] = "low"


class PwmWiring(PinWiring):
    # A duty of zero acts only when the present cycle ends, so a cycle must be short.
    frequency: Frequency = Field(default=100.0, ge=10.0, le=10e3)

    @property
    def steps(self) -> int:
        return 1000


def _set_up(hardware: Hardware, pin: int, direction: str, **options: str) -> Any:
    gpio = hardware.gpio()
    try:
        gpio.setwarnings(False)
        gpio.setmode(gpio.BCM)
        gpio.setup(pin, getattr(gpio, direction), **{key: getattr(gpio, name) for key, name in options.items()})
    except (RuntimeError, getattr(getattr(gpio, "lgpio", None), "error", RuntimeError)) as error:
        cure = "join the group gpio; on a Pi 5 use rpi-lgpio, not RPi.GPIO"
        if "busy" in str(error):
            cure = "another program or an overlay has the pin; see `gpioinfo`"
        raise DeviceError(f"{str(error).strip(chr(39))}; {cure}") from None
    return gpio


def _release(gpio: Any, pin: int) -> None:
    """rpi-lgpio keeps a pin from other processes, and offers no way to let go that leaves it driven."""
    if lgpio := getattr(gpio, "lgpio", None):
        lgpio.gpio_free(gpio._chip, pin)


class GpioOutput(Driver):
    """A relay, a lamp or the heartbeat."""

    Settings = OutputWiring

    def __init__(self, wiring: OutputWiring, hardware: Hardware) -> None:
        self._wiring = wiring
        self._gpio = _set_up(hardware, wiring.pin, "OUT", initial="HIGH" if wiring.active_low else "LOW")

    def write(self, level: float) -> None:
        self._gpio.output(self._wiring.pin, int((level > 0.0) != self._wiring.active_low))

    def close(self) -> None:
        _release(self._gpio, self._wiring.pin)


class GpioInput(Driver):
    """Pulled away from its good level, so that a broken wire stops dosing."""

    Settings = InputWiring

    def __init__(self, wiring: InputWiring, hardware: Hardware) -> None:
        self._pin, self._good = wiring.pin, wiring.ok_when == "high"
        self._gpio = _set_up(hardware, wiring.pin, "IN", pull_up_down="PUD_DOWN" if self._good else "PUD_UP")

    def read(self) -> float:
        return float(bool(self._gpio.input(self._pin)) == self._good)


class GpioPwm(Driver):
    """Started once and never restarted, which would reset its frequency."""

    Settings = PwmWiring

    def __init__(self, wiring: PwmWiring, hardware: Hardware) -> None:
        self._wiring, self._hardware = wiring, hardware
        self._gpio = _set_up(hardware, wiring.pin, "OUT", initial="LOW")
        self._pwm = self._gpio.PWM(wiring.pin, wiring.frequency)
        self._pwm.start(0.0)

    def write(self, level: float) -> None:
        self._pwm.ChangeDutyCycle(to_count(level, 1000) / 10.0)

    def close(self) -> None:
        self._pwm.ChangeDutyCycle(0.0)
        self._pwm.stop()
        del self._pwm  # the library allows one for each pin
        self._hardware.pause(1.0 / self._wiring.frequency)  # its thread finishes the cycle
        self._gpio.output(self._wiring.pin, 0)
        _release(self._gpio, self._wiring.pin)
