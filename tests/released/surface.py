"""List what the installed phloop offers to programs."""

import argparse
import importlib
import inspect
import typing

from pydantic import BaseModel

from phloop.cli.main import COMMANDS
from phloop.drivers.registry import DRIVERS, find_driver
from phloop.firmware_py.rig import Rig

METHODS = ("from_file", "step", "learned", "save", "restore", "reset", "new_batch")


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


def _with_arguments(path, thing):
    yield path
    if inspect.isroutine(thing) or (inspect.isclass(thing) and not issubclass(thing, Exception)):
        for place, (name, argument) in enumerate(inspect.signature(thing).parameters.items()):
            yield f"{path}({name})" if argument.kind is argument.KEYWORD_ONLY else f"{path}({place}: {name})"


def python_names():
    """Those of docs/python.md. An argument keeps its name and its place."""
    for module in map(importlib.import_module, ("phloop.firmware_py", "phloop.sim")):
        for name in module.__all__:
            yield from _with_arguments(name, thing := getattr(module, name))
            for member in METHODS if inspect.isclass(thing) else ():
                if hasattr(thing, member):
                    yield from _with_arguments(f"{name}.{member}", getattr(thing, member))


def surface(scenario_module):
    return {
        "flags": sorted(flags()),
        "python": sorted(python_names()),
        "rig_keys": sorted(rig_keys(scenario_module.PlantSpec)),
        "scenarios": sorted(scenario_module.built_in()),
    }
