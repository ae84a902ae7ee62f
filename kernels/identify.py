"""Online identification of a titration curve that is linear in its parameters, as three of the papers do it.

Each has a relation `basis . estimate = target`, whose first parameter is the load. The tank's balance
turns it into a difference equation (Sung's Eq. 18, Pishvaie's Eq. 17), in which a new load is a plain step.
The papers give each period's difference to plain RLS. On a real rig that is mostly noise, so by default both sides are
summed, then smoothed, over the rig's lag.
"""

import math
from typing import Annotated

from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record
from phloop.kernels.rls import MAX_TERMS, Rls, rls_doubt, rls_error, rls_step
from phloop.kernels.watch import Watch, is_upset, movement, uncertainty

LOAD = 0
CURVE_DRIFT = 0.1  # of a parameter's size, in each lag that the estimator is at work
USUAL_DOUBT, UPSET_DOUBT = 0.1, 1e3  # added to the load's variance in each lag, in squares of the error


class Identifier(Record):
    rls: Rls
    published: bool  # plain RLS, on the data as they come
    basis: Annotated[Array, MAX_TERMS]  # set it before each call of `regress`
    last_basis: Annotated[Array, MAX_TERMS]
    last_target: float  # NaN at first
    summed_basis: Annotated[Array, MAX_TERMS]
    summed_target: float
    target: float  # smoothed, as the regressor is


@kernel
def regress(identifier: Identifier, watch: Watch, kept: float, target: float) -> None:
    """Add one period, over which the tank `kept` this share of its contents."""
    rls, started = identifier.rls, not math.isnan(identifier.last_target)
    share = 1.0 if identifier.published else watch.pace
    for term in range(rls.terms):
        if started:
            change = identifier.basis[term] - kept * identifier.last_basis[term]
            identifier.summed_basis[term] += change - share * identifier.summed_basis[term]
            rls.regressor[term] += share * (identifier.summed_basis[term] - rls.regressor[term])
        identifier.last_basis[term] = identifier.basis[term]
    if started:
        identifier.summed_target += target - kept * identifier.last_target - share * identifier.summed_target
        identifier.target += share * (identifier.summed_target - identifier.target)
    identifier.last_target = target


@kernel
def identify(identifier: Identifier, watch: Watch, slope: float, scale: float) -> None:
    """Update the estimate, unless there is only noise to learn from.

    `slope` is what one pH is worth in the target, and `scale` the size of the other parameters: zero for their own.
    """
    rls, share = identifier.rls, watch.pace
    if identifier.published:
        rls_step(rls, identifier.target, 1.0)
        return
    error = rls_error(rls, identifier.target)
    doubt = UPSET_DOUBT if is_upset(watch, error, slope) else USUAL_DOUBT
    quiet = movement(watch) < 3.0 * watch.noise and abs(error) < 3.0 * slope * watch.noise
    if quiet or rls.regressor[LOAD] <= 0.0:
        return
    rls_doubt(rls, LOAD, doubt * share * (error / rls.regressor[LOAD]) ** 2)
    for term in range(LOAD + 1, rls.terms):
        rls_doubt(rls, term, share * (CURVE_DRIFT * (scale if scale > 0.0 else rls.estimate[term])) ** 2)
    rls_step(rls, identifier.target, (slope * uncertainty(watch)) ** 2 / share)


@kernel
def keep_within(rls: Rls, term: int, low: float, high: float) -> None:
    """Clip a parameter, and let the load make up for it."""
    inside = min(max(rls.estimate[term], low), high)
    if inside != rls.estimate[term] and rls.regressor[LOAD] > 0.0:
        rls.estimate[LOAD] -= (inside - rls.estimate[term]) * rls.regressor[term] / rls.regressor[LOAD]
    rls.estimate[term] = inside
