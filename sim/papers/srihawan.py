"""Srihawan and Panjapornpon: the optimising law against their PI."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from phloop.inputs.units import ML_PER_MIN
from phloop.sim.papers.claims import Check, Open
from phloop.sim.papers.experiment import Run, altered, experiment, retuned
from phloop.sim.papers.report import Report, plot_responses
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario

PUBLISHED, DEFAULT, PI, NO_EQ_13, SLOW_LEVEL = "published law", "our default", "PI", "no Eq. 13", "slow level"
FIRST_PULSE = 15.0  # minutes
HIDDEN = 1.0 - 10.0**0.7  # mM of net ions by which a pulse to pH 11.7 differs from pH 11
SETTLED = {7: (13.0, 15.0), 5: (25.0, 30.0)}  # the minutes in which each setpoint is judged
FAR_BETTER = Check("Mean error over the PI's", "{:.2f}", 0.5)


class Choices(NamedTuple):
    dead_time: float = 0.0
    noise: float = 0.002
    pulse: float = 5.0  # minutes


OURS = Choices()
RIG = (
    Open("Dead time", OURS, "dead_time", (0.0, 2.0, 5.0), " s"),
    Open("Noise", OURS, "noise", (0.0, 0.002, 0.01), " pH"),
)
PULSES = RIG[0], Open("Pulse", OURS, "pulse", (2.0, 5.0, 20.0), " min")


def _watch(state: Any, plant: Plant) -> list[float]:
    """The level in cm, and d in mM."""
    return [100.0 * plant.measure("level"), 1e3 * state.disturbance if "disturbance" in state.dtype.names else 0.0]


@cache
def _run(name: str, law: str, choices: Choices) -> Run:
    scenario = altered(load_scenario(f"srihawan/{name}"), "tank", dead_time=choices.dead_time)
    scenario = altered(scenario, "plant", noise=choices.noise)
    if "pulses" in name:  # two and a half, as in the scenario
        start, length = 60.0 * FIRST_PULSE, 60.0 * choices.pulse
        times = [{"at": start + number * length, "every": 2.0 * length} for number in range(2)]
        events = [event.model_copy(update=each) for event, each in zip(scenario.plant.events, times, strict=True)]
        scenario = altered(scenario, "plant", events=events, duration=start + 5.0 * length)
    if law == PI:
        return experiment(altered(scenario, "pumps", feed=None), "pid", watch=_watch)

    def prepare(state: Any) -> None:
        state.following *= law != NO_EQ_13

    slower = {"level_response": "240 s"} if law == SLOW_LEVEL else {}
    return experiment(retuned(scenario, published=law != DEFAULT, **slower), prepare=prepare, watch=_watch)


def _plot(report: Report, name: str, title: str, *laws: str) -> None:
    runs = {law: _run(name, law, OURS) for law in laws}
    with report.figure(name, title, "time, min", "pH", "acid, mL/min", "level, cm", "feed, L/min", columns=2) as axes:
        plot_responses(axes, runs)
        for run in runs.values():
            axes[2].plot(run.minutes, run.watched[0])
            axes[3].plot(run.minutes, run.feed / ML_PER_MIN / 1e3)


def _setpoints(report: Report) -> None:
    def level_first(choices: Choices = OURS) -> list[float]:
        runs = (_run("start-up", law, choices) for law in (PUBLISHED, SLOW_LEVEL))
        near = ((run, np.abs(run.watched[0] - 30.0) < 0.3, np.abs(run.ph - 7.0) < 0.5) for run in runs)
        return [run.settling(0.0, good=level) / run.minutes[np.argmax(ph)] for run, level, ph in near]

    def errors(setpoint: int, choices: Choices = OURS) -> list[float]:
        runs = _run("setpoint-step", PUBLISHED, choices), _run("setpoint-step", PI, choices)
        return [run.worst_error(*SETTLED[setpoint]) for run in runs]

    def worst(choices: Choices = OURS) -> list[float]:
        return list(np.max([errors(setpoint, choices) for setpoint in SETTLED], axis=0))

    def swings(setpoint: int, choices: Choices = OURS) -> list[float]:
        runs = (_run("setpoint-step", law, choices) for law in (PI, PUBLISHED))
        return [np.ptp(run.ph[run.during(*SETTLED[setpoint])]) for run in runs]

    _plot(report, "start-up", "Start-up (Figs. 4, 5)", PUBLISHED, DEFAULT)
    check = Check("Ratio of their times", "{:.2f}", 1.0)
    report.claim("From pH 11.6 and 20 cm, the level arrives before the pH", check, "Beta 1 is 240 s", level_first, *RIG)
    _plot(report, "setpoint-step", "pH 7, then pH 5 (Fig. 6)", PUBLISHED, PI)
    report.claim("It settles at pH 7 and at pH 5", Check("Worst error", "{:.2f} pH", 0.1), "The PI", worst, *RIG)
    for setpoint in SETTLED:
        says, check = f"The PI oscillates greatly at pH {setpoint}", Check("Swing", "{:.2f} pH", 1.0, above=True)
        report.claim(says, check, "The optimising law", partial(swings, setpoint), *RIG)


def _against_pi(cases: list[tuple[str, str]], choices: Choices = OURS) -> list[float]:
    pi = _run("feed-pulses", PI, choices).mean_error(FIRST_PULSE)
    return [_run(name, law, choices).mean_error(FIRST_PULSE) / pi for name, law in cases]


def _pulses(report: Report) -> None:
    seen, unseen = "feed-pulses", "unmeasured-pulses"
    _plot(report, seen, "Feed pulses between pH 11 and 11.7 (Figs. 7, 8)", PUBLISHED, PI)
    _plot(report, unseen, "The same pulses, with no probe on the inlet", PUBLISHED, PI, DEFAULT)
    for says, control, cases in (
        ("With the inlet probe, it rejects feed pulses", "No inlet probe", [(seen, PUBLISHED), (unseen, PUBLISHED)]),
        ("It rejects pulses that are not measured", "No Eq. 13", [(unseen, PUBLISHED), (unseen, NO_EQ_13)]),
        ("Our default rejects unmeasured pulses", "The published law", [(unseen, DEFAULT), (unseen, PUBLISHED)]),
    ):
        report.claim(says, FAR_BETTER, control, partial(_against_pi, cases), *PULSES, ours=cases[0][1] == DEFAULT)

    lasting = OURS._replace(pulse=20.0)
    end = FIRST_PULSE + lasting.pulse
    report.claim(
        "Eq. 13 removes the offset of an unmeasured change",
        Check("Error after 20 min", "{:.3f} pH", 0.1),
        "No Eq. 13",
        lambda: [_run(unseen, law, lasting).worst_error(end - 1.0, end) for law in (PUBLISHED, NO_EQ_13)],
    )
    runs = [_run(name, PUBLISHED, lasting) for name in (unseen, seen)]
    report.claim(
        "Problem 8 estimates the unmeasured disturbance",
        Check("Error of d", "{:.0%}", 0.2),
        "The inlet probe leaves it nothing to find",
        lambda: [abs(run.watched[1, run.during(end - 1.0, end)].mean() / HIDDEN - 1.0) for run in runs],
    )


def reproduce(report: Report) -> None:
    _setpoints(report)
    _pulses(report)
