"""Sung, Lee, Choi and Lee: three feeds in turn, none of them known to the law."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from phloop.firmware_py.laws import weak_acid
from phloop.sim.papers.claims import Check, Open
from phloop.sim.papers.experiment import Run, altered, experiment, retuned
from phloop.sim.papers.report import Report, plot_responses
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario

STARTED = 10.0  # minutes; what comes before is the start from a guess
LAST_MINUTES = 3500 / 60 - 5.0
FORGETTING = (0.8, 0.9, 0.99)
ALPHA = 0.03
GOOD_CONTROL = Check("Mean error", "{:.3f} pH", 0.1)


class Choices(NamedTuple):
    """What the paper leaves open. With no variance or another alpha, it is a control."""

    period: float = 5.0
    forgetting: float = weak_acid.FORGETTING
    variance: float = weak_acid.FIRST_VARIANCE
    noise: float = 0.03  # in the one scenario that has any
    alpha: float = ALPHA


OURS = Choices()
PERIOD = Open("Period", OURS, "period", (1.0, 2.5, 5.0), " s")
VARIANCE = Open("First covariance", OURS, "variance", (1e2, 1e6, 1e10))
NOISE = Open("Noise", OURS, "noise", (0.003, 0.01, 0.03), " pH")
VARIED = PERIOD, Open("Forgetting", OURS, "forgetting", FORGETTING), VARIANCE


def _parameters(state: Any, plant: Plant) -> list[float]:
    """Ca0 in mM, the pKa, and the trace of P."""
    pka = -np.log10(state.curve_shape * state.unit)
    return [1e3 * state.curve_load / state.curve_shape, pka, np.trace(state.identifier.rls.covariance)]


@cache
def _run(name: str, choices: Choices) -> Run:
    def prepare(state: Any) -> None:
        state.identifier.rls.covariance[:2, :2] = choices.variance * np.eye(2)

    scenario = retuned(load_scenario(f"sung/{name}"), forgetting=choices.forgetting, dither=choices.alpha)
    scenario = altered(scenario, "plant", noise=choices.noise) if name == "noise" else scenario
    return experiment(altered(scenario, "control", period=choices.period), prepare=prepare, watch=_parameters)


def _fixed(name: str, choices: Choices = OURS) -> Run:
    return _run(name, OURS._replace(period=choices.period, noise=choices.noise, variance=0.0))


def _compare(report: Report, name: str, title: str, runs: dict[str, Run]) -> None:
    with report.figure(name, title, "time, min", "pH", "base, mL/min", "Ca0, mM", "pKa", columns=2) as axes:
        plot_responses(axes, runs)
        for run in runs.values():
            for each, values in zip(axes[2:], run.watched, strict=False):
                each.plot(run.minutes, values, linewidth=1.0)
        axes[2].set_ylim(0.0, 150.0)  # a wild estimate would hide the rest


def _feeds(report: Report) -> None:
    def errors(name: str, choices: Choices = OURS) -> list[float]:
        return [run.mean_error(STARTED) for run in (_run(name, choices), _fixed(name, choices))]

    def worst(choices: Choices = OURS) -> list[float]:
        return list(np.max([errors("noise", choices._replace(forgetting=each)) for each in FORGETTING], axis=0))

    cases = {"three-feeds": "knowing nothing of them", "noise": "with noise", "model-error": "with model error"}
    runs = {name: _run(name, OURS) for name in cases} | {"fixed curve": _fixed("three-feeds")}
    _compare(report, "feeds", "Three feeds in turn", runs)
    fixed = "It keeps its first curve"
    for name, case in cases.items():
        varied = (*VARIED, NOISE) if name == "noise" else VARIED
        report.claim(f"It controls three feeds well, {case}", GOOD_CONTROL, fixed, partial(errors, name), *varied)
    runs = {f"forgetting {each}": _run("noise", OURS._replace(forgetting=each)) for each in FORGETTING}
    _compare(report, "forgetting", "Forgetting factors, with noise", runs)
    says = "With noise, any forgetting from 0.8 to 0.99 serves"
    report.claim(says, GOOD_CONTROL._replace(what="Worst mean error"), fixed, worst, PERIOD, VARIANCE, NOISE)


def _actuator(report: Report) -> None:
    def swings(choices: Choices = OURS) -> list[float]:
        runs = (_run(name, choices) for name in ("quantised", "three-feeds"))
        return [np.ptp(run.ph[run.during(LAST_MINUTES)]) for run in runs]

    runs = {"smooth pump": _run("three-feeds", OURS), "50 steps": _run("quantised", OURS)}
    _compare(report, "quantised", "Actuator resolution", runs)
    check = Check("Last swing", "{:.3f} pH", 2.0 * ALPHA, above=True)
    report.claim("A coarse actuator sustains an oscillation", check, "A smooth pump", swings, *VARIED[:2])


def _dither(report: Report) -> None:
    def growth(choices: Choices = OURS) -> list[float]:
        runs = (_run("three-feeds", each) for each in (choices, choices._replace(alpha=0.0)))
        return [np.divide(*(run.watched[2, run.during(at, at + 5.0)].max() for at in (20.0, 15.0))) for run in runs]

    def moves(choices: Choices = OURS) -> list[float]:
        both = choices, choices._replace(alpha=1.0)  # which takes it to its limit, delta max
        return [_run("three-feeds", each).worst_error(LAST_MINUTES) for each in both]

    with report.figure("wind-up", "Wind-up of the covariance", "time, min", "trace of P", "pH") as axes:
        for alpha in (ALPHA, 0.0):
            run = _run("three-feeds", OURS._replace(alpha=alpha))
            axes[0].semilogy(run.minutes, run.watched[2], label=f"alpha {alpha:g}")
            axes[1].plot(run.minutes, run.ph, linewidth=1.0)
    check = Check("Growth of P in 5 steady minutes", "{:.2g} times", 10.0)
    report.claim("The dither prevents wind-up", check, "No dither", growth, *VARIED[:2])
    check = Check("Last error", "{:.3f} pH", ALPHA)
    report.claim("The dither moves pH by at most alpha", check, "It is sized for 1 pH", moves, *VARIED[:2])


def reproduce(report: Report) -> None:
    for part in (_feeds, _actuator, _dither):
        part(report)
