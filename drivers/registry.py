"""Drivers by kind and name. A driver's module is imported only when a rig names it."""

import importlib
from typing import Any

from phloop.inputs.errors import InputError, suggest

# kind -> name in the rig file -> "module:Class"; each class has a `Settings` table of its keys.
DRIVERS: dict[str, dict[str, str]] = {
    "sensor": {
        "ads1115": "ads1115:Ads1115",
        "ds18b20": "ds18b20:Ds18b20",
        "ezo-ph": "ezo:EzoPh",
        "ezo-ph-i2c": "ezo_i2c:EzoPh",
        "ezo-rtd-i2c": "ezo_i2c:EzoRtd",
        "modbus": "modbus:ModbusSensor",
        "mqtt": "mqtt:MqttSensor",
    },
    "pump": {
        "gpio-pwm": "gpio:GpioPwm",
        "sysfs-pwm": "sysfs_pwm:SysfsPwm",
        "relay": "gpio:GpioOutput",
        "mcp4725": "mcp4725:Mcp4725",
        "pca9685": "pca9685:Pca9685",
        "ezo-pmp": "ezo:EzoPump",
        "ezo-pmp-i2c": "ezo_i2c:EzoPump",
        "modbus": "modbus:ModbusPump",
        "tasmota": "tasmota:Tasmota",
        "shelly": "shelly:Shelly",
    },
    "input": {
        "gpio": "gpio:GpioInput",
        "modbus": "modbus:ModbusInput",
        "mqtt": "mqtt_switch:MqttSwitch",
        "tasmota": "tasmota:Tasmota",
        "shelly": "shelly:Shelly",
    },
    "output": {"gpio": "gpio:GpioOutput", "modbus": "modbus:ModbusOutput"},
    "discharge": {
        "gpio": "gpio:GpioOutput",
        "modbus": "modbus:ModbusValve",
        "tasmota": "tasmota:Tasmota",
        "shelly": "shelly:Shelly",
    },
}


def find_driver(kind: str, name: str) -> Any:
    if name not in DRIVERS[kind]:
        raise InputError(f"unknown {kind} driver {name!r}; {suggest(name, DRIVERS[kind])}")
    module, _, attribute = DRIVERS[kind][name].partition(":")
    return getattr(importlib.import_module(f"phloop.drivers.{module}"), attribute)
