"""The basis of Pishvaie and Shahrokhi, "Approximation of Titration Curves by Artificial Neural Networks".

A curve's slope is a constant plus bells of width 1 pH, so the curve is a line plus their integrals.
"""

import math

from phloop.kernels.jit import kernel

ERF, ASINH = 0, 1
FORMS = {"erf": ERF, "asinh": ASINH}
HALF_ROOT_PI = 0.5 * math.sqrt(math.pi)


@kernel
def bell(form: int, offset: float) -> float:
    """A node `offset` pH from its centre: the Gaussian of Eq. 10 or the reciprocal multiquadric of Eq. 11."""
    return math.exp(-offset * offset) if form == ERF else 1.0 / math.sqrt(1.0 + offset * offset)


@kernel
def integrated_bell(form: int, offset: float) -> float:
    """Eqs. 12 and 13. The factor of erf is here and not in the weights, so slope and curve share their weights."""
    return HALF_ROOT_PI * math.erf(offset) if form == ERF else math.asinh(offset)
