"""The commented rig file that `phloop init` writes."""

import json
import tomllib
from collections.abc import Mapping
from typing import Any

from phloop.drivers.ads1115 import BOARDS
from phloop.drivers.pca9685 import BOARDS as HATS
from phloop.firmware_py.rig.rig import Rig
from phloop.inputs.toml import BadKey, validate

# The keys that are written for each driver. None has no default, and must be answered; "none" leaves a key out.
PROBE_KEYS: dict[str, dict[str, Any]] = {
    "ads1115": {"channel": 0, "board": "dfrobot-v2"},
    "ezo-ph": {"port": None},
    "ezo-ph-i2c": {"address": 0x63},
    "modbus": {"port": None, "unit_id": 1, "register": 0, "scale": 0.001},
    "mqtt": {"broker": None, "topic": None, "field": "none"},
}
# A pair is for the base pump and the acid pump.
PUMP_KEYS: dict[str, dict[str, Any]] = {
    "gpio-pwm": {"pin": (18, 19)},
    "sysfs-pwm": {"pin": (18, 19)},
    "relay": {"pin": (17, 27), "active_low": None},
    "mcp4725": {"address": (0x62, 0x63)},
    "pca9685": {"board": "none", "motor": (1, 2), "channel": (0, 1)},
    "ezo-pmp": {"port": None},
    "ezo-pmp-i2c": {"address": (0x67, 0x68)},
    "modbus": {"port": None, "unit_id": 1, "register": (1, 2), "full_scale": 1000},
    "tasmota": {"host": None, "relay": 1},
    "shelly": {"host": None, "relay": 0},
}
FILTER_KEYS: dict[str, dict[str, Any]] = {"gpio": {"pin": 22}, "tasmota": {"host": None}, "shelly": {"host": None}}
FILTERS = {
    "gpio": "a flow switch that connects a pin to ground",
    "tasmota": "the smart plug that runs it, with Tasmota",
    "shelly": "the Shelly that runs it",
    "none": "nothing yet",
}
DEVICES = {
    "ads1115": "an analog pH board, through an ADS1115",
    "ezo-ph": "an Atlas EZO-pH on USB or a serial port",
    "modbus": "a PLC or another Modbus device",
    "ezo-ph-i2c": "an Atlas EZO-pH on I2C",
    "mqtt": "a sensor that publishes over MQTT",
    "pca9685": "a DC pump on a motor HAT, or on a PCA9685",
    "ezo-pmp-i2c": "an Atlas EZO-PMP on I2C",
    "tasmota": "a smart plug with Tasmota",
    "shelly": "a Shelly plug or relay",
    "gpio-pwm": "a DC pump on a MOSFET",
    "sysfs-pwm": "the same, with the Pi's hardware PWM",
    "relay": "a relay, for a pump or a solenoid",
    "mcp4725": "a pump with a speed input, through an MCP4725",
    "ezo-pmp": "an Atlas EZO-PMP on USB or a serial port",
}
# Seconds: to spare contacts, and for devices that are slow to reach.
LEAST_PERIODS = {"relay": 10, "ezo-pmp-i2c": 5, "tasmota": 30, "shelly": 30, "mqtt": 10}
COMMENTS = {
    "kind": "the kind of water that `phloop check` rehearses with",
    "volume": "liquid in the tank",
    "flow": "through the tank; zero for a batch or a reservoir",
    "dead_time": "from the pump to the first effect at the probe; a rough figure",
    "lag": "how slowly the probe follows; a rough figure",
    "law": "auto learns the tank, and needs no tuning",
    "setpoint": "the pH to hold",
    "band": "pH either side of the setpoint that is good enough",
    "ph_min": "no acid is dosed below this",
    "ph_max": "no base is dosed above this",
    "NaHCO3": "the water's alkalinity",
    "period": "between one dose and the next",
    "max_flow": "at full speed; `phloop calibrate` measures it",
    "daily_limit": "in any 24 hours; `phloop check` says what it could do at once",
    "bottle": "what a full one holds; say `phloop refill` when you fill it",
    "channel": "counted from zero",
    "board": f"the pH amplifier: {', '.join(BOARDS)}",
    "port": "a serial device, best from /dev/serial/by-id, or for Modbus tcp://HOST:PORT",
    "unit_id": "the device's Modbus address",
    "register": "holding register, counted from zero",
    "scale": "pH for each count",
    "full_scale": "the count that gives max_flow",
    "pin": "BCM number, not the position on the header",
    "active_low": "true if a low pin switches the relay on, as on most relay boards; wrong, off runs the pump",
    "pca9685.board": f"the motor HAT: {', '.join(HATS)}; none for a bare PCA9685",
    "motor": "as printed on the board",
    "host": "the plug's fixed address, such as 192.168.1.40",
    "relay": "which one, if the plug has several",
    "broker": "such as mqtt://192.168.1.5",
    "topic": "on which the pH is published, once a period or more",
    "field": "of a JSON message, such as EZO.pH; none for a bare number",
    "address": "on I2C bus 1",
}
_HEAD = "# A phloop rig. Quantities carry their units. After any change, run `phloop check` and `phloop reload`."
_OPTIONAL = {
    "sensors.temperature": ("Compensates the probe.", 'driver = "ds18b20"'),
    "interlocks.flow": ("No dosing unless this switch connects the pin to ground.", 'driver = "gpio"', "pin = 22"),
    "outputs.heartbeat": ("Toggles while the loop is healthy, for a power cut-off.", 'driver = "gpio"', "pin = 23"),
    "outputs.alarm": ("On during an alarm or a fault.", 'driver = "gpio"', "pin = 24"),
}
_NIGHT = (
    "No CO2 while the lights are off.",
    *("[[schedule]]", 'at = "08:00"', "dosing = true"),
    *("[[schedule]]", 'at = "18:00"', "dosing = false"),
)


def comment(driver: object, key: str) -> str:
    return COMMENTS.get(f"{driver}.{key}") or COMMENTS.get(key, "")


def literal(key: str, value: object) -> str:
    if key == "address" and type(value) is int:
        return hex(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def render(tables: Mapping[str, Mapping[str, Any]]) -> str:
    """`tables` are by dotted name, with "" for the top of the file, and "schedule.1" for an entry."""
    lines = [_HEAD]
    for name, keys in tables.items():
        lines += ["", "[[schedule]]" if name.startswith("schedule.") else f"[{name}]"] if name else []
        for key, value in keys.items():
            line = f"{key} = {literal(key, value)}"
            lines.append(f"{line:<28} # {text}" if (text := comment(keys.get("driver"), key)) else line)
    for name, (purpose, *example) in _OPTIONAL.items():
        if name not in tables:
            lines += ["", f"# {purpose}", f"# [{name}]", *(f"# {line}" for line in example)]
    if tables["tank"].get("kind") == "aquarium" and "schedule.1" not in tables:
        lines += ["", *(f"# {line}" for line in _NIGHT)]
    return "\n".join(lines) + "\n"


def parse_tables(tables: Mapping[str, Mapping[str, Any]]) -> Rig:
    """As they will be read back from the file."""
    try:
        return validate(Rig, tomllib.loads(render(tables).encode().decode()))
    except (tomllib.TOMLDecodeError, UnicodeEncodeError) as error:
        raise BadKey("--set", f"does not make a TOML file: {error}") from None
