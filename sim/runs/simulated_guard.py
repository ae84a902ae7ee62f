"""The guard for a simulated plant: the board's own, with defaults that know what the scenario will do."""

import math

from phloop.firmware_py.guard.bounds import MARGIN
from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.rig import Rig
from phloop.sim.plant.scenario import Scenario


def simulated_guard(rig: Rig, scenario: Scenario) -> Guard:
    """What the rig file sets under [limits] holds as it would on a board."""
    guard = Guard(rig)
    guard.skip_settling()  # the simulated probe starts at rest in its tank
    setpoints = [event.setpoint for event in scenario.plant.events if event.setpoint is not None]
    defaults = {
        "ph_min": min([guard.bounds.ph_min, *(setpoint - MARGIN for setpoint in setpoints)]),
        "ph_max": max([guard.bounds.ph_max, *(setpoint + MARGIN for setpoint in setpoints)]),
        "frozen_time": guard.bounds.frozen_time if scenario.plant.noise else math.inf,
    }
    guard.bounds = guard.bounds._replace(**{key: defaults[key] for key in defaults if getattr(rig.limits, key) is None})
    return guard
