"""Srihawan and Panjapornpon: the optimising law against their PI."""

from dataclasses import replace
from typing import Any

import numpy as np

from phloop.inputs.units import ML_PER_MIN
from phloop.sim.papers.experiment import Run, experiment
from phloop.sim.papers.report import Report, minutes, plot_responses
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import Scenario, load_scenario


def _level(state: Any, plant: Plant) -> list[float]:
    return [100.0 * plant.measure("level")]


def _without_feed_pump(scenario: Scenario) -> Scenario:
    pumps = scenario.rig.pumps.model_copy(update={"feed": None})
    return replace(scenario, rig=scenario.rig.model_copy(update={"pumps": pumps}))


def _compare(report: Report, name: str, title: str) -> tuple[Run, Run]:
    scenario = load_scenario(f"srihawan/{name}")
    runs = {
        "optimising law": experiment(scenario, watch=_level),
        "PI": experiment(_without_feed_pump(scenario), "pid", watch=_level),
    }
    with report.figure(name, title, "time, min", "pH", "acid, mL/min", "level, cm", "feed, L/min", columns=2) as axes:
        plot_responses(axes, runs)
        for run in runs.values():
            axes[2].plot(run.minutes, run.watched[0])
            axes[3].plot(run.minutes, run.feed / ML_PER_MIN / 1e3)
    return runs["optimising law"], runs["PI"]


def _swing(run: Run, start: float, end: float = np.inf) -> float:
    return float(np.ptp(run.ph[run.during(start, end)]))


def _disturbance(report: Report) -> None:
    """Without its inlet probe's news, a pulse of the feed is a true unmeasured disturbance."""
    scenario = load_scenario("srihawan/feed-pulses")
    sensors = scenario.rig.sensors.model_copy(update={"inlet": None})
    rig = scenario.rig.model_copy(update={"sensors": sensors, "feed": {"NaOH": "1 mM"}})
    run = experiment(replace(scenario, rig=rig), watch=lambda state, plant: [state.disturbance])
    found = 1e3 * run.watched[0, run.during(19.0, 20.0)].mean()
    true = 1.0 - 10.0**0.7
    measured = f"d is {found:.2f} mM when {true:.2f} mM is there; the error dynamics remove the offset"
    report.claim("Problem 8 estimates the unmeasured disturbance", measured, abs(found / true - 1.0) < 0.2)


def reproduce(report: Report) -> None:
    law, _ = _compare(report, "start-up", "Start-up (Figs. 4, 5)")
    ph, level = law.settling(0.0), law.settling(0.0, good=np.abs(law.watched[0] - 30.0) < 0.3)
    measured = f"level in {minutes(level)}, pH in {minutes(ph)}"
    report.claim("From pH 11.6 and 20 cm both settle, the level first", measured, level < ph < np.inf)

    law, pi = _compare(report, "setpoint-step", "pH 7, then pH 5 (Fig. 6)")
    for setpoint, start, end in ((7, 13.0, 15.0), (5, 25.0, 30.0)):
        report.claim(
            f"At pH {setpoint} the optimising law settles where the PI oscillates",
            f"it is within {law.worst_error(start, end):.3f} pH; the PI swings by {_swing(pi, start, end):.2f} pH",
            law.worst_error(start, end) < 0.1 and _swing(pi, start, end) > 0.2,
        )
    law, pi = _compare(report, "feed-pulses", "Feed pulses between pH 11 and 11.7 (Figs. 7, 8)")
    ours, theirs = law.mean_error(15.0), pi.mean_error(15.0)
    measured = f"mean error {ours:.2f} and {theirs:.2f} pH"
    report.claim("Under feed pulses it holds pH 5 far better than the PI", measured, ours < 0.5 * theirs)
    _disturbance(report)
