"""Run on a board or its like: every law in closed loop, or the time of `auto`'s steps. Prints JSON."""

import json
import sys
import time
from dataclasses import replace

from phloop.firmware_py import Controller
from phloop.firmware_py.rig.law_names import LAWS
from phloop.kernels import jit
from phloop.sim.runs.latency import scenario_for
from phloop.sim.runs.simulation import Simulation


def simulation(law, ticks):
    scenario = scenario_for(law)
    changes = {"duration": ticks * scenario.rig.control.period, "dropouts": 0.05}
    return Simulation(replace(scenario, plant=scenario.plant.model_copy(update=changes)))


def every_law(ticks):
    """Each law's doses, and then the titration curve that it has learned."""
    doses, curves = {}, {}
    for law in LAWS:
        run = simulation(law, ticks)
        doses[law] = run.run().columns().dose.tolist()
        run.controller.restore(run.controller.save())
        curves[law] = getattr(run.controller.learned(), "base_needed", [])
    lacking = sorted(jit.LIBRARY.lacking) if jit.LIBRARY else None
    return {"doses": doses, "curves": curves, "lacking": lacking, "numba": bool(sys.modules.get("numba"))}


def step_time(ticks):
    run, readings = simulation("auto", ticks), []
    run.run(lambda tick: readings.append(tick.ph))
    for _ in range(2):  # QEMU translates code at its first use
        controller = Controller(run.controller.rig)
        began = time.process_time()
        for ph in readings:
            controller.step(ph)
    return (time.process_time() - began) / ticks


if __name__ == "__main__":
    print(json.dumps({"laws": every_law, "step": step_time}[sys.argv[1]](int(sys.argv[2]))))
