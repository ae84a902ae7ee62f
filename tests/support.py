"""Helpers that tests in several folders share."""

import copy
import tomllib

from phloop.firmware_py.reasons import Reason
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


def codes(reasons, kind=None):
    """Of reasons, or of those of one kind in a status. An alarm that dosing is blocked is given with its cause."""
    if isinstance(reasons, dict):
        return [each["code"] for each in reasons["reasons"] if kind in (None, each["kind"])]
    return [
        f"{each.code}: {each.cause.code}" if getattr(each, "cause", None) else each.code
        for each in reasons
        if kind is None or each.kind == kind
    ]


def text_of(status, code):
    """Of the reason with that code, which must be in the status."""
    return {each["code"]: each["text"] for each in status["reasons"]}[code]


def words(code, device=None, detail=""):
    """For a test of what is shown to a person, which must not depend on the wording."""
    return Reason(code, device, detail).statement
