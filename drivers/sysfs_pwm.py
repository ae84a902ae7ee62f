"""Hardware PWM through the kernel's /sys/class/pwm."""

from pydantic import Field

from phloop.drivers.base import Driver, Wiring, to_count
from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.inputs.units import Frequency

ROOT = "/sys/class/pwm"
PI5_HEADER, PI5_FAN = "1f00098000.pwm", "1f0009c000.pwm"
EXPORT_TRIES, EXPORT_PAUSE = 40, 0.05


class SysfsWiring(Wiring):
    chip: int | None = Field(default=None, ge=0)
    channel: int = Field(ge=0, le=63)
    frequency: Frequency = Field(default=1000.0, ge=10.0, le=100e3)

    @property
    def connection(self) -> str:
        return "PWM"

    @property
    def place(self) -> str:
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


class SysfsPwm(Driver):
    """Off is a duty of zero. It stays enabled, because a disabled pin's level is not defined."""

    Settings = SysfsWiring

    def __init__(self, wiring: SysfsWiring, hardware: Hardware) -> None:
        chip = _find_chip(wiring.chip, hardware)
        self._hardware, self._folder = hardware, f"{chip}/pwm{wiring.channel}"
        self._period = round(1e9 / wiring.frequency)
        if wiring.channel >= (channels := int(hardware.read_file(f"{chip}/npwm"))):
            raise DeviceError(f"{chip} has only channels 0 to {channels - 1}")
        if f"pwm{wiring.channel}" not in hardware.list_folder(chip):
            hardware.write_file(f"{chip}/export", str(wiring.channel))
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
