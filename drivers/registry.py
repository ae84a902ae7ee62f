"""Drivers by kind and name. A driver's module is imported only when a rig names it."""

import importlib
from typing import Any

from phloop.inputs.errors import InputError, suggest

# kind -> name in the rig file -> "module:Class"; each class has a `Settings` table of its keys.
DRIVERS: dict[str, dict[str, str]] = {"sensor": {}, "pump": {}, "input": {}, "output": {}}


def find_driver(kind: str, name: str) -> Any:
    if name not in DRIVERS[kind]:
        raise InputError(f"unknown {kind} driver {name!r}; {suggest(name, DRIVERS[kind])}")
    module, _, attribute = DRIVERS[kind][name].partition(":")
    return getattr(importlib.import_module(f"phloop.drivers.{module}"), attribute)
