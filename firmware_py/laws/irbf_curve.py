"""An integrated-RBF titration curve, and its offline fit by linear least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from phloop.kernels.rbf import FORMS, bell, integrated_bell
from phloop.kernels.record import Array

CENTRES = (4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0)


def _least_squares(rows: Array, values: ArrayLike, errors: ArrayLike) -> Array:
    trust = 1.0 / np.broadcast_to(errors, len(rows))
    return np.linalg.lstsq(rows * trust[:, None], np.asarray(values) * trust, rcond=1e-9)[0]


@dataclass(frozen=True)
class IrbfCurve:
    """The amount of titrant, in any unit, against pH. `IrbfCurve().fit(ph, amounts)` gives a fitted one."""

    centres: Sequence[float] = CENTRES
    form: str = "erf"
    reference: float = 7.0  # the paper's pH*
    weights: Sequence[float] = ()  # X*, w0, and one for each centre

    def _nodes(self, node: Callable[[int, float], float], ph: Array) -> Array:
        return np.array([[node(FORMS[self.form], each - centre) for centre in self.centres] for each in ph])

    def curve_rows(self, ph: ArrayLike) -> Array:
        """What each weight adds to the amount, at each pH."""
        points = np.append(np.asarray(ph, dtype=float), self.reference)
        rows = np.column_stack([points, self._nodes(integrated_bell, points)])
        return np.column_stack([np.ones(len(rows) - 1), rows[:-1] - rows[-1]])

    def _slope_rows(self, ph: ArrayLike) -> Array:
        points = np.ravel(ph).astype(float)
        return np.column_stack([np.ones(len(points)), self._nodes(bell, points)])

    def fit(self, ph: ArrayLike, amounts: ArrayLike, errors: ArrayLike = 1.0) -> Self:
        """Eq. 12 or 13 through points of the curve, whose `errors` weigh them against each other."""
        return replace(self, weights=_least_squares(self.curve_rows(ph), amounts, errors).tolist())

    def fit_slope(self, ph: ArrayLike, slopes: ArrayLike, at_reference: float = 0.0, errors: ArrayLike = 1.0) -> Self:
        """Eq. 10 or 11 through points of the slope, as the paper trains it."""
        return replace(self, weights=[at_reference, *_least_squares(self._slope_rows(ph), slopes, errors).tolist()])

    def amount(self, ph: ArrayLike) -> Array:
        return self.curve_rows(ph) @ np.asarray(self.weights)

    def slope(self, ph: ArrayLike) -> Array:
        return self._slope_rows(ph) @ np.asarray(self.weights[1:])
