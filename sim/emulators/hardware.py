"""The emulated side of `drivers.hardware`. Nothing here reaches a real bus, pin, port or host."""

import errno
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from phloop.drivers.hardware import Hardware
from phloop.sim.emulators.bench import Terminal
from phloop.sim.emulators.ezo import EzoPh, EzoPump
from phloop.sim.emulators.ezo_i2c import EzoPhI2c, EzoPumpI2c, EzoRtdI2c
from phloop.sim.emulators.gpio import Gpio
from phloop.sim.emulators.i2c import Ads1115, I2cBus, Mcp4725
from phloop.sim.emulators.modbus import ModbusServer
from phloop.sim.emulators.mqtt import MqttBroker
from phloop.sim.emulators.pca9685 import Pca9685
from phloop.sim.emulators.shelly import Shelly
from phloop.sim.emulators.sysfs import Ds18b20, PwmChip
from phloop.sim.emulators.tasmota import Tasmota

_I2C_CHIPS = {
    "ads1115": Ads1115,
    "mcp4725": Mcp4725,
    "pca9685": Pca9685,
    "ezo-ph-i2c": EzoPhI2c,
    "ezo-rtd-i2c": EzoRtdI2c,
    "ezo-pmp-i2c": EzoPumpI2c,
}
_SERVERS = {"modbus": ModbusServer, "tasmota": Tasmota, "shelly": Shelly}


class EmulatedHardware(Hardware):
    def __init__(self, real_time: bool) -> None:
        super().__init__()
        self.real_time = real_time
        self._buses: dict[int, I2cBus] = defaultdict(I2cBus)
        self._gpio = Gpio()
        self._ports: dict[str, Any] = {}
        self._folders: dict[str, Any] = {}

    def plug_in(self, terminal: Terminal) -> Any:
        """Wire it to the chip that its driver expects, and give that chip."""
        wiring = terminal.wiring
        match terminal.device.driver:
            case driver if driver in _I2C_CHIPS:
                chip = self._buses[wiring.bus].chips.setdefault(wiring.address, _I2C_CHIPS[driver]())
            case "gpio" | "gpio-pwm" | "relay":
                chip = self._gpio
            case "sysfs-pwm":
                chip = self._folder(PwmChip(wiring.chip or 0))
            case driver if driver in _SERVERS:
                chip = self._port(wiring.connection, _SERVERS[driver])
            case "mqtt":
                return self._port(wiring.place, lambda: MqttBroker(terminal))
            case "ds18b20":
                return self._folder(Ds18b20(terminal))
            case driver:
                kind = {"ezo-ph": EzoPh, "ezo-pmp": EzoPump}[driver]
                return self._port(wiring.connection, lambda: kind(terminal, self.real_time))
        chip.attach(terminal)
        return chip

    def _folder(self, chip: Any) -> Any:
        return self._folders.setdefault(chip.path, chip)

    def _port(self, name: str, make: Callable[[], Any]) -> Any:
        if name not in self._ports:
            self._ports[name] = make()
        return self._ports[name]

    def i2c(self, bus: int) -> I2cBus:
        return self._buses[bus]

    def gpio(self) -> Gpio:
        return self._gpio

    def port(self, name: str) -> str:
        return self._ports[name].address

    def web_server(self, address: str, secure: bool) -> tuple[str, bool]:
        """An emulated plug has no certificate unless it is given one."""
        return self.port(address), secure and bool(self._ports[address].tls)

    def broker(self, address: str, sensor: str) -> str:
        return self.port(sensor)

    def list_folder(self, path: str) -> list[str]:
        if path in self._folders:
            return self._folders[path].names()
        return sorted(folder.rpartition("/")[2] for folder in self._folders if folder.startswith(f"{path}/"))

    def link_target(self, path: str) -> str:
        return self._owner(path)[0].device

    def _owner(self, path: str) -> tuple[Any, str]:
        for folder, chip in self._folders.items():
            if path.startswith(f"{folder}/"):
                return chip, path.removeprefix(f"{folder}/")
        raise FileNotFoundError(errno.ENOENT, "No such file or directory", path)

    def read_file(self, path: str) -> str:
        chip, name = self._owner(path)
        return chip.read(name)

    def write_file(self, path: str, text: str) -> None:
        chip, name = self._owner(path)
        chip.write(name, text)

    def close(self) -> None:
        while self._ports:
            self._ports.popitem()[1].close()
