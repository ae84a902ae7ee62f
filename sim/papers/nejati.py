"""Nejati, Shahrokhi and Mehrabani: GLC1 against GLC2, with the paper's tuning."""

from collections.abc import Iterable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from phloop.firmware_py.laws import glc
from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.species import WEAK, Liquid, Weak
from phloop.inputs.units import ML
from phloop.kernels.chemistry import FIRST_WEAK, STRONG, solve_ph, titrant_share
from phloop.kernels.observer import Observer, fill_gradient
from phloop.kernels.record import Array
from phloop.sim.papers.claims import Check, Open
from phloop.sim.papers.experiment import Run, altered, curve_gaps, experiment, retuned
from phloop.sim.papers.report import Report
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario

STEADY_FLOW = 39.87 * ML
STEPS = {"+21.4 %": 1.214, "-21.4 %": 0.786}
UPSET = 5.0  # minutes
TOTALS = {"net strong ions": STRONG, "acetate": FIRST_WEAK, "ammonia": FIRST_WEAK + 1}
LOADS = {"c0-c1": "C0 to C1 (Figs. 5, 6)", "c0-c2": "C0 to C2 (Figs. 5, 6)", "unknown-acid": "Unknown acid (Fig. 9)"}
CHANGES = ("c0-c1", "c0-c2")
LAWS = ("glc1", "glc2")


class Choices(NamedTuple):
    """What the paper leaves open. The last three make controls."""

    variance: float = glc.FIRST_VARIANCE
    weak_share: float = 1.0  # of that variance, for the weak species
    reset: float = 0.1 * glc.RESET_PERIODS  # seconds
    observer_gain: float = 1.0
    adapting: bool = True
    feedback: bool = True
    noise: float = 1.0


OURS = Choices()
RLS = (
    Open("First covariance", OURS, "variance", (0.01, 1.0, 100.0)),
    Open("Its share for weak species", OURS, "weak_share", (0.01, 1.0)),
    Open("Its reset", OURS, "reset", (1.0, 10.0, 60.0), " s"),
)
GAIN = Open("K", OURS, "observer_gain", (0.017, 1.0), " times the printed")
FIXED = OURS._replace(adapting=False)


def _totals(state: Any, plant: Plant) -> list[float]:
    return [*(liquid[i] for liquid in (state.tank, plant.tank.bulk) for i in TOTALS.values()), state.tank_ph]


@cache
def _run(name: str, law: str, choices: Choices) -> Run:
    def prepare(state: Any) -> None:
        state.reset_variance[:] = choices.variance * choices.adapting
        state.reset_variance[1:] *= choices.weak_share
        state.identifier.rls.covariance[:] = np.diag(state.reset_variance)
        state.reset_periods = round(choices.reset / state.known.period)
        state.observer.gain[:] *= choices.observer_gain
        state.pi.gain *= choices.feedback

    scenario = load_scenario(f"nejati/{name}")
    scenario = altered(scenario, "plant", noise=choices.noise * scenario.plant.noise)
    return experiment(scenario, law, prepare=prepare, watch=_totals if law == "glc1" else lambda state, plant: ())


def _both(name: str) -> dict[str, Run]:
    return {law.upper(): _run(name, law, OURS) for law in LAWS}


def _step_v(factor: float, state: Any, plant: Plant) -> list[float]:
    """Opens the outer loop: with no gain, the PI's output v is its integral."""
    state.pi.gain = 0.0
    state.pi.integral = 7.0 / state.pi.reset_time * (factor if plant.time >= 60.0 else 1.0)
    return []


def _step_u(factor: float, minute: float) -> float:
    return STEADY_FLOW * (factor if minute >= 1.0 else 1.0)


