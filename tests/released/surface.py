"""List what the installed phloop offers to programs."""

import argparse
import importlib
import typing

from pydantic import BaseModel

from phloop.cli.main import COMMANDS
from phloop.drivers.registry import DRIVERS, find_driver
from phloop.firmware_py.rig import Rig


def flags():
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"phloop.cli.{command}").configure(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar or action.dest]:
                yield f"{command} {flag}"
                if action.choices:
                    yield from (f"{command} {flag} {choice}" for choice in action.choices)
                else:  # it takes any word
                    yield f"{command} {flag} *"


def keys(annotation, path):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            if name != "wiring":
                yield f"{path}.{field.alias or name}"
                yield from keys(field.annotation, f"{path}.{field.alias or name}")
    for inner in typing.get_args(annotation):
        yield from keys(inner, path)


def rig_keys(plant_spec):
    from phloop.firmware_py.laws import LAWS, find_law

    yield from keys(Rig, "rig")
    yield from keys(plant_spec, "plant")
    for law in LAWS:
        yield f"laws.{law}"
        yield from keys(find_law(law).Tuning, f"laws.{law}")
    for kind, names in DRIVERS.items():
        for name in names:
            yield from keys(find_driver(kind, name).Settings, f"{kind}.{name}")


def surface(scenario_module):
    return {
        "flags": sorted(flags()),
        "rig_keys": sorted(rig_keys(scenario_module.PlantSpec)),
        "scenarios": sorted(scenario_module.built_in()),
    }
