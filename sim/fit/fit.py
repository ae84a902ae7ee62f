"""What a measured titration says: its slips, its acids, its end points and how far they can be trusted."""

import bisect
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

from phloop.firmware_py.laws.irbf_curve import IrbfCurve
from phloop.inputs.errors import InputError
from phloop.inputs.units import ML
from phloop.kernels.record import Array
from phloop.sim.fit.acids import PH_ERROR, WATER, Misfit, Mixture, Reagent, fit_acids, noise_of
from phloop.sim.fit.irbf import fit_irbf
from phloop.sim.fit.titration import FALL, LEAST_POINTS, Titration

Mask = NDArray[np.bool_]
MOST_FITTED = 400  # points; a denser titration is thinned for the search
END_POINT_STEEPNESS = 2.0  # times the flattest slope on either side
SLIP_PH = 0.15  # a slip is further than this from the curve
SLIP_NOISES = 6.0  # and than this many times the scatter
HOLDS_PH = 0.1
GAP_PH = 3.0  # between neighbouring points; a whole buffer could hide in it
PROBE_DOUBT = 0.7  # pH by which readings may pass the titrant's own
LEAST_SPAN = 0.2  # pH
SPARSE = 0.15  # the gap around an end point, as a share of its volume
MOST_SLIPS = 0.2  # of the points
MOST_MISFIT = 0.5  # pH; a curve further than this from its points tells a controller nothing
SCATTERED = 0.1  # pH
DOUBTFUL_SHIFT = 0.2  # pH; more than activities explain
_DISORDER = "no curve fits: the points do not rise or fall as in one titration; are the columns right?"


class EndPoint(NamedTuple):
    volume: float
    ph: float


class Slip(NamedTuple):
    line: int
    volume: float
    ph: float
    expected_ph: float


@dataclass(frozen=True)
class Fit:
    points: Titration  # without the slips
    mixture: Mixture
    slips: list[Slip]

    def curve(self, mixture: Mixture | None = None) -> tuple[Array, Array]:
        """Volume and pH, from no titrant to somewhat more than was added."""
        return _curve(self.points, mixture or self.mixture)

    @cached_property
    def end_points(self) -> list[EndPoint]:
        """The steepest places of the curve. The fitted curve is used, so sparse or noisy points do not shift them."""
        volume, ph = self.curve()
        steepness = np.log(np.abs(np.gradient(ph, volume)))
        peaks = find_peaks(steepness, prominence=np.log(END_POINT_STEEPNESS))[0]
        last = self.points.volume[-1]
        return [EndPoint(float(volume[i]), float(ph[i])) for i in peaks if 0.005 * last < volume[i] <= 1.01 * last]

    def misfit_ph(self, mixture: Mixture) -> Array:
        """Each point's distance from the curve, in pH where that is flat."""
        return Misfit(self.points)(mixture) * PH_ERROR

    @cached_property
    def measured(self) -> list[tuple[float, float]]:
        """The ranges of pH that the fitted points cover, from the lowest."""
        ph = np.sort(self.points.ph)
        return [(float(run[0]), float(run[-1])) for run in np.split(ph, np.flatnonzero(np.diff(ph) > GAP_PH) + 1)]

    @cached_property
    def holds(self) -> tuple[float, float] | None:
        """The widest range of pH in which the ideal mixture, which a rig file gets, follows the points."""
        scatter = noise_of(self.misfit_ph(self.mixture) / PH_ERROR, self.mixture) * PH_ERROR
        misfit = np.pad(self.misfit_ph(self.mixture.ideal()), 1, mode="edge")
        steady = np.median([misfit[:-2], misfit[1:-1], misfit[2:]], axis=0)  # one stray point does not end the range
        good = np.abs(steady) <= max(HOLDS_PH, 3.0 * scatter)
        runs = [
            [ph for ph, _ in run] for ok, run in groupby(zip(self.points.ph, good, strict=True), lambda p: p[1]) if ok
        ]
        widest = max(runs, key=np.ptp, default=[])
        return (float(min(widest)), float(max(widest))) if len(widest) > 1 else None

    @cached_property
    def irbf(self) -> tuple[IrbfCurve, float]:
        """Pishvaie and Shahrokhi's curve of the titrant's share of the volume, and its RMS misfit in pH."""
        return fit_irbf(self.points, self.mixture)

    def remarks(self) -> list[str]:
        """What the data cannot tell, or tell only with a doubt."""
        remarks = []
        if (misfit := rms(self.misfit_ph(self.mixture))) > SCATTERED:
            remarks.append(f"the points lie {misfit:.2f} pH from the curve, so every figure is rough")
        if not self.end_points:
            remarks.append("no end point: the curve has no jump within the titrant added; titrate further to find one")
        for end in self.end_points:
            after = int(np.searchsorted(self.points.volume, end.volume))
            if after == 0 or np.ptp(self.points.volume[after - 1 : after + 1]) > SPARSE * end.volume:
                remarks.append(
                    f"few points lie near {end.volume / ML:.4g} mL: that end point is inferred, as by Gran's method"
                )
        shifts = self.misfit_ph(self.mixture.ideal()) - self.misfit_ph(self.mixture)
        if abs(shifts[worst := np.argmax(np.abs(shifts))]) > DOUBTFUL_SHIFT:
            remarks.append(
                f"readings near pH {self.points.ph[worst]:.1f} are {'low' if shifts[worst] > 0.0 else 'high'} for this "
                "titrant; check the probe's calibration, the temperature, --sample and --titrant"
            )
        return remarks


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _curve(points: Titration, mixture: Mixture) -> tuple[Array, Array]:
    titrant = Reagent(points.titrant, np.linspace(-1.0, 15.0, 8001)[:: int(points.side)])
    reached = points.side * titrant.imbalance(mixture)[0] > 0.0
    volume = np.where(reached, titrant.needed(mixture) * points.sample, np.inf)
    first, last = np.searchsorted(volume, [0.0, 1.3 * points.volume[-1]])
    span = slice(max(first - 1, 0), min(last + 1, int(reached.sum())))
    if len(volume[span]) < 2:
        raise InputError("no curve fits these points; are --sample and --titrant right?")
    return volume[span], titrant.ph[span]


