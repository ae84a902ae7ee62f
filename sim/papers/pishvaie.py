"""Pishvaie and Shahrokhi: offline fits of Examples 1 to 3, and the three experiments in simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from phloop.firmware_py.control.controller import build_law
from phloop.firmware_py.laws.irbf import IrbfLaw
from phloop.firmware_py.laws.irbf_curve import IrbfCurve
from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.species import WEAK, Liquid, Weak
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.chemistry import titrant_share
from phloop.kernels.law import Now
from phloop.kernels.rbf import FORMS
from phloop.kernels.record import Array
from phloop.kernels.rls import MAX_TERMS
from phloop.sim.papers.claims import Check, Open
from phloop.sim.papers.experiment import Run, altered, curve_gaps, experiment, retuned
from phloop.sim.papers.report import Report
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import BUILT_IN, load_scenario

TRAINING_PH = np.linspace(4.0, 10.0, 31)
WIDE_CENTRES = tuple(float(centre) for centre in range(2, 13))  # Table 2 has eleven
LIME_TABLE = BUILT_IN / "pishvaie" / "lime.csv"
GOOD_FIT = Check("RMS misfit over the range", "{:.1%}", 0.05)
CLOSE = Check("Error over its rise there", "{:.0%}", 0.25)
NO_NODES = "No nodes"
WHOLE_PH = np.linspace(4.0, 11.5, 151)
LOAD_CHANGES = 20.0  # minutes


class Choices(NamedTuple):
    first_weights: float = 0.0  # times those of the feed that the rig file gives
    noise: float = 0.005
    forgetting: float = 1.0
    variance: float = 1e6  # in open loop, which makes it plain least squares; 20 is printed for closed loop


OURS = Choices()
NOISE = Open("Noise", OURS, "noise", (0.0, 0.005, 0.02), " pH")
FORGETTING = Open("Forgetting", OURS, "forgetting", (0.95, 0.99, 1.0))
VARIANCE = Open("First covariance", OURS, "variance", (20.0, 1e3, 1e6))
FIRST_WEIGHTS = Open("First weights", OURS, "first_weights", (0.0, 1.0), " times the nominal")


def share_curve(acids: Mapping[Weak, float], ph: Array) -> Array:
    """X of Eq. 2b, for a base of 0.03 N."""
    chemistry, (feed, base) = tabulate([Liquid(weak=dict(acids)), Liquid(strong=0.03)])
    return np.array([titrant_share(chemistry, feed, base, 1.0, each) for each in ph])


def monoprotic_slope(total: float, *pkas: float) -> Array:
    acids = {Weak(0, (pka,)): total for pka in pkas}
    return (share_curve(acids, TRAINING_PH + 1e-5) - share_curve(acids, TRAINING_PH - 1e-5)) / 2e-5


def _misfit(fitted: Array, true: Array) -> float:
    """The root mean square, as a share of the range."""
    return float(np.sqrt(np.mean((fitted - true) ** 2)) / np.ptp(true))


def _weight_gaps(slopes: Array, centres: Sequence[float], printed: Sequence[float]) -> list[float]:
    curves = (IrbfCurve(np.add(centres, shift).tolist()).fit_slope(TRAINING_PH, slopes) for shift in (0.0, 0.5))
    return [np.abs(np.subtract(curve.weights[1:], printed)).max() for curve in curves]


def _few_nodes(report: Report) -> None:
    cases = (8, 0.006, (6.0,), (0.0024, 0.0883)), (9, 0.06, (5.0, 6.0), (-0.0131, 0.2069, 0.2216))
    with report.figure("example-1", "Example 1 (Figs. 3, 4)", "pH", "X', 6 mM", "X', 60 mM") as axes:
        for each, (equation, total, centres, printed) in zip(axes, cases, strict=True):
            slopes = monoprotic_slope(total, 6.0)
            each.plot(TRAINING_PH, slopes, ".", label="true")
            curve = IrbfCurve(centres).fit_slope(TRAINING_PH, slopes)
            each.plot(TRAINING_PH, curve.slope(TRAINING_PH), label=f"Eq. {equation}")
            report.claim(
                f"Eq. {equation} has the weights {', '.join(map(str, printed))}",
                Check("Largest gap", "{:.4f}", 5e-4),
                "Centres 0.5 pH higher",
                partial(_weight_gaps, slopes, centres, printed),
            )


def _universal(report: Report) -> None:
    cases = {f"X', Example 1, {1e3 * total:g} mM": monoprotic_slope(total, 6.0) for total in (0.006, 0.06)}
    cases |= {f"X', Example 2, {1e3 * total:g} mM": monoprotic_slope(total, 5, 6, 7, 8, 9) for total in (1e-3, 1e-2)}
    with report.figure("universal", "Seven nodes (Figs. 5, 6)", "pH", *cases, columns=2) as axes:
        for each, slopes in zip(axes, cases.values(), strict=True):
            each.plot(TRAINING_PH, slopes, ".", label="true")
            for form in FORMS:
                each.plot(
                    TRAINING_PH, IrbfCurve(form=form).fit_slope(TRAINING_PH, slopes).slope(TRAINING_PH), label=form
                )

    def fits(*blanks: IrbfCurve) -> list[tuple[IrbfCurve, Array]]:
        return [(blank.fit_slope(TRAINING_PH, slopes), slopes) for blank in blanks for slopes in cases.values()]

    both, gaussian, bare = fits(*(IrbfCurve(form=form) for form in FORMS)), fits(IrbfCurve()), fits(IrbfCurve(()))
    report.claim(
        "Both forms fit Examples 1 and 2",
        GOOD_FIT,
        NO_NODES,
        lambda: [max(_misfit(curve.slope(TRAINING_PH), true) for curve, true in each) for each in (both, bare)],
    )
    report.claim(
        "Eq. 10's weights add up to the peak's height",
        Check("Worst gap", "{:.0%}", 0.2),
        NO_NODES,
        lambda: [max(abs(sum(fit.weights[1:]) / true.max() - 1.0) for fit, true in each) for each in (gaussian, bare)],
    )


def _example_3_misfits(ph: Array, shares: Array) -> list[float]:
    worst = max(_misfit(IrbfCurve(WIDE_CENTRES, form).fit(ph, shares).amount(ph), shares) for form in FORMS)
    return [worst, _misfit(IrbfCurve(()).fit(ph, shares).amount(ph), shares)]


def _phosphoric(report: Report) -> None:
    ph = np.linspace(2.2, 11.8, 49)
    lime_share, lime_ph = np.loadtxt(LIME_TABLE, delimiter=",", unpack=True)
    curves = {"NaOH": share_curve({WEAK["phosphate"]: 0.01}, ph), "Ca(OH)2": np.interp(ph, lime_ph, lime_share)}
    with report.figure("example-3", "Phosphoric acid (Figs. 8, 9)", "X", *(f"pH, {name}" for name in curves)) as axes:
        for each, (name, shares) in zip(axes, curves.items(), strict=True):
            each.plot(shares, ph, ".", label="true")
            for form in FORMS:
                each.plot(IrbfCurve(WIDE_CENTRES, form).fit(ph, shares).amount(ph), ph, label=form)
            check = GOOD_FIT._replace(limit=0.02)  # a straight line comes near 5 % on these
            report.claim(f"It fits Example 3 with {name}", check, NO_NODES, partial(_example_3_misfits, ph, shares))


def _two_steps(minute: float) -> float:
    return (50.0 if minute < 10.0 else 30.0 if minute < 60.0 else 53.0) * ML_PER_MIN


def _no_trim(state: Any) -> None:
    state.watch.trimming = False


@cache
def _identified(name: str, choices: Choices) -> Run:
    """As in the paper: plain RLS looks on, while two steps or SAE on the nominal curve drive the pump."""
    scenario = retuned(load_scenario(f"pishvaie/{name}"), published=True, forgetting=choices.forgetting)
    scenario = altered(scenario, "plant", noise=choices.noise)
    law, rig, is_open = build_law(scenario.rig), scenario.rig, scenario.rig.feed is None
    identifier, doses, start = law.state.identifier, [0.0], 0.0 if is_open else LOAD_CHANGES
    identifier.rls.estimate[:] *= choices.first_weights
    if is_open:
        identifier.rls.covariance[:] = choices.variance * np.eye(MAX_TERMS)

    def look_on(state: Any, plant: Plant) -> list[float]:
        if plant.time >= 60.0 * start:
            law.step(law.state, Now(plant.measure("probe"), rig.control.setpoint, doses[-1], rig.tank.flow))
        doses.append(plant.pump_flows["base"])
        return [identifier.target - identifier.rls.regressor @ identifier.rls.estimate, plant.time >= 60.0 * start]

    if is_open:
        return replace(experiment(scenario, watch=look_on, open_loop=_two_steps), law=law)
    sae = retuned(altered(scenario, "control", law="sae"), response="60 s")  # calm enough for the weakest feed
    return replace(experiment(sae, prepare=_no_trim, watch=look_on), law=law)


def _visited(run: Run) -> Array:
    ph = run.ph[run.watched[1] > 0.0]
    return np.linspace(ph.min(), ph.max(), 50)


def _found(run: Run, ph: Array) -> Array:
    return cast(IrbfLaw, run.law).curve().amount(ph)


def _gaps(name: str, choices: Choices = OURS) -> tuple[float, float]:
    run = _identified(name, choices)
    return curve_gaps(_found(run, _visited(run)), run.true_shares(_visited(run)))


def _plot(report: Report, name: str, title: str, run: Run) -> None:
    true = run.true_shares(WHOLE_PH)
    with report.figure(name, title, "", "base, mL/min", "pH", "identification error", "X", columns=2) as axes:
        for each, values in zip(axes, (run.dose / ML_PER_MIN, run.ph, run.watched[0]), strict=False):
            each.plot(run.minutes, values)
            each.set_xlabel("time, min")
        axes[3].axvspan(*_visited(run)[[0, -1]], color="0.9", label="visited")
        axes[3].plot(WHOLE_PH, true, label="true")
        axes[3].plot(WHOLE_PH, _found(run, WHOLE_PH), "--", label="IRBF")
        axes[3].set(xlabel="pH", ylim=(-0.1, true.max() + 0.2))


def _online(report: Report) -> None:
    def beyond(choices: Choices = OURS) -> list[float]:
        run = _identified("unknown-feed", choices)
        true, outside = run.true_shares(TRAINING_PH), np.clip(TRAINING_PH, *_visited(run)[[0, -1]]) != TRAINING_PH
        fits = _found(run, TRAINING_PH), IrbfCurve().fit(TRAINING_PH, true).amount(TRAINING_PH)
        return [np.abs(fit - true)[outside].max() / np.ptp(true) for fit in fits]

    _plot(report, "open-loop", "Open-loop identification (Fig. 11)", _identified("unknown-feed", OURS))
    report.claim(
        "In open loop it fits the pH visited", CLOSE, "A flat line", partial(_gaps, "unknown-feed"), NOISE, VARIANCE
    )
    check = Check("Error over its rise from pH 4 to 10", "{:.0%}", CLOSE.limit, above=True)
    report.claim("It extrapolates poorly", check, "Trained on all of that range", beyond, NOISE, VARIANCE)
    for name, figures in (("decreasing", "12, 14"), ("increasing", "13, 15")):
        _plot(report, name, f"Closed loop, {name} load (Figs. {figures})", _identified(name, OURS))
        says = f"In closed loop it fits the pH visited, {name} load"
        report.claim(says, CLOSE, "A flat line", partial(_gaps, name), NOISE, FIRST_WEIGHTS, FORGETTING)


def reproduce(report: Report) -> None:
    for part in (_few_nodes, _universal, _phosphoric, _online):
        part(report)
