"""Nejati, Shahrokhi and Mehrabani: GLC1 against GLC2, with the paper's tuning."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from phloop.inputs.units import ML
from phloop.kernels.chemistry import FIRST_WEAK, STRONG, titrant_share
from phloop.sim.papers.experiment import Run, experiment
from phloop.sim.papers.report import Report, minutes
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario

STEADY_FLOW = 39.87 * ML
STEPS = {"+21.4 %": 1.214, "-21.4 %": 0.786}
UPSET = 5.0  # minutes
TOTALS = {"net strong ions": STRONG, "acetate": FIRST_WEAK, "ammonia": FIRST_WEAK + 1}
LOADS = {"c0-c1": "C0 to C1 (Figs. 5, 6)", "c0-c2": "C0 to C2 (Figs. 5, 6)", "unknown-acid": "Unknown acid (Fig. 9)"}


def _step_v(factor: float, state: Any, plant: Plant) -> list[float]:
    """Opens the outer loop: with no gain, the PI's output v is its integral."""
    state.pi.gain, state.watch.trimming = 0.0, False
    state.pi.integral = 7.0 / state.pi.reset_time * (factor if plant.time >= 60.0 else 1.0)
    return []


def _step_u(factor: float, minute: float) -> float:
    return STEADY_FLOW * (factor if minute >= 1.0 else 1.0)


def _open_loop(report: Report) -> None:
    scenario = load_scenario("nejati/c0-c1")
    scenario = replace(scenario, plant=scenario.plant.model_copy(update={"duration": 270.0}))
    by_u = [experiment(scenario, open_loop=partial(_step_u, factor)) for factor in STEPS.values()]
    by_v = [experiment(scenario, watch=partial(_step_v, factor)) for factor in STEPS.values()]
    with report.figure("open-loop", "Open-loop steps (Fig. 4)", "time, min", "pH, step in u", "pH, step in v") as axes:
        for each, runs in zip(axes, (by_u, by_v), strict=True):
            for label, run in zip(STEPS, runs, strict=True):
                each.plot(run.minutes, run.ph, label=label)
    (up, down), (v_up, v_down) = ([run.ph[-1] - 7.0 for run in runs] for runs in (by_u, by_v))
    report.claim(
        "Steps in the flow act unevenly; steps in v act linearly",
        f"{up:+.2f} and {down:+.2f} pH; {v_up:+.2f} and {v_down:+.2f} pH",
        abs(up + down) > 0.5 and abs(v_up + v_down) < 0.05,
    )


def _totals(state: Any, plant: Plant) -> list[float]:
    return [liquid[i] for liquid in (state.tank, plant.tank.bulk) for i in TOTALS.values()]


def _observer(report: Report, name: str, run: Run) -> tuple[float, float]:
    """The largest error of a state in mM, before the upset and at the end."""
    estimates, truths = np.split(1e3 * run.watched, 2)
    labels = (f"{total}, mM" for total in TOTALS)
    with report.figure(f"observer-{name}", f"GLC1's observer, {name} (Fig. 7)", "time, min", *labels) as axes:
        for each, estimate, truth in zip(axes, estimates, truths, strict=True):
            each.plot(run.minutes, truth, label="true")
            each.plot(run.minutes, estimate, "--", label="estimate")
    errors = np.abs(estimates - truths).max(axis=0)
    return errors[run.during(0.0, UPSET)][-1], errors[-1]


def _curve(axes: Any, run: Run) -> float:
    """Plots the true and the identified curve; gives their largest relative gap from pH 6.5 to 7.5."""
    ph, known = np.linspace(3.0, 11.0, 81), run.law.state.known
    true = run.true_shares(ph)
    found = np.array([titrant_share(known.chemistry, run.law.state.feed, known.base_reagent, 1.0, each) for each in ph])
    axes.plot(true, ph, label="true")
    axes.plot(found, ph, "--", label="identified")
    return float(np.abs(found / true - 1.0)[np.abs(ph - 7.0) < 0.51].max())


def _both(name: str) -> dict[str, Run]:
    scenario = load_scenario(f"nejati/{name}")
    return {law.upper(): experiment(scenario, law, watch=_totals) for law in ("glc1", "glc2")}


def reproduce(report: Report) -> None:
    _open_loop(report)
    loads = {name: _both(name) for name in LOADS}
    for name, title in LOADS.items():
        report.responses(name, title, loads[name])
        one, two = (run.mean_error(UPSET) for run in loads[name].values())
        case = title.partition(" (")[0]
        report.claim(f"{case}: GLC2 is at least as good as GLC1", f"mean error {two:.4f} and {one:.4f} pH", two <= one)

    changes = "c0-c1", "c0-c2"
    before, after = np.max([_observer(report, name, loads[name]["GLC1"]) for name in changes], axis=0)
    report.claim(
        "The observer is right before the upset, and settles on wrong states after it",
        f"largest error {before:.3f} mM, then {after:.2f} mM",
        before < 0.1 < after,
    )
    labels = (f"pH, {name}" for name in changes)
    with report.figure("curves", "Identified titration curves (Fig. 8)", "X", *labels) as axes:
        gap = max(_curve(each, loads[name]["GLC2"]) for each, name in zip(axes, changes, strict=True))
    report.claim("The identified curve is close near the setpoint", f"within {gap:.1%} at pH 7 ± 0.5", gap < 0.05)

    runs = _both("strong-base")
    report.responses("strong-base", "Case II: a strong base in the feed", runs)
    settled = runs["GLC1"].settling(UPSET)
    measured = f"GLC1 settles in {minutes(settled)}"
    report.claim("A virtual state cures the singular gain (case II)", measured, settled < 2.0)
    runs = _both("noise")
    report.responses("noise", "Noise of 0.1 pH (Fig. 10)", runs)
    one, two = (run.mean_error(UPSET + 2.0) for run in runs.values())
    report.claim("Both handle noise of 0.1 pH", f"mean error {one:.3f} and {two:.3f} pH", max(one, two) < 0.1)
    runs = _both("setpoints")
    report.responses("setpoints", "Setpoint tracking (Fig. 11)", runs)
    slowest = max(run.settling(at + 0.01, at + 2.0) for run in runs.values() for at in (2.0, 4.0, 6.0, 8.0))
    report.claim("Both track setpoints", f"steps of 2 pH settle within {minutes(slowest)}", slowest < 1.0)
