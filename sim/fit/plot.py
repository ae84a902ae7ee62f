"""The plot of a fitted titration."""

from pathlib import Path

import numpy as np

from phloop.inputs.units import ML
from phloop.sim.fit.fit import Fit
from phloop.sim.runs.plots import COLOURS, new_figure, save_figure


def plot_fit(title: str, fit: Fit, path: Path) -> None:
    figure, (curve, misfit, capacity) = new_figure(title, 3, height_ratios=[3, 1, 1.5])
    points, ideal = fit.points, fit.mixture.ideal()
    ph = np.linspace(points.ph.min(), points.ph.max(), 400)
    share = fit.irbf[0].amount(ph)
    curve.plot(points.volume / ML, points.ph, ".", color="black", markersize=4, label="measured", zorder=3)
    for mixture, style, label in ((fit.mixture, "-", "weak acids"), (ideal, "--", "as saved (ideal)")):
        volume, fitted = fit.curve(mixture)
        curve.plot(volume / ML, fitted, style, label=label)
        misfit.plot(points.volume / ML, fit.misfit_ph(mixture), ".", markersize=4)
        capacity.semilogy(ph, mixture.imbalance(ph)[1] * 1e3, style)
    curve.plot(points.sample * share / (1.0 - share) / ML, ph, ":", label="IRBF")
    if fit.slips:
        volumes, readings = [slip.volume / ML for slip in fit.slips], [slip.ph for slip in fit.slips]
        curve.plot(volumes, readings, "x", color=COLOURS[3], markeredgewidth=2, label="slips, left out")
    for end in fit.end_points:
        curve.axvline(end.volume / ML, color="0.6", linewidth=0.8)
        curve.annotate(f"{end.volume / ML:.4g} mL", (end.volume / ML, end.ph), (8, -4), textcoords="offset points")
    if fit.holds:
        capacity.axvspan(*fit.holds, color="0.92", zorder=0, label="where the saved curve holds")
    last = points.volume[-1] / ML
    curve.set(xlim=(-0.02 * last, 1.02 * last), ylim=(ph[0] - 0.5, ph[-1] + 0.5), ylabel="pH")
    misfit.set(xlim=curve.get_xlim(), xlabel="titrant, mL", ylabel="misfit, pH")
    capacity.set(xlabel="pH", ylabel="capacity, mM/pH")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)
