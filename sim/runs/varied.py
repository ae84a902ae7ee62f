"""Many runs of a scenario whose plant differs at random from what the rig file says."""

import csv
import multiprocessing
import random
import signal
import statistics
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from phloop.inputs.errors import RunError
from phloop.sim.plant.scenario import Scenario
from phloop.sim.runs.hindsight import simulation

Row = dict[str, Any]

# Each is multiplied by a factor drawn log-uniformly from its range.
FACTORS = {
    "volume": (0.75, 1.33),
    "dead_time": (0.67, 1.5),
    "probe_lag": (0.67, 1.5),
    "noise": (0.5, 2.0),
    "pump_gain": (0.87, 1.15),
    "buffer_scale": (0.33, 3.0),
    "load_scale": (0.5, 1.0),
}


def vary(scenario: Scenario, seed: int) -> Scenario:
    rig, plant, chance = scenario.rig, scenario.plant, random.Random(f"plant {seed}")
    told = {"volume": rig.tank.volume, "dead_time": rig.tank.dead_time, "probe_lag": rig.probe.lag}
    nominal = told | plant.model_dump(include=set(FACTORS), exclude_none=True)
    drawn = {key: nominal[key] * low * (high / low) ** chance.random() for key, (low, high) in FACTORS.items()}
    return replace(scenario, plant=plant.model_copy(update=drawn))


def _run(scenario: Scenario, job: tuple[int, str]) -> Row:
    seed, law = job
    varied = vary(scenario, seed)
    with redirect_stdout(sys.stderr):  # a user's law may print
        run = simulation(varied, law, seed)
        run.run()
    drawn = {key: getattr(varied.plant, key) for key in FACTORS}
    return {"law": law, "seed": seed, **run.summary(), "fault": bool(run.fault), **drawn}


def run_varied(scenario: Scenario, laws: Sequence[str], seeds: Sequence[int]) -> Iterator[Row]:
    """Every law meets the same plants and the same noise."""
    jobs = [(seed, law) for seed in seeds for law in laws]
    workers = min(multiprocessing.cpu_count(), len(jobs))
    # Workers leave Ctrl-C to the parent, which ends them.
    spawn, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, spawn, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            yield from pool.map(partial(_run, scenario), jobs)
        except BrokenProcessPool:
            raise RunError("a worker process died in mid-run; is memory short, or does a law crash?") from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


def digest(rows: Sequence[Row]) -> Row:
    """One law's medians, and its worst run."""
    keys = "final_ph", "setpoint", "mean_abs_error", "in_band", "base_ml", "acid_ml"
    worst = max(rows, key=lambda row: row["mean_abs_error"])
    return {key: statistics.median(row[key] for row in rows) for key in keys} | {
        "runs": len(rows),
        "worst_error": worst["mean_abs_error"],
        "worst_seed": worst["seed"],
        "faults": sum(row["fault"] for row in rows),
    }


def write_rows(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
