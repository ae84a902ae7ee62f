"""How long a law and its loop take on this machine. Each measurement has a fresh process."""

import json
import resource
import subprocess
import sys
import time
from dataclasses import replace
from typing import Any

from phloop.firmware_py.control.controller import build_law
from phloop.firmware_py.control.warm_up import INTERPRETED_SHARE
from phloop.firmware_py.laws import find_law
from phloop.firmware_py.run.runner import Runner
from phloop.firmware_py.signals import Tick
from phloop.firmware_py.system.garbage import collector_paused
from phloop.firmware_py.system.priority import prioritise
from phloop.inputs.errors import InputError, RunError
from phloop.inputs.toml import BadKey
from phloop.kernels.jit import COMPILED
from phloop.kernels.law import Now
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import Scenario, load_scenario
from phloop.sim.runs.emulated_rig import open_emulated_rig


def scenario_for(law: str) -> Scenario:
    scenario = load_scenario("srihawan/feed-pulses" if find_law(law).drives_feed else "demo")
    return replace(scenario, rig=scenario.rig.with_law(law))


def _kernel_times(law: str, steps: int) -> dict[str, Any]:
    """In closed loop with the simulated plant, and with the cost of a call from Python."""
    scenario = scenario_for(law)
    rig, plant, built = scenario.rig, Plant(scenario), build_law(scenario.rig)
    state, dose, flow, seconds = built.state, 0.0, rig.tank.flow, []
    step = built.bind()
    with collector_paused():
        for count in range(steps):
            plant.advance_to(count * rig.control.period)
            ph, inlet, level = map(plant.measure, ("probe", "inlet", "level"))
            now = Now(ph, rig.control.setpoint, dose, flow, inlet, level)
            began = time.perf_counter()
            dose = step(now)
            seconds.append(time.perf_counter() - began)
            flow = float(state["feed_flow"]) if built.drives_feed else flow
            for pump in rig.pumps.fitted():
                plant.set_pump(pump, max({"base": dose, "acid": -dose, "feed": flow}[pump], 0.0))
    return {"kernel": seconds, "compiled": COMPILED}


def _loop_times(law: str, steps: int, period: float, realtime: bool, cpu: int | None) -> dict[str, Any]:
    """The whole run in real time, with history on, over emulated chips."""
    scenario = scenario_for(law)
    rig = scenario.rig
    control, tank = rig.control.model_copy(update={"period": period}), rig.tank
    tank = tank.model_copy(update={"dead_time": min(tank.dead_time, 500.0 * period)})
    scenario = replace(scenario, rig=rig.model_copy(update={"control": control, "tank": tank}))
    ends: list[float] = []
    wakes: list[float] = []
    late: list[float] = []

    def after_tick(tick: Tick) -> None:
        ends.append(time.monotonic())
        wakes.append(runner.loop.woke)
        late.append(tick.late)

    with open_emulated_rig(scenario, None, fast=False) as (open_rig, _):
        runner = Runner(open_rig)
        problems = prioritise(realtime, cpu)
        runner.run(steps * period, after_tick)
    return {
        "tick": [end - woke for end, woke in zip(ends, wakes, strict=True)],
        "jitter": late,
        "missed": runner.loop.missed,
        "first_tick_at": ends[0],
        "memory_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
        "problems": problems,
    }


def _in_new_process(*arguments: object) -> dict[str, Any]:
    words = [sys.executable, "-P", "-m", __name__, json.dumps(arguments)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        raise (InputError if done.returncode == 2 else RunError)((done.stderr.splitlines() or ["it crashed"])[-1])
    return json.loads(done.stdout)


def usable_period(slowest_step: float) -> float:
    """Interpreted, a step can take seconds, and the loop refuses a period that it might not keep."""
    return 0.01 if COMPILED else max(0.05, round(2.0 * slowest_step / INTERPRETED_SHARE, 2))


def measure(law: str, steps: int, period: float | None, realtime: bool, cpu: int | None) -> dict[str, Any]:
    """Times in seconds. The first two processes fill the kernel cache, so the start that is timed is a warm one."""
    result = _in_new_process("kernel", law, 10 * steps if COMPILED else steps)
    result["period_s"] = period = period or usable_period(max(result["kernel"]))
    _in_new_process("loop", law, 1, period, False, None)
    began = time.monotonic()
    result |= _in_new_process("loop", law, steps, period, realtime, cpu)
    result["start_up_s"] = result.pop("first_tick_at") - began
    return result


if __name__ == "__main__":
    part, *rest = json.loads(sys.argv[1])
    try:
        print(json.dumps((_kernel_times if part == "kernel" else _loop_times)(*rest)))
    except InputError as error:
        if isinstance(error, BadKey) and error.key == "control.period":
            error.key = "--period"
        print(error, file=sys.stderr)
        sys.exit(2)
