"""Fit a titration as a strong acid or base and a few weak acids.

The charge balance of sample and titrant together is zero at every point, which allows for dilution. A point's
misfit is its distance from that curve, to first order, with errors in both pH and volume: so a point in a
buffered stretch is judged by its pH, and one in a jump by its volume.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import least_squares, nnls

from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.species import Liquid
from phloop.kernels.chemistry import LN10, imbalance
from phloop.kernels.record import Array
from phloop.sim.fit.titration import Titration

MAX_ACIDS = 6
MAX_MOLARITY = 20.0
PH_ERROR = 0.02  # misfits are counted in these
VOLUME_ERROR = 0.002  # and in this share of the titrant used
WATER_ERROR = 0.3  # how far, in decades, a probe and activities may be expected to shift H+ and OH-
LEAST_NOISE = 0.15  # in misfit units; no structure is sought below it
TAIL = 3.0  # misfits beyond this many times the noise count less and less
KW = 1e-14


@dataclass(frozen=True)
class Mixture:
    """A sample's contents in mol/L. A polyprotic acid is the same as one monoprotic acid for each proton."""

    strong: float  # base; negative for acid
    pka: Array
    molarity: Array
    # Apparent over ideal H+ and OH-. They take up activities and probe error at the far ends of the curve.
    water: tuple[float, float] = (1.0, 1.0)
    titrant_shift: float = 0.0  # of a weak titrant's pKa, for the same reasons

    def ideal(self) -> Self:
        return replace(self, water=(1.0, 1.0), titrant_shift=0.0)

    def own_water(self, ph: Array) -> tuple[Array, Array]:
        h, oh = self.water[0] * 10.0**-ph, self.water[1] * KW * 10.0**ph
        return h - oh, LN10 * (h + oh)

    def imbalance(self, ph: Array) -> tuple[Array, Array]:
        """As the chemistry kernel's: the strong base held beyond what `ph` needs, and the buffer capacity."""
        split, (water, water_capacity) = _split(ph, self.pka), self.own_water(ph)
        capacity = LN10 * (split * (1.0 - split)) @ self.molarity + water_capacity
        return self.strong - split @ self.molarity + water, capacity


WATER = Mixture(0.0, np.zeros(0), np.zeros(0))


def _split(ph: Array, pka: Array) -> Array:
    """The share of each acid that has lost its proton."""
    return 1.0 / (1.0 + 10.0 ** (pka - ph[:, None]))


@dataclass(frozen=True)
class Reagent:
    """A titrant at each of these pH."""

    liquid: Liquid
    ph: Array

    @cached_property
    def _dry(self) -> tuple[Array, Array]:
        chemistry, (totals,) = tabulate([self.liquid])
        excess, capacity = np.array([imbalance(chemistry, totals, each) for each in self.ph]).T
        water, water_capacity = WATER.own_water(self.ph)
        return excess - water, capacity - water_capacity

    def imbalance(self, sample: Mixture | None = None) -> tuple[Array, Array]:
        """As it appears in `sample`, or else ideal and without its water."""
        if sample is None:
            return self._dry
        (excess, capacity), (water, water_capacity) = self._dry, sample.own_water(self.ph)
        return excess + sample.titrant_shift * capacity + water, capacity + water_capacity

    def needed(self, sample: Mixture) -> Array:
        """Litres for each litre of sample; negative on the far side of the sample's own pH."""
        return -sample.imbalance(self.ph)[0] / self.imbalance(sample)[0]


class Misfit:
    """How far a titration's points lie from a mixture's curve."""

    def __init__(self, points: Titration) -> None:
        self.ph, self.ratio = points.ph, points.volume / points.sample
        self.titrant = Reagent(points.titrant, points.ph)
        self.ratio_error = VOLUME_ERROR * float(np.quantile(self.ratio, 0.9, method="lower"))
        self.titrated = max(float(np.abs(self.ratio * self.titrant.imbalance()[0]).max()), 1e-9)  # mol/L
        # Errors for a first guess, while the buffering is unknown: water's own makes the far ends uncertain.
        self.rough_error = 1.0 + 10.0 ** (3.0 - self.ph) + 10.0 ** (self.ph - 11.0)

    def error(self, sample: Mixture) -> Array:
        """What a unit of misfit is worth in the charge balance."""
        offered, capacity = self.titrant.imbalance(sample)
        return np.hypot(PH_ERROR * (sample.imbalance(self.ph)[1] + self.ratio * capacity), self.ratio_error * offered)

    def __call__(self, sample: Mixture) -> Array:
        return (sample.imbalance(self.ph)[0] + self.ratio * self.titrant.imbalance(sample)[0]) / self.error(sample)


