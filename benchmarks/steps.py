"""`Controller.step` against a step of filterpy, and the guarded step against it, for the phloop of this Python."""

import sys

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from race import PEER_STEPS, Result, Timer, race, report, timed

from phloop.firmware_py import Controller, Dose, GuardedController
from phloop.firmware_py.rig.law_names import LAWS
from phloop.firmware_py.signals import Tick
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.jit import LIBRARY
from phloop.sim.runs.latency import scenario_for
from phloop.sim.runs.simulation import Simulation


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
    return Result(f"{law}, {'precompiled' if LIBRARY else 'by Numba'}", mine, "filterpy EKF step", peer, 0.2)


def guarded_step() -> Result:
    """With the default law. Each is given the readings and the doses of one guarded closed loop."""
    ticks: list[Tick] = []
    run = Simulation(scenario_for("auto"), "auto")
    run.run(ticks.append)
    signals = [(tick.ph, tick.setpoint, Dose(max(tick.delivered, 0.0) / ML_PER_MIN, 0.0)) for tick in ticks]

    def steps(controller: Controller | GuardedController) -> None:
        for ph, setpoint, delivered in signals:
            controller.step(ph, setpoint, delivered=delivered)

    def timer(kind: type[Controller | GuardedController]) -> Timer:
        return lambda: timed(len(signals), steps, kind(run.controller.rig))

    guarded, bare = race(timer(GuardedController), timer(Controller))
    return Result("GuardedController.step", guarded, "Controller.step", bare, 2.5)


if __name__ == "__main__":
    sys.exit(report([*(whole_step(law) for law in sys.argv[1:] or LAWS), guarded_step()]))
