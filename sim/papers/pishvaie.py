"""Pishvaie and Shahrokhi: offline fits of Examples 1 to 3, and the three experiments in simulation."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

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
from phloop.sim.papers.experiment import Run, experiment, retuned
from phloop.sim.papers.report import Report
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import BUILT_IN, load_scenario

TRAINING_PH = np.linspace(4.0, 10.0, 31)
WIDE_CENTRES = tuple(float(centre) for centre in range(2, 13))  # Table 2 has eleven
LIME_TABLE = BUILT_IN / "pishvaie" / "lime.csv"
GOOD_FIT = 0.05  # of the range of what is fitted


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


def _few_nodes(report: Report) -> None:
    cases = (8, 0.006, (6.0,), (0.0024, 0.0883)), (9, 0.06, (5.0, 6.0), (-0.0131, 0.2069, 0.2216))
    with report.figure("example-1", "Example 1 (Figs. 3, 4)", "pH", "X', 6 mM", "X', 60 mM") as axes:
        for each, (equation, total, centres, printed) in zip(axes, cases, strict=True):
            slopes = monoprotic_slope(total, 6.0)
            curve = IrbfCurve(centres).fit_slope(TRAINING_PH, slopes)
            each.plot(TRAINING_PH, slopes, ".", label="true")
            each.plot(TRAINING_PH, curve.slope(TRAINING_PH), label=f"Eq. {equation}")
            found = ", ".join(f"{weight:.4f}" for weight in curve.weights[1:])
            close = np.allclose(curve.weights[1:], printed, atol=5e-4)
            report.claim(f"Eq. {equation} has the weights {', '.join(map(str, printed))}", found, close)


def _universal(report: Report) -> None:
    cases = {f"X', Example 1, {1e3 * total:g} mM": monoprotic_slope(total, 6.0) for total in (0.006, 0.06)}
    cases |= {f"X', Example 2, {1e3 * total:g} mM": monoprotic_slope(total, 5, 6, 7, 8, 9) for total in (1e-3, 1e-2)}
    worst, sums = dict.fromkeys(FORMS, 0.0), []
    with report.figure("universal", "Seven nodes (Figs. 5, 6)", "pH", *cases, columns=2) as axes:
        for each, slopes in zip(axes, cases.values(), strict=True):
            each.plot(TRAINING_PH, slopes, ".", label="true")
            for form in FORMS:
                curve = IrbfCurve(form=form).fit_slope(TRAINING_PH, slopes)
                each.plot(TRAINING_PH, curve.slope(TRAINING_PH), label=form)
                worst[form] = max(worst[form], _misfit(curve.slope(TRAINING_PH), slopes))
                sums += [sum(curve.weights[1:]) / slopes.max()] if form == "erf" else []
    measured = ", ".join(f"{form} {misfit:.1%}" for form, misfit in worst.items())
    report.claim("Both forms fit Examples 1 and 2", f"worst misfit: {measured}", max(worst.values()) < GOOD_FIT)
    measured = f"{min(sums):.2f} to {max(sums):.2f} times the peak"
    report.claim("Eq. 10's weights add up to the peak's height", measured, np.allclose(sums, 1.0, atol=0.2))


def _phosphoric(report: Report) -> None:
    ph = np.linspace(2.2, 11.8, 49)
    lime_share, lime_ph = np.loadtxt(LIME_TABLE, delimiter=",", unpack=True)
    curves = {"NaOH": share_curve({WEAK["phosphate"]: 0.01}, ph), "Ca(OH)2": np.interp(ph, lime_ph, lime_share)}
    with report.figure("example-3", "Phosphoric acid (Figs. 8, 9)", "X", *(f"pH, {name}" for name in curves)) as axes:
        for each, (name, shares) in zip(axes, curves.items(), strict=True):
            each.plot(shares, ph, ".", label="true")
            fits = {form: IrbfCurve(WIDE_CENTRES, form).fit(ph, shares).amount(ph) for form in FORMS}
            for form, fit in fits.items():
                each.plot(fit, ph, label=form)
            worst = max(_misfit(fit, shares) for fit in fits.values())
            report.claim(f"It fits Example 3 with {name}", f"misfit {worst:.1%}", worst < GOOD_FIT)


def _online(report: Report, name: str, title: str, run: Run, start: float) -> tuple[float, float]:
    """The largest error of X over the pH visited from `start` on, and elsewhere from pH 4 to 10."""
    visited, ph = run.ph[run.during(start)], np.linspace(4.0, 11.5, 151)
    true = run.true_shares(ph)
    found, inside = cast(IrbfLaw, run.law).curve().amount(ph), (ph >= visited.min()) & (ph <= visited.max())
    with report.figure(name, title, "", "base, mL/min", "pH", "identification error", "X", columns=2) as axes:
        for each, values in zip(axes, (run.dose / ML_PER_MIN, run.ph, run.watched[0]), strict=False):
            each.plot(run.minutes, values)
            each.set_xlabel("time, min")
        axes[3].axvspan(visited.min(), visited.max(), color="0.9", label="visited")
        axes[3].plot(ph, true, label="true")
        axes[3].plot(ph, found, "--", label="IRBF")
        axes[3].set(xlabel="pH", ylim=(-0.1, true.max() + 0.2))
    errors = np.abs(found - true)
    return float(errors[inside].max()), float(errors[~inside & (ph <= 10.0)].max())


def _identified(name: str, start: float, **driving: Any) -> Run:
    """As in the paper: plain RLS looks on from `start`, while steps or SAE on the nominal curve drive the pump."""
    scenario = retuned(load_scenario(f"pishvaie/{name}"), published=True, forgetting=1.0)
    law, rig = build_law(scenario.rig), scenario.rig
    identifier = law.state.identifier

    def look_on(state: Any, plant: Plant) -> list[float]:
        if plant.time >= 60.0 * start:
            law.step(law.state, Now(plant.measure("probe"), rig.control.setpoint, doses[-1], rig.tank.flow))
        doses.append(plant.pump_flows["base"])
        return [identifier.target - identifier.rls.regressor @ identifier.rls.estimate]  # Eq. 18

    doses = [0.0]
    return replace(experiment(scenario, watch=look_on, **driving), law=law)


def _two_steps(minute: float) -> float:
    return (50.0 if minute < 10.0 else 30.0 if minute < 60.0 else 53.0) * ML_PER_MIN


def reproduce(report: Report) -> None:
    _few_nodes(report)
    _universal(report)
    _phosphoric(report)
    run = _identified("unknown-feed", 0.0, open_loop=_two_steps)
    inside, outside = _online(report, "open-loop", "Open-loop identification (Fig. 11)", run, 0.0)
    report.claim(
        "In open loop it fits the visited range, and extrapolates poorly",
        f"X is off by up to {inside:.3f} inside it, {outside:.3f} outside",
        inside < 0.01 and outside > 3.0 * inside,
    )
    for name, figures in (("decreasing", "12, 14"), ("increasing", "13, 15")):
        run = _identified(name, 20.0, law_name="sae")
        inside, _ = _online(report, name, f"Closed loop, {name} load (Figs. {figures})", run, 20.0)
        measured = f"X is off by up to {inside:.3f}"
        report.claim(f"In closed loop it fits the visited range, {name} load", measured, inside < 0.01)
