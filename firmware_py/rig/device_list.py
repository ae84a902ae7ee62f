"""A rig's devices as a list, and whether they can be wired so."""

from phloop.drivers.base import Wiring
from phloop.drivers.registry import DRIVERS
from phloop.firmware_py.rig.rig import Rig
from phloop.firmware_py.rig.wiring import PH_SENSORS, Device, Pump, Sensor
from phloop.inputs.toml import BadKey, under


def sensors_of(rig: Rig) -> dict[str, Sensor]:
    return {"probe": rig.probe} | {name: sensor for name, sensor in rig.sensors if sensor}


def devices_of(rig: Rig) -> dict[str, Device]:
    """Every device by its key in the rig file, pumps first."""
    tables = {table: dict(getattr(rig, table)) for table in ("pumps", "outputs", "sensors")}
    tables["interlocks"] = rig.switches
    found = {f"{table}.{name}": device for table in tables for name, device in tables[table].items() if device}
    return found | {"probe": rig.probe}


def check_wiring(rig: Rig) -> None:
    """Raise BadKey for whatever a simulation can do without, and a real rig cannot."""
    seen: dict[str, Wiring] = {}
    for key, device in sorted(devices_of(rig).items(), key=lambda item: item[0] != "probe"):
        wiring, name = device.wiring, key.rpartition(".")[2]
        with under(key):
            if device.driver is None:
                choices = ", ".join(DRIVERS[device.kind])
                raise BadKey("driver", f"is missing; choose from {choices}, or try it without hardware: --emulate")
            if isinstance(device, Pump) and device.daily_limit is None:
                raise BadKey("daily_limit", 'is required for a real pump: the most in any 24 hours, such as "2 L"')
            if isinstance(device, Sensor):
                wiring.check_role(name, name in PH_SENSORS)
                device.converter(name)
            for other_key, other in seen.items():
                if other.place == wiring.place:
                    raise BadKey("", f"{wiring.place} is already used by {other_key}")
                if other.connection == wiring.connection:
                    wiring.check_neighbour(other)
                    other.check_neighbour(wiring)
        seen[key] = wiring
