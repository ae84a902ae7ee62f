"""Speed against peers, against C and against the interpreter. Exits 1 if a target is missed.

Every figure is a ratio of medians from rounds that take turns, so that a busy machine slows both sides alike.
"""

import ctypes
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import workloads
from filterpy.kalman import ExtendedKalmanFilter
from phreeqpython import PhreeqPython

from phloop.cli.show import print_table
from phloop.firmware_py import Controller
from phloop.firmware_py.rig.law_names import LAWS
from phloop.firmware_py.signals import Tick
from phloop.kernels.chemistry import STRONG
from phloop.sim.runs.latency import scenario_for
from phloop.sim.runs.simulation import Simulation

ROUNDS = 15
PEER_STEPS = 200
Timer = Callable[[], float]  # does some work, and gives the seconds that one step of it took


class Result(NamedTuple):
    work: str
    ours: float
    against: str
    theirs: float
    most: float | None = None  # the target for ours over theirs

    def missed(self) -> bool:
        return self.most is not None and self.ours > self.most * self.theirs

    def row(self) -> list[str]:
        def words(ratio: float) -> str:
            return f"{1 / ratio:,.0f} times faster" if ratio < 0.05 else f"{ratio:.2f} of its time"

        target = ["", ""] if self.most is None else [words(self.most), "MISSED" if self.missed() else "met"]
        times = (f"{1e6 * seconds:,.{3 if seconds < 1e-6 else 1}f}" for seconds in (self.ours, self.theirs))
        return [self.work, self.against, *times, words(self.ours / self.theirs), *target]


def timed(steps: int, work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return (time.perf_counter() - began) / steps


def race(*timers: Timer, rounds: int = ROUNDS) -> list[float]:
    laps = [[timer() for timer in timers] for _ in range(rounds + 1)][1:]  # the first warms up
    return [statistics.median(column) for column in zip(*laps, strict=True)]


def compile_c() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        library, source = f"{folder}/reference.so", Path(__file__).with_name("reference.c")
        subprocess.run(
            [os.environ.get("CC", "cc"), "-O2", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True
        )
        return ctypes.CDLL(library)


def kernel_results(load: workloads.Workload, library: ctypes.CDLL) -> Iterator[Result]:
    steps, few = workloads.STEPS, load.inputs[:PEER_STEPS]
    ours, in_c = np.zeros(steps), np.zeros(steps)

    def time_c() -> float:
        state = load.new_state()
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (state.base, load.inputs, in_c)]
        return timed(steps, getattr(library, load.in_c), *pointers, ctypes.c_int64(steps))

    def time_ours() -> float:
        return timed(steps, load.ours, load.new_state(), load.inputs, ours)

    mine, c = race(time_ours, time_c, rounds=20 * ROUNDS)
    yield Result(load.title, mine, "C -O2", c, 1.3)
    mine, peer = race(time_ours, partial(timed, PEER_STEPS, load.peer, few))
    yield Result(load.title, mine, load.peer_name, peer, 1 / load.speed_up)
    np.testing.assert_allclose(ours, in_c, rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(ours, load.peer(load.inputs), rtol=0, atol=load.agreement)


def other_solves() -> Iterator[Result]:
    load, engine, ours = workloads.ph_solve(), PhreeqPython(database="phreeqc.dat"), np.zeros(workloads.STEPS)
    few, theirs = load.inputs[:PEER_STEPS], np.zeros(PEER_STEPS)

    def phreeqc() -> None:
        for k, sodium in enumerate(few[:, STRONG].tolist()):
            solution = engine.add_solution({"units": "mol/kgw", "pH": "7 charge", "C(4)": 1e-3, "Na": sodium})
            theirs[k] = solution.pH
            solution.forget()

    cold = partial(timed, workloads.STEPS, workloads.solve_cold, load.new_state(), load.inputs, ours)
    mine, brentq, full = race(cold, partial(timed, PEER_STEPS, load.peer, few), partial(timed, PEER_STEPS, phreeqc))
    np.testing.assert_allclose(ours, load.peer(load.inputs), rtol=0, atol=load.agreement)
    np.testing.assert_allclose(ours[:PEER_STEPS], theirs, rtol=0, atol=0.07)
    yield Result("pH solve, cold", mine, "brentq", brentq)
    yield Result("pH solve, cold", mine, "PHREEQC", full)


def bare_filterpy_step() -> float:
    """With a linear measurement, so that no model code adds to filterpy's own time."""
    other, row, reading = ExtendedKalmanFilter(4, 1), np.ones((1, 4)), np.ones(1)

    def steps() -> None:
        for _ in range(PEER_STEPS):
            other.predict()
            other.update(reading, lambda _: row, lambda state: state[:1])

    return timed(PEER_STEPS, steps)


def whole_step(law: str) -> Result:
    """Open loop on the readings of a closed-loop run, which gives the same doses again."""
    ticks: list[Tick] = []
    run = Simulation(scenario_for(law), law)
    run.run(ticks.append)
    signals = [(tick.ph, tick.setpoint, tick.senses.readings) for tick in ticks]
    levels = [(ph, goal, read["inlet"].value, read["level"].value) for ph, goal, read in signals if "level" in read]

    def steps(controller: Controller) -> None:
        if levels:
            for ph, setpoint, inlet, level in levels:
                controller.step(ph, setpoint, inlet_ph=inlet, level_m=level)
        else:
            for ph, setpoint, _ in signals:
                controller.step(ph, setpoint)

    mine, peer = race(lambda: timed(len(ticks), steps, Controller(run.controller.rig)), bare_filterpy_step)
    return Result(f"Controller.step, {law}", mine, "filterpy EKF step", peer, 0.5 if law == "auto" else 0.2)


def simulation_tick(duration: float) -> tuple[float, float]:
    """Seconds for each tick of the demo, and the base that it used."""
    scenario = scenario_for("auto")
    run = Simulation(replace(scenario, plant=scenario.plant.model_copy(update={"duration": duration})))
    return timed(round(duration / scenario.rig.control.period), run.run), run.summary()["base_ml"] or 0.0


def simulations() -> Iterator[Result]:
    short, long = race(lambda: simulation_tick(1800.0)[0], lambda: simulation_tick(18000.0)[0], rounds=5)
    code, env = "from peers import *; print(*simulation_tick(1800.0))", os.environ | {"NUMBA_DISABLE_JIT": "1"}
    slow, base = map(float, subprocess.check_output([sys.executable, "-c", code], env=env, cwd=sys.path[0]).split())
    np.testing.assert_allclose(base, simulation_tick(1800.0)[1], rtol=1e-6)
    yield Result("Simulated tick, auto", short, "Numba off", slow, 1 / 50)
    yield Result("Simulated tick, 10 times the run", long, "the short run", short, 1.2)


def main() -> int:
    library = compile_c()
    loads = workloads.ph_solve(), workloads.ekf(), workloads.rls(), workloads.bounded()
    results = [result for load in loads for result in kernel_results(load, library)]
    results += [*other_solves(), *map(whole_step, LAWS), *simulations()]
    header = ["work", "against", "ours, µs", "theirs, µs", "result", "target", ""]
    print_table(header, [result.row() for result in results], words=2)
    return any(result.missed() for result in results)


if __name__ == "__main__":
    sys.exit(main())
