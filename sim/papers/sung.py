"""Sung, Lee, Choi and Lee: three feeds in turn, none of them known to the law."""

from typing import Any

import numpy as np

from phloop.kernels.rls import Rls, rls_step
from phloop.kernels.weak_acid import fictitious_acid
from phloop.sim.papers.experiment import Run, experiment, retuned
from phloop.sim.papers.report import Report, plot_responses
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario

FEED_ENDS = (1500 / 60, 2500 / 60, 3500 / 60)  # minutes
FORGETTING = (0.8, 0.9, 0.99)


def _parameters(state: Any, plant: Plant) -> list[float]:
    total, weakness = fictitious_acid(state)
    return [1e3 * total, np.log10(weakness / state.unit)]


def _settled_error(run: Run) -> float:
    """The mean error in the last five minutes of a feed, for the worst feed."""
    return max(run.mean_error(end - 5.0, end) for end in FEED_ENDS)


def _compare(report: Report, name: str, title: str, runs: dict[str, Run]) -> list[float]:
    with report.figure(name, title, "time, min", "pH", "base, mL/min", "Ca0, mM", "pKa", columns=2) as axes:
        plot_responses(axes, runs)
        for run in runs.values():
            for each, values in zip(axes[2:], run.watched, strict=True):
                each.plot(run.minutes, values, linewidth=1.0)
    return [_settled_error(run) for run in runs.values()]


def _plain_covariance(alpha: float) -> Run:
    """The law's RLS has a ceiling. So the paper's Eqs. 30 to 33, with no such net, run beside it."""
    plain = Rls(terms=2, forgetting=0.8, ceiling=np.inf)
    plain.covariance[:2, :2] = np.eye(2)

    def trace(state: Any, plant: Plant) -> list[float]:
        plain.regressor[:] = state.identifier.rls.regressor
        rls_step(plain, state.identifier.target, 1.0)
        return [np.trace(plain.covariance)]

    return experiment(retuned(load_scenario("sung/three-feeds"), dither=alpha), watch=trace)


def _wind_up(report: Report) -> None:
    runs = {"no dither": _plain_covariance(0.0), "alpha 0.03": _plain_covariance(0.03)}
    with report.figure("wind-up", "Wind-up of plain RLS", "time, min", "trace of P", "pH") as axes:
        for label, run in runs.items():
            axes[0].semilogy(run.minutes, run.watched[0], label=label)
            axes[1].plot(run.minutes, run.ph, linewidth=1.0)
    without, with_dither = (
        run.watched[0, run.during(20.0, 25.0)].max() / run.watched[0, run.during(15.0, 20.0)].max()
        for run in runs.values()
    )
    report.claim(
        "The dither prevents wind-up",
        f"in 5 steady minutes P grows {without:.2g} times without it, {with_dither:.2g} times with it",
        with_dither < 10.0 < without,
    )
    moved = runs["alpha 0.03"].worst_error(15.0, 25.0)
    report.claim("The dither moves pH by at most alpha, 0.03", f"{moved:.4f} pH", moved <= 0.03)


def reproduce(report: Report) -> None:
    def run(name: str, **keys: float) -> Run:
        return experiment(retuned(load_scenario(f"sung/{name}"), **keys), watch=_parameters)

    runs = {name: run(name) for name in ("three-feeds", "noise", "model-error")}
    errors = _compare(report, "feeds", "Three feeds in turn", runs)
    cases = "knowing nothing of the feed", "with noise", "with model error"
    for case, error, each in zip(cases, errors, runs.values(), strict=True):
        measured = f"settled error {error:.3f} pH, after a peak of {each.worst_error(10.0):.1f} pH"
        report.claim(f"It settles on each feed {case}", measured, error < 0.1)
    runs = {f"forgetting {each}": run("noise", forgetting=each) for each in FORGETTING}
    errors = _compare(report, "forgetting", "Forgetting factors, with noise", runs)
    measured = ", ".join(f"{error:.3f} pH at {each}" for each, error in zip(FORGETTING, errors, strict=True))
    report.claim("It is robust to the forgetting factor", f"settled error {measured}", max(errors) < 0.1)
    runs = {"smooth pump": run("three-feeds"), "50 steps": run("quantised")}
    smooth, coarse = _compare(report, "quantised", "Actuator resolution", runs)
    measured = f"settled error {coarse:.3f} pH with 50 steps, {smooth:.3f} without"
    report.claim("A coarse actuator sustains an oscillation", measured, coarse > 3.0 * smooth)
    _wind_up(report)
