"""One input of an ADS1115: a pH amplifier, a 4-20 mA loop, or any other voltage."""

from typing import Literal, Self

from pydantic import Field, model_validator

from phloop.drivers.base import Driver
from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.drivers.i2c import Bus, I2cWiring
from phloop.inputs.errors import suggest
from phloop.inputs.toml import BadKey, Number
from phloop.inputs.units import Resistance, Voltage

# Volts at pH 7, and volts for each pH at 25 C.
BOARDS = {"dfrobot-v1": (2.0, 0.2857), "dfrobot-v2": (1.5, -0.1775), "ph-4502c": (2.5, -0.175), "atlas": (1.5, -0.176)}
GAINS = {6.144: 2 / 3, 4.096: 1, 2.048: 2, 1.024: 4, 0.512: 8, 0.256: 16}  # by full scale in volts
NAMUR_LOW, NAMUR_HIGH = 3.8e-3, 20.5e-3  # NE 43: outside these amperes a transmitter is not measuring
DEAD_BOARD_VOLTS = 0.01
_CONFIG, _INPUT_AND_GAIN = 1, 0x7F


class AdcWiring(I2cWiring):
    address: int = Field(default=0x48, ge=0x48, le=0x4B)
    channel: int = Field(default=0, ge=0, le=3)
    full_scale: Voltage = 4.096
    rate: Literal[8, 16, 32, 64, 128, 250, 475, 860] = 128
    board: str | None = None
    neutral: Voltage | None = Field(default=None, gt=0.0)
    slope: Voltage | None = None
    shunt: Resistance | None = Field(default=None, gt=0.0)
    signal: list[Voltage] | None = Field(default=None, min_length=2, max_length=2)
    range: list[Number] | None = Field(default=None, min_length=2, max_length=2)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if round(self.full_scale, 6) not in GAINS:
            raise BadKey("full_scale", f"must be one of {', '.join(f'{volts} V' for volts in GAINS)}")
        if self.board is not None and self.board not in BOARDS:
            raise BadKey("board", f"unknown board {self.board!r}; {suggest(self.board, BOARDS)}")
        kinds = [key for key in ("board", "neutral", "shunt", "signal") if getattr(self, key) is not None]
        if len(kinds) != 1:
            choices = f"board ({', '.join(BOARDS)}), neutral with slope, shunt for 4-20 mA, or signal"
            raise BadKey(kinds[1] if kinds else "board", f"give exactly one of: {choices}")
        if (self.neutral is None) != (self.slope is None) or self.slope == 0.0:
            raise BadKey("slope", 'goes with neutral, and is the volts for each pH, such as "-177 mV"')
        if (self.range is None) == (self.amplifier() is None):
            raise BadKey("range", "goes with shunt or signal, and is the reading at each end, such as [0, 14]")
        for key, ends in (("signal", self.signal), ("range", self.range)):
            if ends and ends[0] == ends[1]:
                raise BadKey(key, "needs two different ends")
        top = self.shunt * NAMUR_HIGH if self.shunt else max(self.signal or [self.neutral or 0.0])
        if top > self.full_scale:
            raise BadKey(kinds[0], f"gives up to {top:.3g} V, above the full_scale of {self.full_scale:g} V")
        return self

    @property
    def place(self) -> str:
        return f"{super().place} input A{self.channel}"

    def amplifier(self) -> tuple[float, float] | None:
        if self.neutral and self.slope:
            return self.neutral, self.slope
        return BOARDS.get(self.board or "")

    def check_role(self, name: str, is_ph: bool) -> None:
        if self.amplifier() and not is_ph:
            raise BadKey("board" if self.board else "neutral", f"is for pH; {name} needs shunt or signal, and range")

    def span(self) -> list[float]:
        """The volts at each end of `range`."""
        return [4e-3 * self.shunt, 20e-3 * self.shunt] if self.shunt else self.signal or []


class Ads1115(Driver):
    Settings = AdcWiring

    def __init__(self, wiring: AdcWiring, hardware: Hardware) -> None:
        self._wiring, self._bus = wiring, Bus(wiring, hardware, pace=0.25 / wiring.rate)
        from adafruit_ads1x15 import ADS1115, AnalogIn

        # Single-shot mode sets the input and the gain afresh for each reading, so inputs can share a chip.
        volts = round(wiring.full_scale, 6)
        self._input = AnalogIn(self._bus.attach(ADS1115, gain=GAINS[volts], data_rate=wiring.rate), wiring.channel)
        self._expected = (4 + wiring.channel) << 4 | list(GAINS).index(volts) << 1 | 1

    def _volts(self) -> float:
        count, config = self._input.value, bytearray(2)
        self._bus.writeto_then_readfrom(self._wiring.address, bytearray([_CONFIG]), config)
        # A bus stuck high, a reset and a second program all give a believable count.
        if config[0] & _INPUT_AND_GAIN != self._expected or config[1] == 0xFF:
            raise DeviceError("it lost its settings during a reading; check its power, and that nothing else uses it")
        if count in (-32768, 32767):
            raise DeviceError(f"the input is beyond the full_scale of {self._wiring.full_scale:g} V")
        return self._input.convert_to_voltage(count)

    def read(self) -> float:
        wiring, volts = self._wiring, self._volts()
        if wiring.range is None:
            if volts < DEAD_BOARD_VOLTS:
                raise DeviceError("the pH board gives 0 V; check its power and its signal wire")
            return volts
        if wiring.shunt and not NAMUR_LOW <= volts / wiring.shunt <= NAMUR_HIGH:
            current = f"{1e3 * volts / wiring.shunt:.1f} mA"
            raise DeviceError(f"the loop carries {current}, outside 3.8 to 20.5 mA; check the wire and the transmitter")
        (low, high), (first, last) = wiring.span(), wiring.range
        share = (volts - low) / (high - low)
        if not -0.05 <= share <= 1.05:
            raise DeviceError(f"the input is {volts:.2f} V, outside its signal of {low:g} to {high:g} V")
        return first + share * (last - first)

    def close(self) -> None:
        self._bus.close()