def _in_order(points: Titration) -> Mask:
    """The points of a longest run in which pH never turns back, and those close to it."""
    rising = points.side * points.ph
    ends: list[int] = []
    before = []
    for at, value in enumerate(rising):
        length = bisect.bisect_right(ends, value, key=rising.__getitem__)
        before.append(ends[length - 1] if length else -1)
        ends[length : length + 1] = [at]
    run = [ends[-1]]
    while before[run[-1]] >= 0:
        run.append(before[run[-1]])
    return np.abs(rising - np.interp(np.arange(len(rising)), run[::-1], rising[run[::-1]])) <= 2.0 * SLIP_PH


def _thinned(points: Titration) -> Titration:
    """Evenly along the curve, so that the jumps keep their points."""
    if len(points.ph) <= MOST_FITTED:
        return points
    along = np.linspace(0.0, 1.0, len(points.ph)) + np.sort(points.side * points.ph) / np.ptp(points.ph)
    marks = np.floor((along - along[0]) * MOST_FITTED / 2.0)
    return points.only(np.diff(marks, prepend=-1.0) > 0.0)


def _follow(points: Titration, mixture: Mixture) -> Mask:
    """Those that are not slips. A stretch that the model misses as a whole is poor fit, not a slip."""
    misfit = Misfit(points)(mixture)
    limit = max(SLIP_PH / PH_ERROR, SLIP_NOISES * noise_of(misfit, mixture))
    nearby = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(misfit, 3, mode="reflect"), 7), axis=1)
    return (np.abs(misfit) <= limit) | (np.abs(misfit - nearby) <= limit)


def _check(points: Titration) -> None:
    if len(np.unique(points.volume)) < LEAST_POINTS:
        raise InputError(_DISORDER)
    if points.ph.min() < 0.0:
        line = points.lines[np.argmin(points.ph)]
        raise InputError(f"no curve fits: the pH is below 0 at line {line}; are the columns and calibration right?")
    if np.ptp(points.ph) < LEAST_SPAN:
        raise InputError(f"pH moves by less than {LEAST_SPAN}, too little to fit; add more or stronger titrant")
    titrant = Reagent(points.titrant, np.array([np.median(points.ph), points.ph[-2] - points.side * PROBE_DOUBT]))
    if points.side * titrant.imbalance()[0][0] <= 1e-7 or points.side * titrant.imbalance(WATER)[0][1] <= 0.0:
        trend = "rises" if points.side > 0.0 else "falls"
        raise InputError(
            f"no curve fits: pH {trend} from {points.ph[0]:.2f} to {points.ph[-1]:.2f}, which this --titrant cannot do"
        )


def _check_one_curve(points: Titration) -> None:
    """Unlike a slip or two, the start of another sample takes the pH back and keeps it there."""
    if len(points.ph) < 5:
        return
    steady = np.median(np.lib.stride_tricks.sliding_window_view(points.ph, 5), axis=1)
    side = np.sign(np.sum(np.sign(np.diff(steady)))) or points.side  # the way of most steps, not of the whole
    back = np.maximum.accumulate(side * steady) - side * steady
    if back.max() > FALL:
        line = points.lines[np.argmax(back > FALL) + 2]
        raise InputError(
            f"no curve fits: the pH goes back by {back.max():.1f} near line {line}. If another sample starts there, "
            "give each its own file, with volumes from zero; if not, are the columns right?"
        )


def _check_fit(fit: Fit, count: int) -> None:
    misfit, span = rms(fit.misfit_ph(fit.mixture)), float(np.ptp(fit.points.ph))
    if misfit > min(MOST_MISFIT, 0.15 * span):
        raise InputError(
            f"no curve fits: the best is {misfit:.2g} pH from the points, which span {span:.2g} pH; "
            "are the columns right, and their units, --sample and --titrant?"
        )
    if (left_out := count - len(fit.points.ph)) > MOST_SLIPS * count:
        raise InputError(f"no curve fits: {left_out} of the {count} points lie off the best; are the columns right?")


def fit_titration(measured: Titration) -> Fit:
    possible = (measured.ph > -1.0) & (measured.ph < 15.0) & (measured.volume >= 0.0)
    points = measured.only(possible)
    if len(points.ph) < LEAST_POINTS:
        raise InputError(f"fewer than {LEAST_POINTS} points have a possible pH and a volume that is not below zero")
    _check_one_curve(points)
    used = _in_order(points)
    if used.mean() < 0.6:
        raise InputError(_DISORDER)
    _check(points.only(used))
    mixture = fit_acids(_thinned(points.only(used)))
    followed = _follow(points, mixture)
    if followed.mean() < 0.6:
        raise InputError(_DISORDER)
    if (followed != used).any():
        _check(points.only(followed))
        mixture = fit_acids(_thinned(points.only(followed)))
        followed = _follow(points, mixture)
    points = points.only(followed)
    _check(points)
    odd = measured.only(~np.isin(measured.lines, points.lines))
    expected = np.interp(odd.volume, *_curve(points, mixture), left=np.nan, right=np.nan)
    slips = map(Slip, odd.lines.tolist(), odd.volume.tolist(), odd.ph.tolist(), expected.tolist())
    fit = Fit(points, mixture, sorted(slips))
    _check_fit(fit, len(measured.ph))
    return fit
