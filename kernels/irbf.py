"""Pishvaie and Shahrokhi's integrated-RBF curve, identified online, with strong-acid-equivalent control on it.

X is the reagent's share of the tank, negative for acid, so that it always rises with pH.
"""

import math
from typing import Annotated

from phloop.kernels.blend import Blend, advance_blend, feed_share
from phloop.kernels.chemistry import LN10
from phloop.kernels.identify import LOAD, Identifier, identify, regress
from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now, clip
from phloop.kernels.rbf import bell, integrated_bell
from phloop.kernels.record import Array, Record
from phloop.kernels.rls import MAX_TERMS
from phloop.kernels.steering import Steering, steer, worth
from phloop.kernels.watch import USUAL_RATE, Watch, observe

LINE, FIRST_NODE = 1, 2  # w0 and w1 in the estimate, which starts with X*
LEAST_OF_USUAL = 0.3


class Irbf(Record):
    known: Known
    blend: Blend
    watch: Watch
    steering: Steering
    identifier: Identifier
    form: int
    first_centre: float  # the others follow 1 pH apart
    molarity: float  # of the reagent that X counts in
    reference: Annotated[Array, MAX_TERMS]  # the basis at pH*
    aim: Annotated[Array, MAX_TERMS]  # the basis at aim_ph, less the reference
    aim_ph: float
    usual_slope: float  # of X, where the tank has lately been
    expected_ph: float


@kernel
def fill_basis(law: Irbf, basis: Array, ph: float) -> None:
    """What multiplies each weight in Eq. 12 or 13."""
    basis[LOAD], basis[LINE] = 1.0, ph - law.reference[LINE]
    for term in range(FIRST_NODE, MAX_TERMS):
        basis[term] = integrated_bell(law.form, ph - law.first_centre - (term - FIRST_NODE)) - law.reference[term]


@kernel
def share_at(law: Irbf, basis: Array) -> float:
    share = 0.0
    for term in range(MAX_TERMS):
        share += law.identifier.rls.estimate[term] * basis[term]
    return share


@kernel
def slope_at(law: Irbf, ph: float) -> float:
    """Eq. 10 or 11."""
    weights = law.identifier.rls.estimate
    slope = weights[LINE]
    for term in range(FIRST_NODE, MAX_TERMS):
        slope += weights[term] * bell(law.form, ph - law.first_centre - (term - FIRST_NODE))
    return slope


@kernel
def usable_slope(law: Irbf, slope: float, ph: float) -> float:
    """A fit can be flat or fall. No liquid buffers less than water, or suddenly far less than it did."""
    h = math.exp(-LN10 * ph)
    return max(slope, LN10 * (h + law.known.chemistry.kw / h) / law.molarity, LEAST_OF_USUAL * law.usual_slope)


@kernel
def _dosed_share(law: Irbf) -> float:
    return worth(law.steering, law.blend.seen.of_base, law.blend.seen.of_acid) / law.molarity


@kernel
def _forecast(law: Irbf) -> float:
    """The pH that Eq. 14 leads to from the last one."""
    identifier, kept, ph = law.identifier, law.blend.seen.kept, law.expected_ph
    change = _dosed_share(law) - kept * identifier.last_target - (1.0 - kept) * share_at(law, identifier.basis)
    return clip(ph + clip(change / usable_slope(law, slope_at(law, ph), ph), -0.5, 0.5), 0.0, 14.0)


@kernel
def _lacking(law: Irbf, now: Now) -> float:
    """The mol/L of strong base between the reading and the setpoint, along the curve's chord."""
    if law.aim_ph != now.setpoint:
        law.aim_ph = now.setpoint
        fill_basis(law, law.aim, now.setpoint)
    error = now.setpoint - now.ph
    if error == 0.0:
        return 0.0
    chord = (share_at(law, law.aim) - share_at(law, law.identifier.basis)) / error
    return usable_slope(law, chord, now.setpoint) * error * law.molarity / feed_share(law.blend.seen)


@kernel
def step(law: Irbf, now: Now) -> float:
    known, identifier, lacking = law.known, law.identifier, math.nan
    advance_blend(law.blend, known, now)
    if math.isnan(now.ph) and math.isnan(law.expected_ph):
        return 0.0
    law.expected_ph = _forecast(law) if math.isnan(now.ph) else now.ph
    fill_basis(law, identifier.basis, law.expected_ph)
    regress(identifier, law.watch, law.blend.seen.kept, _dosed_share(law))  # Eq. 17
    if not math.isnan(now.ph):
        observe(law.watch, now.ph)
        slope = usable_slope(law, slope_at(law, now.ph), now.ph)
        identify(identifier, law.watch, slope, slope)  # Eq. 18
        law.usual_slope += USUAL_RATE * law.watch.pace * (min(slope, 3.0 * law.usual_slope) - law.usual_slope)
        lacking = _lacking(law, now)
    return steer(law.steering, law.watch, known, now, lacking, 0.0)
