"""Driver keys for the devices of a rig file that name none."""

from typing import Any

from phloop.drivers.registry import find_driver
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.device_list import devices_of
from phloop.firmware_py.rig.wiring import Device, Pump
from phloop.inputs.toml import BadKey, validate
from phloop.inputs.units import DAY


def _candidates(name: str, device: Device, rig: Rig) -> tuple[str, list[dict[str, Any]], dict[str, Any]]:
    """A driver, the places where it could go, and keys of the device's own table."""
    pins = [{"pin": pin} for pin in (18, 19, 13, 12, 17, 27, 22, 23, 24, 25, 26, 16, 20, 21, *range(5, 12))]
    if device.kind != "sensor":
        return "gpio-pwm" if isinstance(device, Pump) else "gpio", pins, {}
    if name == "temperature":
        return "ds18b20", [{}], {"reads_in": None}
    keys: dict[str, Any] = {"board": "dfrobot-v2"}
    own = {}
    if name in ("level", "flow"):
        top = 5.0 if name == "level" else 5.0 * rig.tank.flow or 1.0
        keys, own = {"shunt": "150 ohm", "range": [0.0, top]}, {"reads_in": "m" if name == "level" else "L/s"}
    return "ads1115", [keys | {"address": 0x48 + n // 4, "channel": n % 4} for n in range(16)], own


def fill_in(rig: Rig) -> Rig:
    devices = devices_of(rig)
    taken = {device.wiring.place for device in devices.values() if device.driver}
    for key, device in sorted(devices.items(), key=lambda item: item[0] != "probe"):
        changes: dict[str, Any] = {}
        if device.driver is None:
            driver, places, own = _candidates(key.partition(".")[2] or key, device, rig)
            wirings = (validate(find_driver(device.kind, driver).Settings, keys) for keys in places)
            if (wiring := next((each for each in wirings if each.place not in taken), None)) is None:
                raise BadKey(key, "the emulated board has no pin left for it")
            taken.add(wiring.place)
            changes = own | {"driver": driver, "wiring": wiring}
        if isinstance(device, Pump) and device.daily_limit is None:
            changes["daily_limit"] = device.max_flow * DAY
        devices[key] = device.model_copy(update=changes)

    def table(name: str) -> dict[str, Device]:
        return {key.partition(".")[2]: device for key, device in devices.items() if key.startswith(f"{name}.")}

    tables = {name: getattr(rig, name).model_copy(update=table(name)) for name in ("pumps", "sensors", "outputs")}
    return rig.model_copy(
        update=tables | {"probe": devices["probe"], "interlocks": rig.interlocks | table("interlocks")}
    )
