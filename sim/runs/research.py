"""`simulate`: what `phloop sim` does, with arrays for a result."""

import os
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from phloop.inputs.errors import InputError
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.record import Array
from phloop.sim.plant.scenario import load_scenario
from phloop.sim.runs.hindsight import simulation
from phloop.sim.runs.own_law import OwnLaw


@dataclass(frozen=True, eq=False)
class Result:
    """The arrays have an entry for each period."""

    time: Array  # seconds
    ph: Array  # the true one
    reading: Array  # as the law got it; NaN where it got none
    setpoint: Array
    base_ml_min: Array  # as the guard allowed them
    acid_ml_min: Array
    summary: dict[str, float | None]
    fault: str  # why the guard stopped dosing for good, if it did


def simulate(scenario: str | os.PathLike[str] = "demo", law: str | OwnLaw | None = None, seed: int = 0) -> Result:
    """Run a built-in scenario or a rig file, with its own law, another by name, or any object with a `step`."""
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: must be a whole number from 0 up, not {seed!r}")
    run = simulation(load_scenario(os.fspath(scenario)), law, int(seed))
    columns = run.run().columns()
    base, acid = (np.maximum(flow, 0.0) / ML_PER_MIN + 0.0 for flow in (columns.dose, -columns.dose))
    return Result(columns.time, columns.ph, columns.reading, columns.setpoint, base, acid, run.summary(), run.fault)
