"""What holds for every kernel, however it is run."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from phloop.firmware_py import Controller, Dose
from phloop.firmware_py.rig.law_names import LAWS
from phloop.sim.runs.latency import scenario_for
from phloop.sim.runs.simulation import Simulation


def short_run(law):
    scenario = scenario_for(law)
    return Simulation(replace(scenario, plant=scenario.plant.model_copy(update={"duration": 120, "dropouts": 0.05})))


def all_doses():
    return [short_run(law).run().columns().dose.tolist() for law in LAWS]


def allocations():
    """Numba's count for each law's run, and last for a function that does allocate."""
    import numba
    from numba.core.runtime import rtsys

    def during(work):
        before = rtsys.get_allocation_stats().alloc
        work()
        return rtsys.get_allocation_stats().alloc - before

    allocating = numba.njit(lambda: np.zeros(3))
    allocating()
    return [*(during(short_run(law).run) for law in LAWS), during(allocating)]


def in_new_python(function, first="pass", **variables):
    code = f"import json, runpy, sys; {first}; print(json.dumps(runpy.run_path({__file__!r})[{function!r}]()))"
    words = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    return json.loads(subprocess.check_output(words, env=os.environ | variables))


def test_a_board_without_numba_gives_the_same_doses():
    compiled = all_doses()
    interpreted = in_new_python("all_doses", "sys.modules.update(numba=None, scipy=None, matplotlib=None)")
    assert np.abs(compiled).max(axis=1).min() > 1e-5
    np.testing.assert_allclose(interpreted, compiled, rtol=1e-6, atol=1e-11)


def test_no_step_allocates():
    *laws, control = in_new_python("allocations", NUMBA_NRT_STATS="1")
    assert laws == [0] * len(LAWS)
    assert control > 0


@pytest.mark.parametrize("law", sorted(set(LAWS) - {"auto"}))
def test_after_a_new_batch_a_law_doses_as_a_fresh_one_does(law):
    run = short_run(law)
    run.run()
    used, fresh = run.controller, Controller(run.controller.rig)
    used.new_batch()
    signals = {"setpoint": 7.0, "delivered": Dose(0.0, 0.0), "feed_ml_min": 500.0, "inlet_ph": 3.0, "level_m": 0.1}
    doses = [[each.step(ph, **signals) for ph in (6.0, 6.5, 6.9, 7.2)] for each in (used, fresh)]
    assert doses[0] == doses[1]
    assert np.any(doses[0])
