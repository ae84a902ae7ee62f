"""`make outside-bench`: `auto` with its guard on target-gym's `ph_neutralization`, beside that package's PID and MPC.

The plant, the episodes, the score and both rivals' returns are the package's. It prints the table of docs/laws.md.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any

from target_gym.provenance import load_recorded_baselines
from target_gym.registry import REGISTRY
from target_gym.runners.runners import baseline_policy, rollout

from phloop.firmware_py import Dose, GuardedController

TASK = "ph_neutralization"
SPEC = REGISTRY[TASK]
PLANT = SPEC.make_test_params()
# The plant has neither a dead time nor a probe lag. Each is a dead time, then a lag.
TIMINGS = {"the true timing": ("0 s", "0 s"), "a dead time and a lag of 5 s": ("5 s", "5 s")}
TRAVEL = 60.0 * (PLANT.q3_max - PLANT.q3_min)  # mL/min
ROUNDING = 0.05  # of a return, between machines, since the plant is in single precision

# The valve never closes below q3_min, so that much counts as flow through the tank, and the rest is the pump.
RIG = """\
tank = {{ volume = "{plant.V} mL", flow = "{flow} mL/s", dead_time = "{dead_time}" }}
probe = {{ lag = "{lag}" }}
control = {{ setpoint = 7, period = "{plant.delta_t} s" }}
pumps.base = {{ reagent = "NaOH", concentration = "{molar} M", max_flow = "{travel} mL/min" }}
"""

Policy = Callable[[Any], Any]


def new_controller(dead_time: str, lag: str) -> GuardedController:
    flow = PLANT.q1 + PLANT.q2_nominal + PLANT.q3_min
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rig.toml")
        path.write_text(
            RIG.format(plant=PLANT, flow=flow, dead_time=dead_time, lag=lag, molar=-PLANT.Wa3, travel=TRAVEL)
        )
        return GuardedController.from_file(path)


def as_policy(controller: GuardedController) -> Policy:
    """It sees what the package's PID sees: the pH, the valve's position and the setpoint."""

    def act(observation: Any) -> float:
        ph, percent_open, setpoint = map(float, observation)
        dose = controller.step(ph, setpoint, delivered=Dose(TRAVEL * percent_open / 100.0, 0.0))
        return 2.0 * dose.base_ml_min / TRAVEL - 1.0

    return act


def episode(policy: Policy, seed: int) -> float:
    _, _, rewards = rollout(SPEC, PLANT, policy, seed)
    return float(rewards.sum())


def row(name: str, returns: list[float], *rivals: list[float]) -> str:
    wins = [f"{sum(ours > theirs for ours, theirs in zip(returns, rival, strict=True))}" for rival in rivals]
    return f"| {name} | {fmean(returns):.1f} | {min(returns):.1f} | {' | '.join(wins or ['', ''])} |"


def main() -> None:
    shipped = load_recorded_baselines()[TASK]
    pid, mpc, seeds = shipped["pid_returns"], shipped["mpc_returns"], range(shipped["seeds"])
    again = [episode(baseline_policy(SPEC, "pid"), seed) for seed in seeds]
    if any(abs(ours - theirs) > ROUNDING for ours, theirs in zip(again, pid, strict=True)):
        sys.exit(f"These are not the package's episodes: its PID returns {again}, not {pid}")
    print(
        "| Controller | Mean return | Worst | Episodes won against the PID | Against the MPC |\n|---|---|---|---|---|"
    )
    for words, timing in TIMINGS.items():
        controllers = [new_controller(*timing) for _ in seeds]
        returns = [episode(as_policy(controllers[seed]), seed) for seed in seeds]
        print(row(f"`auto`, told {words}", returns, pid, mpc), flush=True)
        for seed in seeds:
            for fault in controllers[seed].faults:
                print(f"Told {words}, seed {seed} latched a fault: {fault}", file=sys.stderr)
    print(row("The package's PID", pid), row("The package's MPC", mpc), sep="\n")


if __name__ == "__main__":
    main()
