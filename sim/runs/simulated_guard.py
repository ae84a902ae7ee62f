"""The guard for a simulated plant: the board's own, with defaults that know what the scenario will do."""

import math
from typing import Any

from phloop.firmware_py.guard.bounds import MARGIN, bounds_of
from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.rig import Rig
from phloop.sim.plant.scenario import Scenario

ANY_DOSE = 1e12  # litres


def simulated_guard(rig: Rig, scenario: Scenario) -> Guard:
    """What the rig file sets under [limits] holds as it would on a board."""
    bounds = bounds_of(rig)
    setpoints = [event.setpoint for event in scenario.plant.events if event.setpoint is not None]
    defaults = {
        "ph_min": min([bounds.ph_min, *(setpoint - MARGIN for setpoint in setpoints)]),
        "ph_max": max([bounds.ph_max, *(setpoint + MARGIN for setpoint in setpoints)]),
        "frozen_time": bounds.frozen_time if scenario.plant.noise else math.inf,
    }
    unset: dict[str, Any] = {key: value for key, value in defaults.items() if getattr(rig.limits, key) is None}
    guard = Guard(rig, bounds._replace(**unset))
    guard.take_over(0.0)  # the simulated probe starts at rest in its tank
    return guard


def never_held_back(rig: Rig) -> Rig:
    """For a law that is not told what was delivered, and would wind up. An amount in the rig file still holds."""
    stated = {key: getattr(rig.limits, key) or ANY_DOSE for key in ("unanswered_base", "unanswered_acid")}
    return rig.model_copy(update={"limits": rig.limits.model_copy(update=stated)})
