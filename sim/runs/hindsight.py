"""A yardstick that no real rig can have: the best fixed PID for one very run, noise and upsets included."""

import itertools
import math
from dataclasses import replace

from phloop.firmware_py.signals import Tick
from phloop.sim.plant.scenario import Scenario
from phloop.sim.runs.own_law import OwnLaw, without_feed_pump
from phloop.sim.runs.simulation import Simulation

HINDSIGHT = "hindsight pid"
# Powers of two: the gain over the full pump for each pH, and the reset and rate times over the lag.
Point = tuple[float, ...]
GRID = tuple(itertools.product((-3.0, -1.0, -5.0, 1.0, -7.0, 3.0), (2.0, 4.0), (-2.0,)))
STEPS = (1.0, 0.5, 0.25)


def _tuned(scenario: Scenario, point: Point, seed: int) -> Simulation:
    rig = without_feed_pump(scenario.rig)
    lag = rig.tank.dead_time + rig.probe.lag + rig.control.period
    full = next(iter(rig.pumps.reagents().values())).max_flow
    gain, reset, rate = (2.0**power for power in point)
    table = {"gain": f"{gain * full} L/s", "reset_time": f"{reset * lag} s", "rate_time": f"{rate * lag} s"}
    return Simulation(replace(scenario, rig=rig.model_copy(update={"laws": {"pid": table}})), "pid", seed)


def _total_error(run: Simulation, enough: float) -> float:
    total = 0.0

    def add(tick: Tick) -> None:
        nonlocal total
        total += abs(run.plant.ph - tick.setpoint)
        if total > enough:
            run.loop.stop()

    run.run(add)
    return total


def best_pid(scenario: Scenario, seed: int) -> Simulation:
    """Found by a grid and then a pattern search; returned ready to run."""
    errors: dict[Point, float] = {}

    def best_after(points: list[Point]) -> Point:
        for point in points:
            if point not in errors:
                errors[point] = _total_error(_tuned(scenario, point, seed), min(errors.values(), default=math.inf))
        return min(errors, key=errors.__getitem__)

    best = best_after(list(GRID))
    for step in STEPS:
        before = None
        while best != before:
            before = best
            for axis, move in itertools.product(range(len(best)), (step, -step)):
                moved = min(max(best[axis] + move, -12.0), 10.0)
                best = best_after([(*best[:axis], moved, *best[axis + 1 :])])
    return _tuned(scenario, best, seed)


def simulation(scenario: Scenario, law: str | OwnLaw | None, seed: int) -> Simulation:
    return best_pid(scenario, seed) if law == HINDSIGHT else Simulation(scenario, law, seed)
