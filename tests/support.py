"""Helpers that tests in several folders share."""

import copy
import tomllib

from phloop.firmware_py.rig import Rig
from phloop.inputs.toml import validate
from phloop.sim.plant.scenario import Scenario

RIG_TEXT = """\
[tank]
volume = "2.5 L"
flow = "576 mL/min"
dead_time = "6 s"

[probe]
lag = "4 s"

[control]
setpoint = 7.0
period = "1 s"

[pumps.base]
reagent = "NaOH"
concentration = "0.1 M"
max_flow = "100 mL/min"
"""


def merged(table, changes):
    """`table` with nested `changes`; None removes a key."""
    result = copy.deepcopy(table)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        else:
            result[key] = merged(result.get(key, {}), value) if isinstance(value, dict) else value
    return result


def make_rig(**changes):
    return validate(Rig, merged(tomllib.loads(RIG_TEXT), changes))


def make_scenario(**changes):
    return Scenario.of("test", make_rig(**changes))