def _open_loop(report: Report) -> None:
    scenario = altered(load_scenario("nejati/c0-c1"), "plant", duration=270.0)
    by_u = [experiment(scenario, open_loop=partial(_step_u, factor)) for factor in STEPS.values()]
    by_v = [experiment(scenario, watch=partial(_step_v, factor)) for factor in STEPS.values()]
    with report.figure("open-loop", "Open-loop steps (Fig. 4)", "time, min", "pH, step in u", "pH, step in v") as axes:
        for each, runs in zip(axes, (by_u, by_v), strict=True):
            for label, run in zip(STEPS, runs, strict=True):
                each.plot(run.minutes, run.ph, label=label)
    report.claim(
        "Steps in v act linearly",
        Check("Gap between steps up and down", "{:.2f} pH", 0.1),
        "Steps in the flow",
        lambda: [abs(up.ph[-1] + down.ph[-1] - 14.0) for up, down in (by_v, by_u)],
    )


def _mean_errors(law: str, choices: Choices, loads: Iterable[str] = LOADS) -> Array:
    return np.array([_run(name, law, choices).mean_error(UPSET) for name in loads])


def _loads(report: Report) -> None:
    def worst(law: str, choices: Choices = OURS) -> list[float]:
        return [_mean_errors(law, each).max() for each in (choices, FIXED._replace(feedback=False))]

    def against_glc1(loads: Iterable[str], choices: Choices = OURS) -> list[float]:
        return [
            np.max(_mean_errors("glc2", each, loads) / _mean_errors("glc1", choices, loads))
            for each in (choices, FIXED)
        ]

    def against_fixed(choices: Choices = OURS) -> list[float]:
        both = choices, OURS._replace(variance=1e-6)
        return [_mean_errors("glc2", each).sum() / _mean_errors("glc2", FIXED).sum() for each in both]

    for name, title in LOADS.items():
        report.responses(name, title, _both(name) | {"GLC2, not adapting": _run(name, "glc2", FIXED)})
    for law, varied in (("glc1", (*RLS, GAIN)), ("glc2", RLS)):
        says, check = f"{law.upper()} rejects the three loads", Check("Worst mean error", "{:.3f} pH", 0.1)
        report.claim(says, check, "No feedback", partial(worst, law), *varied)
    check = Check("Mean error over a fixed GLC2's", "{:.2f}", 0.9)
    report.claim("Adapting makes up for a change of feed", check, "A millionth of the covariance", against_fixed, *RLS)
    for case, loads in (("C0 to C1 and C2", CHANGES), ("an unknown acid", ("unknown-acid",))):
        says, check = f"GLC2 does better than GLC1 on {case}", Check("Ratio of mean errors", "{:.2f}", 1.0)
        report.claim(says, check, "GLC2 does not adapt", partial(against_glc1, loads), *RLS)


def _state_errors(run: Run) -> Array:
    """The largest at each time, in mM."""
    estimates, truths = np.split(1e3 * run.watched[:-1], 2)
    return np.abs(estimates - truths).max(axis=0)


def _observer(report: Report) -> None:
    for name in CHANGES:
        run, labels = _run(name, "glc1", OURS), (f"{total}, mM" for total in TOTALS)
        with report.figure(f"observer-{name}", f"GLC1's observer, {name} (Fig. 7)", "time, min", *labels) as axes:
            for each, estimate, truth in zip(axes, *np.split(1e3 * run.watched[:-1], 2), strict=True):
                each.plot(run.minutes, truth, label="true")
                each.plot(run.minutes, estimate, "--", label="estimate")
    runs = [_run("c0-c1", "glc1", each) for each in (OURS, OURS._replace(observer_gain=0.0))]
    times = [run.settling(0.0, UPSET, good=_state_errors(run) < 0.1) for run in runs]
    report.claim(
        "The observer's gain brings its states from zero to the true ones",
        Check("Time to 0.1 mM over the model's alone", "{:.2f}", 0.9),
        "Its gain is zero",
        lambda: [time / times[1] for time in times],
    )

    def output_error(choices: Choices = OURS) -> list[float]:
        both = ([_run(name, "glc1", each) for name in CHANGES] for each in (choices, FIXED))
        return [max(np.abs(run.watched[-1] - run.ph)[run.during(9.0)].max() for run in each) for each in both]

    check = Check("Its last error in pH", "{:.2f}", 0.1)
    report.claim(
        "After a load, the observer's output is right again", check, "It does not adapt", output_error, *RLS, GAIN
    )
    report.claim(
        "But its states are then wrong",
        Check("Largest error", "{:.2f} mM", 0.1, above=True),
        "Before the load",
        lambda: [_state_errors(runs[0])[runs[0].during(0.0, end)][-1] for end in (np.inf, UPSET)],
    )


