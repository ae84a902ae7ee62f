"""Kernels against peers, against C and against the interpreter. Exits 1 if a target is missed."""

import ctypes
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import workloads
from phreeqpython import PhreeqPython
from race import PEER_STEPS, ROUNDS, Result, Timer, race, report, timed

from phloop.kernels.chemistry import STRONG
from phloop.kernels.precompiled import Library, Precompiled
from phloop.kernels.record import Array
from phloop.sim.runs.latency import scenario_for
from phloop.sim.runs.simulation import Simulation

sys.path.insert(0, str(Path(__file__).parents[1]))
from phloop.embed.entry_code import Call
from precompile.machine_code import TARGETS, gather, write_library

OF_C = 1.1


def precompiled(load: workloads.Workload) -> Precompiled:
    """Built as for this machine's wheel."""
    program = gather([Call(load.ours, (load.new_state(), load.inputs, np.zeros(1)))])
    with tempfile.TemporaryDirectory() as folder:
        write_library(program, TARGETS[platform.machine()], Path(folder, "code"))
        return Precompiled(load.ours, Library(Path(folder, "code")))


def compile_c() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        library, source = f"{folder}/reference.so", Path(__file__).with_name("reference.c")
        subprocess.run(
            [os.environ.get("CC", "cc"), "-O2", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True
        )
        return ctypes.CDLL(library)


def kernel_results(load: workloads.Workload, library: ctypes.CDLL) -> Iterator[Result]:
    steps, few = workloads.STEPS, load.inputs[:PEER_STEPS]
    (ours, by_wheel, in_c), ahead = np.zeros((3, steps)), precompiled(load)

    def run_c(state: Any, rows: Array, out: Array) -> None:
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (state.base, rows, out)]
        getattr(library, load.in_c)(*pointers, ctypes.c_int64(out.size))

    def timer(run: Callable[..., object], out: Array) -> Timer:
        """Less a call that has nothing to do, since the three are called from Python in three ways."""

        def lap() -> float:
            state, nothing = load.new_state(), out[:0]
            run(state, load.inputs, nothing)
            return timed(steps, run, state, load.inputs, out) - timed(steps, run, state, load.inputs, nothing)

        return lap

    time_ours, time_ahead, time_c = timer(load.ours, ours), timer(ahead, by_wheel), timer(run_c, in_c)
    mine, wheel, c = race(time_ours, time_ahead, time_c, rounds=20 * ROUNDS)
    yield Result(load.title, mine, "C -O2", c, OF_C)
    yield Result(f"{load.title}, precompiled", wheel, "C -O2", c, OF_C)
    np.testing.assert_allclose(by_wheel, in_c, rtol=1e-9, atol=1e-15)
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
    warm = partial(timed, workloads.STEPS, load.ours, load.new_state(), load.inputs, ours)
    mine_warm, newton = race(warm, partial(timed, PEER_STEPS, workloads.newton_in_python, few))
    np.testing.assert_allclose(ours, workloads.newton_in_python(load.inputs), rtol=0, atol=load.agreement)
    yield Result("pH solve, warm", mine_warm, "Newton in Python, warm", newton)
    yield Result("pH solve, cold", mine, "brentq", brentq)
    yield Result("pH solve, cold", mine, "PHREEQC", full)


def simulation_tick(duration: float) -> tuple[float, float]:
    """Seconds for each tick of the demo, and the base that it used."""
    scenario = scenario_for("auto")
    run = Simulation(replace(scenario, plant=scenario.plant.model_copy(update={"duration": duration})))
    return timed(round(duration / scenario.rig.control.period), run.run), run.summary()["base_ml"] or 0.0


def simulations() -> Iterator[Result]:
    short, long = race(lambda: simulation_tick(1800.0)[0], lambda: simulation_tick(18000.0)[0], rounds=5)
    code, env = "from peers import *; print(*simulation_tick(1800.0))", os.environ | {"NUMBA_DISABLE_JIT": "1"}
    slow, base = map(
        float, subprocess.check_output([sys.executable, "-c", code], env=env, cwd=Path(__file__).parent).split()
    )
    np.testing.assert_allclose(base, simulation_tick(1800.0)[1], rtol=1e-6)
    yield Result("Simulated tick, auto", short, "Numba off", slow, 1 / 50)
    yield Result("Simulated tick, 10 times the run", long, "the short run", short, 1.2)


def main() -> int:
    library = compile_c()
    loads = workloads.ph_solve(), workloads.ekf(), workloads.rls(), workloads.bounded()
    results = [result for load in loads for result in kernel_results(load, library)]
    return report([*results, *other_solves(), *simulations()])


if __name__ == "__main__":
    sys.exit(main())
