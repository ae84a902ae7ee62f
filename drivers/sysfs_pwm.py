"""Hardware PWM through the kernel's /sys/class/pwm."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from phloop.drivers.base import Driver, Wiring, to_count
from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.inputs.toml import BadKey
from phloop.inputs.units import Frequency

ROOT, SOUND = "/sys/class/pwm", "/sys/class/sound"
PI5_HEADER, PI5_FAN = "1f00098000.pwm", "1f0009c000.pwm"
PI5_CHANNELS, EARLIER_CHANNELS = {12: 0, 13: 1, 18: 2, 19: 3}, {12: 0, 13: 1, 18: 0, 19: 1}  # by pin
EXPORT_TRIES, EXPORT_PAUSE = 40, 0.05


class SysfsWiring(Wiring):
    pin: Literal[12, 13, 18, 19] | None = None
    chip: int | None = Field(default=None, ge=0)
    channel: int | None = Field(default=None, ge=0, le=63)  # in place of `pin`, on a board that is not a Pi
    frequency: Frequency = Field(default=1000.0, ge=10.0, le=100e3)

    @model_validator(mode="after")
    def _check_output(self) -> Self:
        if (self.pin is None) == (self.channel is None):
            raise BadKey("pin", "give either the pin (12, 13, 18 or 19 on a Pi) or the PWM chip's `channel`")
        return self

    def channel_on(self, device: str) -> int:
        """Its channel on the chip that has this device behind it."""
        if self.pin is None:
            return self.channel or 0
        return (PI5_CHANNELS if device == PI5_HEADER else EARLIER_CHANNELS)[self.pin]

    def check_neighbour(self, other: Wiring) -> None:
        """The board is not known here. Two pumps on one channel would run together."""
        assert isinstance(other, SysfsWiring)
        one_chip = None in (self.chip, other.chip) or self.chip == other.chip
        if one_chip and any(self.channel_on(device) == other.channel_on(device) for device in (PI5_HEADER, "")):
            key = "channel" if self.pin is None else "pin"
            raise BadKey(key, f"may be the same PWM channel as {other.place}; use pins 18 and 19, or 12 and 13")

    @property
    def connection(self) -> str:
        return "PWM"

    @property
    def place(self) -> str:
        if self.pin is not None:
            return f"GPIO{self.pin}"
        return f"PWM channel {self.channel}" + ("" if self.chip is None else f" of chip {self.chip}")

    @property
    def steps(self) -> int:
        return 10_000


def _find_chip(number: int | None, hardware: Hardware) -> str:
    """By the device behind it, because a Pi 5's chip numbers change with the kernel."""
    devices = {name: hardware.link_target(f"{ROOT}/{name}/device") for name in hardware.list_folder(ROOT)}
    if number is None:
        names = [name for name in devices if devices[name] == PI5_HEADER]
        names = names or [name for name in devices if devices[name] != PI5_FAN]
    else:
        names = [name for name in devices if name == f"pwmchip{number}"]
    if not names:
        raise DeviceError("there is no such PWM chip; add dtoverlay=pwm-2chan to /boot/firmware/config.txt and reboot")
    if len(names) > 1:
        raise DeviceError(f"there are several PWM chips ({', '.join(names)}); give the number of one as `chip`")
    return f"{ROOT}/{names[0]}"


def board_warnings(wiring: SysfsWiring, hardware: Hardware) -> Iterator[str]:
    devices = {hardware.link_target(f"{ROOT}/{name}/device") for name in hardware.list_folder(ROOT)}
    if PI5_HEADER in devices:
        if wiring.channel in (0, 1) and wiring.chip is None:
            pins = f"GPIO{12 + wiring.channel} on this Pi 5, not GPIO{18 + wiring.channel}"
            yield f"channel {wiring.channel} is {pins}; give the pump's `pin` in place of `channel`"
    elif any("Headphones" in hardware.read_file(f"{SOUND}/{card}/id") for card in _sound_cards(hardware)):
        yield "the headphone jack shares the PWM, so a sound may change the pump's speed; set dtparam=audio=off"


def _sound_cards(hardware: Hardware) -> list[str]:
    return [name for name in hardware.list_folder(SOUND) if name.startswith("card")]


class SysfsPwm(Driver):
    """Off is a duty of zero. It stays enabled, because a disabled pin's level is not defined."""

    Settings = SysfsWiring

    def __init__(self, wiring: SysfsWiring, hardware: Hardware) -> None:
        chip = _find_chip(wiring.chip, hardware)
        channel = wiring.channel_on(hardware.link_target(f"{chip}/device"))
        self._hardware, self._folder = hardware, f"{chip}/pwm{channel}"
        self._period = round(1e9 / wiring.frequency)
        if channel >= (channels := int(hardware.read_file(f"{chip}/npwm"))):
            raise DeviceError(f"{chip} has only channels 0 to {channels - 1}")
        if f"pwm{channel}" not in hardware.list_folder(chip):
            hardware.write_file(f"{chip}/export", str(channel))
            for _ in range(EXPORT_TRIES):
                try:
                    self._start()
                    return
                except (PermissionError, FileNotFoundError):  # udev has not yet handed the new files over
                    hardware.pause(EXPORT_PAUSE)
        self._start()

    def _start(self) -> None:
        # The kernel refuses every state with no period, or with a duty above the period.
        if self._get("period") != "0":
            self._set("duty_cycle", 0)
        self._set("period", self._period)
        if self._get("polarity") != "normal":  # inverted, a duty of zero is full speed
            self._set("enable", 0)
            self._set("polarity", "normal")
        self._set("enable", 1)

    def _get(self, name: str) -> str:
        return self._hardware.read_file(f"{self._folder}/{name}").strip()

    def _set(self, name: str, value: object) -> None:
        self._hardware.write_file(f"{self._folder}/{name}", str(value))

    def write(self, level: float) -> None:
        self._set("duty_cycle", to_count(level, self._period))
