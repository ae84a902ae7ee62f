"""Pishvaie and Shahrokhi's curve for a fitted titration: the titrant's share of the volume, against pH."""

import numpy as np
from scipy.optimize import nnls

from phloop.firmware_py.laws.irbf_curve import IrbfCurve
from phloop.kernels.record import Array
from phloop.sim.fit.acids import PH_ERROR, Misfit, Mixture, Reagent
from phloop.sim.fit.titration import Titration

SPACING = 0.5  # pH between centres; bells of one sign need to overlap more than the paper's
GAP = 0.25  # pH; further than this from any point, the fitted acids say where the curve goes


def _shares(points: Titration, mixture: Mixture) -> tuple[Array, Array]:
    """Each point's share, and what a unit of misfit is worth in it."""
    misfit = Misfit(points)
    errors = misfit.error(mixture) / np.abs(misfit.titrant.imbalance(mixture)[0]) / (1.0 + misfit.ratio) ** 2
    return misfit.ratio / (1.0 + misfit.ratio), errors


def fit_irbf(points: Titration, mixture: Mixture) -> tuple[IrbfCurve, float]:
    """The curve, and its RMS misfit in pH. All weights of its slope have one sign, so it never turns back."""
    low, high = points.ph.min(), points.ph.max()
    gaps = np.array([ph for ph in np.arange(low, high, GAP) if np.abs(points.ph - ph).min() > GAP])
    guided = [points]
    if len(gaps):
        volume = Reagent(points.titrant, gaps).needed(mixture) * points.sample
        volume = np.clip(volume, points.volume[0], points.volume[-1])
        guided.append(Titration(volume, gaps, np.zeros(len(gaps), np.int64), points.sample, points.titrant))
    share, errors = np.hstack([_shares(each, mixture) for each in guided])
    centres = np.arange(np.floor(low) - 1.0, np.ceil(high) + 1.0 + SPACING, SPACING)
    rows = IrbfCurve(centres.tolist()).curve_rows(np.append(points.ph, gaps)) / errors[:, None]
    # The share at the reference pH may have either sign, so it has a column for each.
    signed = np.column_stack([-rows[:, 0], rows[:, 0], points.side * rows[:, 1:]])
    below, above, line, *bells = nnls(signed, share / errors, maxiter=10_000)[0]
    weights = np.array([above - below, points.side * line, *points.side * np.array(bells)])
    used = weights[2:] != 0.0
    curve = IrbfCurve(centres[used].tolist(), weights=[*weights[:2].tolist(), *weights[2:][used].tolist()])
    misfits = (rows @ weights - share / errors)[: len(points.ph)]
    return curve, float(np.sqrt(np.mean(misfits**2))) * PH_ERROR