def noise_of(misfits: Array, sample: Mixture) -> float:
    """A standard deviation that slips do not inflate, nor a fit with many parameters deflate."""
    spare = max(len(misfits) - 2 * len(sample.pka) - 2, 1)
    return max(1.4826 * float(np.median(np.abs(misfits))) * math.sqrt(len(misfits) / spare), LEAST_NOISE)


def _softened(misfits: Array, noise: float) -> Array:
    """Their squares are Cauchy's loss."""
    return np.sign(misfits) * TAIL * np.sqrt(np.log1p((misfits / (TAIL * noise)) ** 2))


def _cost(misfit: Misfit, sample: Mixture, noise: float) -> Array:
    """Its last terms settle what the points leave open, for ideal water and no more acid than was titrated."""
    leanings = np.append(np.log10(sample.water), sample.titrant_shift) / WATER_ERROR, sample.molarity / misfit.titrated
    return np.concatenate([_softened(misfit(sample), noise), *leanings])


def _amounts(misfit: Misfit, pka: Array) -> Mixture:
    """With the pKa fixed the balance is linear in the amounts."""
    ph, ratio, error, ones = misfit.ph, misfit.ratio, misfit.rough_error, np.ones(len(misfit.ph))
    rows = np.column_stack([-ones, ones, _split(ph, pka)]) / error[:, None]
    wanted = ratio * misfit.titrant.imbalance()[0] + (1.0 + ratio) * (10.0**-ph - KW * 10.0**ph)
    base, acid, *weak = nnls(rows, wanted / error, maxiter=1000)[0]
    return Mixture(base - acid, pka, np.array(weak))


def _polish(misfit: Misfit, start: Mixture, noise: float) -> Mixture:
    count, unit = len(start.pka), misfit.titrated

    def unpack(x: Array) -> Mixture:
        return Mixture(x[0] * unit, x[4 : 4 + count], x[4 + count :] * unit, (10.0 ** x[1], 10.0 ** x[2]), x[3])

    # An acid far outside the measured range cannot be told from a strong one.
    most = MAX_MOLARITY / unit
    low = np.array([-most, -1.0, -1.0, -0.4, *[misfit.ph.min() - 1.0] * count, *[0.0] * count])
    high = np.array([most, 1.0, 1.0, 0.4, *[misfit.ph.max() + 1.0] * count, *[most] * count])
    shifts = *np.log10(start.water), start.titrant_shift
    first = np.clip([start.strong / unit, *shifts, *start.pka, *start.molarity / unit], low, high)
    found = least_squares(lambda x: _cost(misfit, unpack(x), noise), first, bounds=(low, high), max_nfev=60, ftol=1e-6)
    return unpack(found.x)


def _with_another_acid(misfit: Misfit, sample: Mixture, noise: float) -> Mixture:
    places = np.arange(misfit.ph.min() - 0.5, misfit.ph.max() + 0.75, 0.25)
    starts = [_amounts(misfit, np.append(sample.pka, place)) for place in places]
    starts.sort(key=lambda start: float(np.sum(_cost(misfit, start, noise) ** 2)))
    # The best start by amounts alone can lie in a poor valley, so also try where the points miss most.
    worst = misfit.ph[np.argmax(np.convolve(np.minimum(np.abs(misfit(sample)), TAIL * noise), np.ones(3), "same"))]
    small = 0.02 * misfit.titrated
    added = replace(sample, pka=np.append(sample.pka, worst), molarity=np.append(sample.molarity, small))
    fits = [_polish(misfit, start, noise) for start in (starts[0], added)]
    return min(fits, key=lambda fit: float(np.sum(_cost(misfit, fit, noise) ** 2)))


def fit_acids(points: Titration) -> Mixture:
    """Add one acid at a time, and keep as many as Schwarz's criterion finds worth their two parameters."""
    misfit, count = Misfit(points), len(points.ph)
    fits = [_amounts(misfit, np.zeros(0))]
    fits[0] = _polish(misfit, fits[0], noise_of(misfit(fits[0]), fits[0]))
    while len(fits) <= min(MAX_ACIDS, (count - 2) // 2):
        fits.append(_with_another_acid(misfit, fits[-1], max(noise_of(misfit(fits[-1]), fits[-1]) / 2.0, LEAST_NOISE)))
    noise = min(noise_of(misfit(fit), fit) for fit in fits)
    fits = [_polish(misfit, fit, noise) for fit in fits]
    best = min(fits, key=lambda fit: np.sum(_cost(misfit, fit, noise) ** 2) + 3.0 * len(fit.pka) * math.log(count))
    order = np.argsort(best.pka)
    return replace(best, pka=best.pka[order], molarity=best.molarity[order])
