"""What each mechanism of `auto` is worth: it is switched off in turn, through its number in `tuning.py`.

Each row is compiled in a process of its own, so all of them take about half an hour. Name rows to run only those.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from phloop.firmware_py import Controller
from phloop.firmware_py.rig import Rig
from phloop.inputs.toml import validate
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.auto import tuning
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import Scenario, load_scenario

SEEDS = range(3)
NEVER = 1e9
OFF: dict[str, dict[str, float]] = {
    "Nothing": {},
    "A small dose first": {"WEAKEST": 1.0, "SOFTER": 1.0},
    "Slow growth of the bound": {"GROWTH": 1.0 / NEVER},
    "Waiting for an answer": {"PATIENCE": NEVER},
    "The taper": {"STEEPEST": 1.0 / NEVER},
    "A pipe's ceiling": {"CEILING_MEMORY": 1.0 / NEVER},
    "Coarse steps": {"COARSEST": 1.0 / NEVER},
    "Held values": {"LONGEST_HOLD": 1.0},
    "Spikes and offsets": {"LEAST_JUMP": NEVER},
    "Spawning": {"SPAWNS": 1.0 / NEVER},
    "Calm near the setpoint": {"CALM": 0.0},
}


class Trial(NamedTuple):
    scenario: Scenario
    meter: Callable[[np.ndarray, int], float] = lambda readings, step: readings[step]
    taught_on: Scenario | None = None


def batch(feed: dict[str, str], hours: float = 12.0, setpoint: float = 5.8, **plant: Any) -> Scenario:
    rig = {
        "tank": {"volume": "100 L", "dead_time": "90 s"},
        "control": {"setpoint": setpoint, "period": "10 s"},
        "pumps": {"acid": {"reagent": "HCl", "concentration": "2 M", "max_flow": "100 mL/min"}},
        "feed": feed,
        "plant": {"duration": f"{hours} h", "start_ph": 6.7, "mixing_lag": "3 min"} | plant,
    }
    return Scenario.of("batch", validate(Rig, rig))


def trials() -> dict[str, Trial]:
    water, roots = {"NaHCO3": "1.2 mM", "KH2PO4": "1 mM"}, {"NaOH": "3 mmol/h"}
    reservoir, top_up = batch(water, makes=roots), [{"at": "6 h", "over": "10 min", "add": {"NaHCO3": "150 mmol"}}]
    return {
        "Stream": Trial(load_scenario("demo")),
        "Pipe": Trial(load_scenario("inline")),
        "Refill": Trial(batch({"KH2PO4": "2 mM"}, 6.0), taught_on=batch({"KH2PO4": "40 mM"})),
        "Top-up": Trial(batch(water, events=top_up)),
        "Buffer ends": Trial(batch({"KH2PO4": "20 mM"}, setpoint=4.8)),
        "One decimal": Trial(reservoir, lambda readings, step: round(readings[step], 1)),
        "Held": Trial(reservoir, lambda readings, step: readings[step - step % 6]),
        "Offset": Trial(reservoir, lambda readings, step: readings[step] - 0.2 * (step > 1000 and step % 120 < 30)),
        "Stuck": Trial(reservoir, lambda readings, step: readings[step] if step < 3960 else 5.83 + 0.002 * (step % 3)),
    }


def errors(trial: Trial, controller: Controller, seed: int) -> np.ndarray:
    """Of the true pH, with the law alone: the guard would hide what is missing."""
    plant, period = Plant(trial.scenario, seed), trial.scenario.rig.control.period
    readings, found = np.zeros((2, round(trial.scenario.plant.duration / period)))
    for step in range(readings.size):
        readings[step] = plant.measure("probe")
        dose = controller.step(trial.meter(readings, step), plant.take_setpoint())
        for name in plant.pump_flows:
            plant.set_pump(name, getattr(dose, f"{name}_ml_min") * ML_PER_MIN)
        plant.advance_to((step + 1) * period)
        found[step] = plant.ph - controller.setpoint
    return found


def mean_error(trial: Trial) -> float:
    total = 0.0
    for seed in SEEDS:
        controller = Controller(trial.scenario.rig)
        if trial.taught_on:
            errors(Trial(trial.taught_on), controller, seed)
            controller.new_batch()
        total += np.abs(errors(trial, controller, seed)).mean()
    return total / len(SEEDS)


def row(name: str) -> list[float]:
    for constant, value in OFF[name].items():
        getattr(tuning, constant)  # a row must not outlive its number
        setattr(tuning, constant, value)
    return [mean_error(trial) for trial in trials().values()]


def row_compiled_afresh(name: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:  # the usual one would not know that a number has changed
        command, environment = [sys.executable, __file__, "--row", name], os.environ | {"PHLOOP_CACHE_DIR": cache}
        return json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def table(names: list[str], measure: Callable[[str], list[float]]) -> None:
    print("| Switched off | " + " | ".join(trials()) + " |\n" + "|---" * (len(trials()) + 1) + "|")
    whole = [math.inf] * len(trials())
    for name in names:
        found = measure(name)
        whole = found if name == "Nothing" else whole
        cells = [
            f"**{own:.3f}**" if own > 1.2 * usual else f"{own:.3f}" for own, usual in zip(found, whole, strict=True)
        ]
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--row"]:
        print(json.dumps(row(sys.argv[2])))
    else:
        table(sys.argv[1:] or list(OFF), row_compiled_afresh)
