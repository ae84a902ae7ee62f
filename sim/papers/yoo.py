"""Yoo, Lee and Yang: the filter in open loop under a PRBS, as in the paper, and then in closed loop."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from phloop.inputs.units import ML
from phloop.kernels.chemistry import FIRST_WEAK, STRONG, solve_ph
from phloop.kernels.excitation import Excitation, prbs
from phloop.kernels.invariants import WA1, WA4, WB2, WB4
from phloop.kernels.record import Array
from phloop.sim.papers.claims import Check, Open
from phloop.sim.papers.experiment import Run, experiment, retuned
from phloop.sim.papers.report import Report
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario

BASE_FLOW = 8.5 * ML
FEED, BASE, BUFFER = range(3)  # the plant's streams
CLOSE = 0.1  # an estimate within this share of the truth has converged
FEED_FALLS, BUFFER_FALLS = 15.0, 12.0  # minutes


class Choices(NamedTuple):
    """What the paper leaves open. With states that are held, it is a control."""

    drift: float = 1.0  # times our Q
    hold: float = 30.0  # seconds for each bit of the PRBS
    held: tuple[int, ...] = ()  # states that no reading corrects


OURS = Choices()
BLIND = OURS._replace(held=(WA4, WB4, WA1, WB2))
VARIED = (
    Open("Q", OURS, "drift", (0.1, 1.0, 10.0), " times ours"),
    Open("PRBS bit", OURS, "hold", (15.0, 30.0, 60.0), " s"),
)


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
    report.claim(
        "Above pH 6, 8 mM of buffer gives nearly the curve of 10 mM",
        Check("Mean gap", "{:.2f} pH", 0.2),
        "No buffer",
        lambda: [np.abs(curves[mm] - curves[10])[curves[10] > 6.0].mean() for mm in (8, 0)],
    )
    tanks = [steady_tank(BASE_FLOW, buffer)[0] for buffer in (0.01, 0.0)]
    report.claim(
        "Table 1's flows give its Wa4 and Wb4",
        Check("Larger error", "{:.0%}", 0.05),
        "No buffer",
        lambda: [np.abs(tank[[STRONG, FIRST_WEAK]] / (4.5e-4, 5.5e-4) - 1.0).max() for tank in tanks],
    )


def _invariants(state: Any, plant: Plant) -> list[float]:
    tank, feed, buffer = plant.tank.bulk, plant.liquids[FEED], plant.liquids[BUFFER]
    return [*state.model.kalman.state, -tank[STRONG], tank[FIRST_WEAK], -feed[STRONG], buffer[FIRST_WEAK]]


def _prepare(choices: Choices, state: Any) -> None:
    kalman, held = state.model.kalman, list(choices.held)
    kalman.drift[:] *= choices.drift
    kalman.drift[held] = kalman.covariance[held, :] = kalman.covariance[:, held] = 0.0


@cache
def _run(name: str, choices: Choices) -> Run:
    def prepare(state: Any) -> None:
        _prepare(choices, state)
        if name == "start":  # the scenario has the parameters 30 % off; the states are not set by the first reading
            totals, state.expected_ph = steady_tank(BASE_FLOW)
            state.model.kalman.state[[WA4, WB4]] = -1.3 * totals[STRONG], 0.7 * totals[FIRST_WEAK]

    scenario = load_scenario(f"yoo/{name}")
    signal = Excitation(register=1, hold=round(choices.hold / scenario.rig.control.period))
    return experiment(scenario, prepare=prepare, watch=_invariants, open_loop=lambda _: BASE_FLOW + ML * prbs(signal))


def _errors(run: Run) -> Array:
    estimates, truths = np.split(run.watched, 2)
    return np.abs(estimates - truths) / np.abs(truths)


def _converges(run: Run, state: int, start: float = 0.0) -> float:
    return run.settling(start, good=_errors(run)[state] < CLOSE)


def _plot(report: Report, name: str, title: str) -> None:
    run, labels = _run(name, OURS), ("pH", "base, mL/s", "Wa4, mM", "Wb4, mM", "Wa1, mM", "Wb2, mM")
    with report.figure(name, title, "time, min", *labels, columns=2) as axes:
        axes[0].plot(run.minutes, run.ph)
        axes[1].plot(run.minutes, run.dose / ML)
        for each, estimate, truth in zip(axes[2:], *np.split(run.watched, 2), strict=True):
            each.plot(run.minutes, 1e3 * truth, label="true")
            each.plot(run.minutes, 1e3 * estimate, "--", label="estimate")


def _start(report: Report) -> None:
    def final(choices: Choices = OURS) -> list[float]:
        runs = _run("start", choices), _run("start", BLIND)
        return [_errors(run)[[WA1, WB2]][:, run.during(25.0)].mean(axis=1).max() for run in runs]

    def lead(choices: Choices = OURS) -> list[float]:
        runs = _run("start", choices), _run("start", BLIND)
        return [np.divide(*_errors(run)[[WA1, WB2]][:, run.during(0.0, 5.0)].mean(axis=1)) for run in runs]

    _plot(report, "start", "A start 30 % off (Fig. 4)")
    check = Check("Worse of Wa1 and Wb2 after 25 min", "{:.1%}", CLOSE)
    report.claim("The estimates converge from 30 % off", check, "The filter's gain is zero", final, *VARIED)
    check = Check("Ratio of their errors in the first 5 min", "{:.2f}", 0.5)
    report.claim("Wa1 converges faster than Wb2", check, "The filter's gain is zero", lead, *VARIED)


def _falls(report: Report) -> None:
    def minutes(name: str, state: int, start: float, choices: Choices = OURS) -> list[float]:
        return [_converges(_run(name, each), state, start) for each in (choices, OURS._replace(held=(state,)))]

    def buffer_error(choices: Choices = OURS) -> list[float]:
        runs = _run("feed-drop", choices), _run("feed-drop", OURS._replace(held=(WA1,)))
        return [_errors(run)[WB2, run.during(FEED_FALLS)].mean() for run in runs]

    _plot(report, "feed-drop", "The feed falls by 30 % (Fig. 6)")
    held, check = "It is not corrected", Check("Time to 10 %", "{:.1f} min", 5.0)
    report.claim("Wa1 tracks a fall of 30 %", check, held, partial(minutes, "feed-drop", WA1, FEED_FALLS), *VARIED)
    bias = Check("Its mean error", "{:.0%}", 0.2)
    report.claim("Meanwhile Wb2 is at most a little biased", bias, "Wa1 is not corrected", buffer_error, *VARIED)
    _plot(report, "buffer-drop", "The buffer falls by 70 % (Fig. 8)")
    measure = partial(minutes, "buffer-drop", WB2, BUFFER_FALLS)
    report.claim("Wb2 tracks a fall of 70 %, if slowly", check._replace(limit=15.0), held, measure, *VARIED)


def _closed_loop(report: Report) -> None:
    def runs(choices: Choices) -> dict[str, Run]:
        scenarios = {name: load_scenario(f"yoo/{name}") for name in ("feed-drop", "buffer-drop")}
        prepare = partial(_prepare, choices)
        return {name: experiment(retuned(each, prbs="0 mL/s"), prepare=prepare) for name, each in scenarios.items()}

    def errors(choices: Choices = OURS) -> list[float]:
        return [max(run.worst_error(25.0) for run in runs(each).values()) for each in (choices, BLIND)]

    report.responses("closed-loop", "A linearising law on the estimates (not in the paper)", runs(OURS))
    check = Check("Error after either fall", "{:.3f} pH", 0.1)
    report.claim("The estimates can serve state feedback", check, "The filter's gain is zero", errors, VARIED[0])


def reproduce(report: Report) -> None:
    for part in (_titration_curves, _start, _falls, _closed_loop):
        part(report)
