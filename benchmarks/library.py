"""The C library's step beside `GuardedController.step`, on the readings of a closed-loop run of `demo`.

python benchmarks/library.py [LAW]...

Each step's time is its least in several replays, which leaves out what the operating system adds.
"""

import math
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from replay import link, replay

from phloop.cli.show import print_table
from phloop.embed.build import embed
from phloop.embed.sources import Sources
from phloop.firmware_py import GuardedController
from phloop.firmware_py.control.controller import build_law
from phloop.firmware_py.rig import Rig
from phloop.inputs.units import ML_PER_MIN
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import Scenario
from phloop.sim.runs.latency import scenario_for

REPLAYS = 15
MOST_OVER_MEAN = 4.0  # the target for the worst step of `auto`


def closed_loop(scenario: Scenario) -> list[tuple[float, ...]]:
    rig, calls = scenario.rig, []
    plant, controller = Plant(scenario), GuardedController(rig)
    while plant.time < scenario.plant.duration:
        ph, setpoint = plant.measure("probe"), plant.take_setpoint() or controller.controller.setpoint
        calls.append((ph, setpoint, math.nan, math.nan, 0, 0, 0))
        dose = controller.step(ph, setpoint)
        for name in rig.pumps.reagents():
            plant.set_pump(name, getattr(dose, f"{name}_ml_min") * ML_PER_MIN)
        plant.advance_to(plant.time + rig.control.period)
    return calls


def python_costs(rig: Rig, calls: list[tuple[float, ...]]) -> list[int]:
    step, costs = GuardedController(rig).step, []
    for ph, setpoint, *_ in calls:
        began = time.perf_counter_ns()
        step(ph, setpoint)
        costs.append(time.perf_counter_ns() - began)
    return costs


def row(name: str, costs: Any, unit: str) -> list[str]:
    figures = (f"{each / 1e3:,.2f} {unit}" for each in (np.median(costs), costs.mean(), costs.max()))
    return [name, *figures, f"{costs.max() / costs.mean():.1f}"]


def measure(law: str, folder: Path) -> tuple[list[list[str]], bool]:
    """Gives the table's rows, and whether the target is missed."""
    scenario = scenario_for(law)
    rig, calls = scenario.rig, closed_loop(scenario)
    embed(rig, "host", folder)
    link("host", folder)
    laps = [(replay("host", folder, calls).costs, python_costs(rig, calls)) for _ in range(REPLAYS)]
    library, python = np.min(laps, axis=0)
    rows = [row(f"{law}: phloop_step", library, "µs"), row(f"{law}: GuardedController.step", python, "µs")]
    worst = library.max() / library.mean()
    if shutil.which("qemu-system-arm") and shutil.which("arm-none-eabi-gcc"):
        embed(rig, "cortex-m7", folder)
        link("cortex-m7", folder)
        found = replay("cortex-m7", folder, calls)
        code = subprocess.check_output(["arm-none-eabi-size", "--totals", folder / "libphloop.a"]).split()[-6]
        state = Sources(rig, build_law(rig)).state_bytes
        print(f"{law} on a Cortex-M7, in bytes: code {int(code):,}, state {state:,}, stack {found.stack:,}")
        rows.append(row(f"{law}: Cortex-M7", found.costs, "k instructions"))
        worst = max(worst, found.costs.max() / found.costs.mean())
    return rows, law == "auto" and worst > MOST_OVER_MEAN


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        results = [measure(law, Path(scratch, law)) for law in sys.argv[1:] or ("auto", "pid")]
    print_table(["step", "median", "mean", "worst", "worst over mean"], [row for rows, _ in results for row in rows])
    if any(missed for _, missed in results):
        sys.exit(f"MISSED: the worst step of auto is over {MOST_OVER_MEAN:g} times its mean")
