"""Yoo, Lee and Yang: the filter in open loop under a PRBS, as in the paper, and then in closed loop."""

from typing import Any

import numpy as np

from phloop.inputs.units import ML
from phloop.kernels.chemistry import FIRST_WEAK, STRONG, solve_ph
from phloop.kernels.excitation import Excitation, prbs
from phloop.kernels.invariants import WA1, WB2
from phloop.kernels.record import Array
from phloop.sim.papers.experiment import Run, experiment, retuned
from phloop.sim.papers.report import Report, minutes
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario

BASE_FLOW = 8.5 * ML
FEED, BASE, BUFFER = range(3)  # the plant's streams
CLOSE = 0.1  # an estimate within this share of the truth has converged


def steady_tank(base_flow: float, buffer: float = 0.01) -> tuple[Array, float]:
    """The effluent's totals and pH, for a buffer stream of so many mol/L."""
    plant = Plant(load_scenario("yoo/start"))
    plant.flows[BASE] = base_flow
    plant.liquids[BUFFER] *= buffer / 0.01
    totals = plant.flows @ plant.liquids / plant.flows.sum()
    return totals, solve_ph(plant.tank.chemistry, totals, 7.0)


def _titration_curves(report: Report) -> None:
    flows = np.linspace(5.0, 12.0, 71)
    curves = {mm: np.array([steady_tank(flow * ML, mm / 1e3)[1] for flow in flows]) for mm in (0, 3, 8, 10)}
    with report.figure("titration", "Titration curves by buffer (Figs. 2, 3)", "base, mL/s", "pH") as axes:
        for mm, curve in curves.items():
            axes[0].plot(flows, curve, label=f"{mm} mM NaHCO3")
    gaps = {mm: np.abs(curves[mm] - curves[10])[curves[10] > 6.0].mean() for mm in (0, 8)}
    report.claim(
        "Above pH 6, 8 mM of buffer gives nearly the curve of 10 mM; none gives another",
        f"they differ by {gaps[8]:.2f} and {gaps[0]:.2f} pH on average",
        gaps[8] < 0.2 < gaps[0],
    )
    totals, ph = steady_tank(BASE_FLOW)
    measured = f"Wa4 {-totals[STRONG]:.2e}, Wb4 {totals[FIRST_WEAK]:.2e}, pH {ph:.2f}"
    report.claim("Table 1's flows give Wa4 -4.50e-04, Wb4 5.50e-04, pH 7.00", measured, abs(ph - 7.0) < 0.01)


def _invariants(state: Any, plant: Plant) -> list[float]:
    tank, feed, buffer = plant.tank.bulk, plant.liquids[FEED], plant.liquids[BUFFER]
    return [*state.model.kalman.state, -tank[STRONG], tank[FIRST_WEAK], -feed[STRONG], buffer[FIRST_WEAK]]


def _estimate(report: Report, name: str, title: str) -> tuple[Run, Array]:
    """An open-loop run, and the relative error of each estimate."""
    scenario = load_scenario(f"yoo/{name}")
    signal = Excitation(register=1, hold=10)
    run = experiment(scenario, watch=_invariants, open_loop=lambda _: BASE_FLOW + ML * prbs(signal))
    estimates, truths = np.split(run.watched, 2)
    labels = "pH", "base, mL/s", "Wa4, mM", "Wb4, mM", "Wa1, mM", "Wb2, mM"
    with report.figure(name, title, "time, min", *labels, columns=2) as axes:
        axes[0].plot(run.minutes, run.ph)
        axes[1].plot(run.minutes, run.dose / ML)
        for each, estimate, truth in zip(axes[2:], estimates, truths, strict=True):
            each.plot(run.minutes, 1e3 * truth, label="true")
            each.plot(run.minutes, 1e3 * estimate, "--", label="estimate")
    return run, np.abs(estimates - truths) / np.abs(truths)


def reproduce(report: Report) -> None:
    _titration_curves(report)
    run, errors = _estimate(report, "start", "A start 30 % off (Fig. 4)")
    final = errors[:, run.during(25.0)].mean(axis=1)
    measured = f"after 25 min Wa1 is {final[WA1]:.1%} off and Wb2 {final[WB2]:.1%}"
    report.claim("The estimates converge from 30 % off", measured, max(final[WA1], final[WB2]) < CLOSE)
    fast, slow = (run.settling(0.0, good=errors[each] < CLOSE) for each in (WA1, WB2))
    report.claim("Wa1 converges faster than Wb2", f"within 10 %: {minutes(fast)} and {minutes(slow)}", fast < slow)

    run, errors = _estimate(report, "feed-drop", "The feed falls by 30 % (Fig. 6)")
    fast = run.settling(15.0, good=errors[WA1] < CLOSE)
    report.claim("Wa1 tracks a fall of 30 %", f"within 10 %: {minutes(fast)}", fast < 5.0)
    run, errors = _estimate(report, "buffer-drop", "The buffer falls by 70 % (Fig. 8)")
    slow = run.settling(12.0, good=errors[WB2] < CLOSE)
    report.claim("Wb2 tracks a fall of 70 %, but slowly", f"within 10 %: {minutes(slow)}", fast < slow < np.inf)

    runs = {}
    for name in ("feed-drop", "buffer-drop"):
        scenario = load_scenario(f"yoo/{name}")
        runs[name] = experiment(retuned(scenario, prbs="0 mL/s"))
    report.responses("closed-loop", "A linearising law on the estimates (not in the paper)", runs)
    worst = max(run.worst_error(25.0) for run in runs.values())
    report.claim("The estimates can serve state feedback", f"within {worst:.3f} pH after both upsets", worst < 0.1)
