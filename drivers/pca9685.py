"""A pump on a PCA9685: on one PWM channel, or on a motor board, where three channels work an H-bridge."""

from collections.abc import Callable
from typing import Any, Self

from pydantic import Field, model_validator

from phloop.drivers.base import Driver, Wiring, to_count
from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.drivers.i2c import Bus, I2cWiring
from phloop.inputs.errors import suggest
from phloop.inputs.toml import BadKey
from phloop.inputs.units import Frequency

# For each motor, the channels of a TB6612's PWM, IN1 and IN2. MotorKit has those of motors 1 and 3 the other way round.
BOARDS = {
    "adafruit-motor": ((8, 10, 9), (13, 11, 12), (2, 4, 3), (7, 5, 6)),
    "waveshare-motor": ((0, 1, 2), (5, 3, 4)),
}
_FULL = 0x1000  # counts in a cycle; in a register, the bit for always on or always off
_ALL_CALL = 0x70
_AUTO_INCREMENT, _SLEEP = 0x20, 0x10  # in MODE1
_PUSH_PULL = 0x04  # MODE2 as at power-up, and not inverted


class PcaWiring(I2cWiring):
    address: int = Field(default=0x40, ge=0x40, le=0x77)
    board: str | None = None
    motor: int | None = None
    reverse: bool = False
    channel: int | None = Field(default=None, ge=0, le=15)
    frequency: Frequency = Field(default=1000.0, ge=24.0, le=1526.0)

    @model_validator(mode="before")
    @classmethod
    def _usual_address(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return {"address": 0x60} | keys if keys.get("board") == "adafruit-motor" else keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.address == _ALL_CALL:
            raise BadKey("address", "0x70 reaches every PCA9685 on the bus; give this one's own address")
        if (self.board is None) == (self.channel is None):
            raise BadKey("channel", f"give either channel, or board ({', '.join(BOARDS)}) with motor")
        if self.board is None:
            if self.motor is not None or self.reverse:
                raise BadKey("reverse" if self.reverse else "motor", "goes with board, not with channel")
        elif self.board not in BOARDS:
            raise BadKey("board", f"unknown board {self.board!r}; {suggest(self.board, BOARDS)}")
        elif not 1 <= (self.motor or 0) <= len(BOARDS[self.board]):
            raise BadKey("motor", f"must be from 1 to {len(BOARDS[self.board])} on this board")
        return self

    @property
    def channels(self) -> tuple[int, ...]:
        """The one that sets the speed comes first, and then the one that is high."""
        if not self.board:
            return (self.channel or 0,)
        speed, one, other = BOARDS[self.board][(self.motor or 0) - 1]
        return (speed, other, one) if self.reverse else (speed, one, other)

    @property
    def place(self) -> str:
        return f"{super().place} {f'motor {self.motor}' if self.board else f'channel {self.channel}'}"

    def aliases(self, addresses: Callable[[str], list[str]]) -> list[str]:
        return [self.model_copy(update={"board": None, "channel": each}).place for each in self.channels]

    @property
    def steps(self) -> int:
        return _FULL

    def check_neighbour(self, other: Wiring) -> None:
        if not isinstance(other, I2cWiring) or (other.bus, other.address) != (self.bus, self.address):
            return
        if not isinstance(other, PcaWiring):
            raise BadKey("address", f"{super().place} is given to a PCA9685 and to another kind of chip")
        if shared := set(self.channels) & set(other.channels):
            raise BadKey("", f"channel {min(shared)} of the PCA9685 is already used by another pump")
        if other.frequency != self.frequency:
            raise BadKey("frequency", "must be the same for every pump on one PCA9685")


class Pca9685(Driver):
    Settings = PcaWiring

    def __init__(self, wiring: PcaWiring, hardware: Hardware) -> None:
        self._channels, self._bus = wiring.channels, Bus(wiring, hardware, pace=0.0)
        from adafruit_pca9685 import PCA9685

        self._chip = self._bus.attach(PCA9685)
        self._chip.mode2_reg = _PUSH_PULL
        # Always, since the library has just switched auto-increment off, and only this switches it on again.
        self._chip.frequency = wiring.frequency

    def _set(self, channel: int, count: int) -> None:
        self._chip.channels[channel].duty_cycle = min(count << 4, 0xFFFF)
        expected = (_FULL, 0) if count == _FULL else (0, count or _FULL)
        if self._chip.pwm_regs[channel] != expected:
            raise DeviceError("it did not keep the value written; check its wiring and power")

    def write(self, level: float) -> None:
        count, (speed, *bridge) = to_count(level, _FULL), self._channels
        if not count:
            for channel in self._channels:
                self._set(channel, 0)
        elif bridge:
            self._set(bridge[1], 0)
            self._set(bridge[0], _FULL)
        if self._chip.mode1_reg & (_AUTO_INCREMENT | _SLEEP) != _AUTO_INCREMENT or self._chip.mode2_reg != _PUSH_PULL:
            raise DeviceError("its mode has changed; check its supply, and that no other program uses it")
        if count:
            self._set(speed, count)

    def close(self) -> None:
        self._bus.close()
