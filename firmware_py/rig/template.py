"""The commented rig file that `phloop init` writes."""

import json
from collections.abc import Mapping
from typing import Any

from phloop.drivers.ads1115 import BOARDS

# The keys that are written for each driver. None has no default, and must be answered.
PROBE_KEYS: dict[str, dict[str, Any]] = {
    "ads1115": {"channel": 0, "board": "dfrobot-v2"},
    "ezo-ph": {"port": None},
    "modbus": {"port": None, "unit_id": 1, "register": 0, "scale": 0.001},
}
# A pair is for the base pump and the acid pump.
PUMP_KEYS: dict[str, dict[str, Any]] = {
    "gpio-pwm": {"pin": (18, 19)},
    "sysfs-pwm": {"pin": (18, 19)},
    "relay": {"pin": (17, 27), "active_low": None},
    "mcp4725": {"address": (0x62, 0x63)},
    "ezo-pmp": {"port": None},
    "modbus": {"port": None, "unit_id": 1, "register": (1, 2), "full_scale": 1000},
}
COMMENTS = {
    "volume": "liquid in the tank",
    "flow": "through the tank; zero for a batch or a reservoir",
    "dead_time": "from the pump to the first effect at the probe; a rough figure",
    "lag": "how slowly the probe follows; a rough figure",
    "law": "auto learns the tank, and needs no tuning",
    "setpoint": "the pH to hold",
    "period": "between one dose and the next",
    "max_flow": "at full speed; `phloop calibrate` measures it",
    "daily_limit": "in any 24 hours; no more than the tank could safely take",
    "channel": "counted from zero",
    "board": f"the pH amplifier: {', '.join(BOARDS)}",
    "port": "a serial device, best from /dev/serial/by-id, or for Modbus tcp://HOST:PORT",
    "unit_id": "the device's Modbus address",
    "register": "holding register, counted from zero",
    "scale": "pH for each count",
    "full_scale": "the count that gives max_flow",
    "pin": "BCM number, not the position on the header",
    "active_low": "true if a low pin switches the relay on, as on most relay boards; wrong, off runs the pump",
    "address": "on I2C bus 1",
}
_HEAD = "# A phloop rig. Quantities carry their units. After any change, run `phloop check`."
_OPTIONAL = {
    "sensors.temperature": ("Compensates the probe.", 'driver = "ds18b20"'),
    "interlocks.flow": ("No dosing unless this switch connects the pin to ground.", 'driver = "gpio"', "pin = 22"),
    "outputs.heartbeat": ("Toggles while the loop is healthy, for a power cut-off.", 'driver = "gpio"', "pin = 23"),
    "outputs.alarm": ("On during an alarm or a fault.", 'driver = "gpio"', "pin = 24"),
}


def literal(key: str, value: object) -> str:
    if key == "address" and type(value) is int:
        return hex(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def render(tables: Mapping[str, Mapping[str, Any]]) -> str:
    """`tables` are by dotted name, with "" for the top of the file."""
    lines = [_HEAD]
    for name, keys in tables.items():
        lines += ["", f"[{name}]"] if name else []
        for key, value in keys.items():
            line = f"{key} = {literal(key, value)}"
            lines.append(f"{line:<28} # {COMMENTS[key]}" if key in COMMENTS else line)
    for name, (purpose, *example) in _OPTIONAL.items():
        if name not in tables:
            lines += ["", f"# {purpose}", f"# [{name}]", *(f"# {line}" for line in example)]
    return "\n".join(lines) + "\n"