def _shares(run: Run, ph: Array) -> Array:
    known = run.law.state.known
    return np.array([titrant_share(known.chemistry, run.law.state.feed, known.base_reagent, 1.0, each) for each in ph])


def _curves(report: Report) -> None:
    ph, near = np.linspace(3.0, 11.0, 81), np.linspace(6.0, 8.0, 21)
    with report.figure("curves", "Identified titration curves (Fig. 8)", "X", *(f"pH, {n}" for n in CHANGES)) as axes:
        for each, run in zip(axes, (_run(name, "glc2", OURS) for name in CHANGES), strict=True):
            each.plot(run.true_shares(ph), ph, label="true")
            each.plot(_shares(run, ph), ph, "--", label="identified")

    def gaps(name: str, choices: Choices = OURS) -> tuple[float, float]:
        run = _run(name, "glc2", choices)
        return curve_gaps(_shares(run, near), run.true_shares(near))

    for name in CHANGES:
        says = f"{LOADS[name].partition(' (')[0]}: the identified curve is close near the setpoint"
        check = Check("Error over its rise from pH 6 to 8", "{:.0%}", 0.25)
        report.claim(says, check, "A flat line", partial(gaps, name), *RLS)


def _gradient_volume(feed: Liquid) -> float:
    """Of the box that the rows of Eq. 21's gradient span at pH 7, scaled to unit length: zero if it is singular."""
    chemistry, (fed, base) = tabulate([feed, Liquid(strong=0.04)])
    tank, observer = fed + titrant_share(chemistry, fed, base, 1.0, 7.0) * (base - fed), Observer(order=3)
    fill_gradient(observer, chemistry, tank, fed, 0.04, solve_ph(chemistry, tank, 7.0))
    return float(abs(np.linalg.det(observer.gradient)) / np.prod(np.linalg.norm(observer.gradient, axis=1)))


def _virtual_state(report: Report) -> None:
    """Potassium is given a state of its own as a species that has one charge and no proton to lose."""
    weak = {WEAK["acetate"]: 6e-3, WEAK["ammonia"]: 2e-3}
    feeds = Liquid(strong=-4e-3, weak=weak), Liquid(strong=-6e-3, weak={Weak(1, ()): 2e-3} | weak)
    report.claim(
        "A virtual state cures the singular gain (case II)",
        Check("Scaled determinant", "{:.1g}", 1e-12, above=True),
        "A state for each strong ion",
        lambda: [_gradient_volume(feed) for feed in feeds],
    )


def _noise_and_setpoints(report: Report) -> None:
    def noisy(choices: Choices = OURS) -> list[float]:
        both = choices, OURS._replace(noise=10.0)
        return [max(_run("noise", law, each).mean_error(UPSET + 2.0) for law in LAWS) for each in both]

    report.responses("noise", "Noise of 0.1 pH (Fig. 10)", _both("noise"))
    check = Check("Settled error", "{:.3f} pH", 0.05)
    report.claim("Both handle noise of 0.1 pH", check, "Ten times the noise", noisy, *RLS)

    linear = altered(load_scenario("nejati/setpoints"), "control", law="pid")
    pi = experiment(retuned(linear, response="1 s", reset_time="10 s"))
    report.responses("setpoints", "Setpoint tracking (Fig. 11)", _both("setpoints") | {"PI, not linearised": pi})
    report.claim(
        "Both track setpoints",
        Check("Steps of 2 pH settle in", "{:.2f} min", 0.25),
        "The PI with no linearising law",
        lambda: [
            max(run.settling(at + 0.01, at + 2.0) for run in runs for at in (2.0, 4.0, 6.0, 8.0))
            for runs in (_both("setpoints").values(), [pi])
        ],
    )


def reproduce(report: Report) -> None:
    for part in (_open_loop, _loads, _observer, _virtual_state, _curves, _noise_and_setpoints):
        part(report)
