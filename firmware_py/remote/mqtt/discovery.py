"""The retained messages from which Home Assistant builds one device for the rig."""

import json
from collections.abc import Mapping
from typing import Any

from phloop.firmware_py.rig.mqtt import Mqtt

Entities = dict[str, dict[str, Any]]  # by "platform/key"
PUMPS = ("base", "acid", "feed")
BUTTONS = {
    "stop": ("Stop", {}),
    "reset": ("Reset", {}),
    "auto": ("Resume", {}),
    "hold": ("Hold 1 h", {"seconds": 3600}),
    "batch": ("New batch", {}),
}


def _readouts(topic: str) -> Entities:
    def shown(name: str, expression: str, **more: Any) -> dict[str, Any]:
        return {"name": name, "state_topic": f"{topic}/state", "value_template": "{{ " + expression + " }}", **more}

    def measured(name: str, key: str, digits: int, **more: Any) -> dict[str, Any]:
        return shown(name, f"value_json.{key}", state_class="measurement", suggested_display_precision=digits, **more)

    entities = {
        "sensor/ph": measured("pH", "ph", 2, device_class="ph"),
        "sensor/setpoint": measured("Setpoint", "setpoint", 2, device_class="ph"),
        "sensor/temperature": measured(
            "Temperature", "temperature_c", 1, device_class="temperature", unit_of_measurement="°C"
        ),
        "sensor/mode": shown("Mode", "value_json.mode"),
        "sensor/blocked_by": shown("Blocked by", "(value_json.blocked_by | join('; '))[:255] or 'nothing'"),
        "sensor/advice": shown("Advice", "(value_json.advice | join('; '))[:255] or 'none'"),
        "binary_sensor/schedule": shown("Dosing hours", "'ON' if value_json.schedule.dosing else 'OFF'"),
        "binary_sensor/mixer": shown("Mixer", "'ON' if value_json.mixing else 'OFF'", device_class="running"),
        "binary_sensor/discharge": shown(
            "Discharge", "'ON' if value_json.discharge.open else 'OFF'", device_class="opening"
        ),
        "binary_sensor/interlock": shown(
            "Interlock",
            "'ON' if value_json.interlocks.values() | selectattr('open') | list else 'OFF'",
            device_class="opening",
        ),
        "binary_sensor/alarm": shown("Alarm", "'ON' if value_json.alarms else 'OFF'", device_class="problem"),
        "binary_sensor/fault": shown("Fault", "'ON' if value_json.faults else 'OFF'", device_class="problem"),
    }
    for pump in PUMPS:
        name, keys = pump.capitalize(), f"pumps.{pump}"
        entities[f"sensor/{pump}_flow"] = measured(
            f"{name} flow", f"{keys}.flow_ml_min", 1, unit_of_measurement="mL/min"
        )
        entities[f"sensor/{pump}_used"] = measured(
            f"{name} used in 24 h", f"{keys}.used_ml", 0, unit_of_measurement="mL"
        )
        entities[f"sensor/{pump}_bottle"] = measured(
            f"{name} left", f"{keys}.bottle_left_ml", 0, unit_of_measurement="mL"
        )
        entities[f"sensor/{pump}_days"] = measured(
            f"{name} days left", f"{keys}.bottle_days_left", 0, unit_of_measurement="d"
        )
    return entities


def _controls(topic: str, status: Mapping[str, Any]) -> Entities:
    setpoint = {
        "name": "Setpoint",
        "state_topic": f"{topic}/state",
        "value_template": "{{ value_json.setpoint }}",
        "command_topic": f"{topic}/command/setpoint",
        "min": status["setpoint_min"],
        "max": status["setpoint_max"],
        "step": 0.01,
        "mode": "box",
    }
    buttons: dict[str, tuple[str, str, Any]] = {key: (name, key, fields) for key, (name, fields) in BUTTONS.items()}
    buttons |= {f"{pump}_refill": (f"{pump.capitalize()} refilled", "refill", {"pump": pump}) for pump in PUMPS}
    return {"number/setpoint": setpoint} | {
        f"button/{key}": {"name": name, "command_topic": f"{topic}/command/{verb}", "payload_press": json.dumps(fields)}
        for key, (name, verb, fields) in buttons.items()
    }


def discovery_messages(settings: Mqtt, status: Mapping[str, Any]) -> dict[str, str]:
    """By topic. What this rig lacks gets an empty message, which removes what an earlier rig file announced."""
    readouts, controls = _readouts(settings.topic), _controls(settings.topic, status)
    absent = {f"sensor/{pump}_{what}" for pump in PUMPS if pump not in status["pumps"] for what in ("flow", "used")}
    for pump in PUMPS:
        if not status["pumps"].get(pump, {}).get("bottle_ml"):
            absent |= {f"sensor/{pump}_bottle", f"sensor/{pump}_days", f"button/{pump}_refill"}
    if status["mixing"] is None:
        absent.add("binary_sensor/mixer")
    if not status["discharge"]:
        absent.add("binary_sensor/discharge")
    if not status["interlocks"]:
        absent.add("binary_sensor/interlock")
    if not status["schedule"]:
        absent.add("binary_sensor/schedule")
    if "temperature" not in status["readings"]:
        absent.add("sensor/temperature")
    if not settings.commands:
        absent.update(controls)
    node, messages = settings.topic.replace("/", "_"), {}
    for entity, config in (readouts | controls).items():
        platform, key = entity.split("/")
        config |= {
            "unique_id": f"{node}_{platform}_{key}",
            "availability_topic": f"{settings.topic}/availability",
            "device": {"identifiers": [node], "name": status["name"], "model": "phloop"},
        }
        topic = f"{settings.discovery_prefix}/{platform}/{node}/{key}/config"
        messages[topic] = "" if entity in absent else json.dumps(config)
    return messages
