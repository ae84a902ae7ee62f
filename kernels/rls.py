"""The one recursive least squares, with forgetting and covariance resetting."""

import math
from typing import Annotated

from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

MAX_TERMS = 9
LEAST_SHRINKAGE = 1e-8  # of a variance in one step; rounding could take a smaller remainder below zero


class Rls(Record):
    terms: int
    forgetting: float
    estimate: Annotated[Array, MAX_TERMS]
    covariance: Annotated[Array, MAX_TERMS, MAX_TERMS]
    ceiling: Annotated[Array, MAX_TERMS]  # a variance this high grows no more, so cannot wind up; zero for none
    regressor: Annotated[Array, MAX_TERMS]  # set it before each step
    spread: Annotated[Array, MAX_TERMS]  # scratch: covariance times regressor
    growth: Annotated[Array, MAX_TERMS]  # scratch


@kernel
def rls_error(rls: Rls, target: float) -> float:
    for i in range(rls.terms):
        target -= rls.regressor[i] * rls.estimate[i]
    return target


@kernel
def rls_step(rls: Rls, target: float, variance: float) -> None:
    """Eqs. 30 to 33 of Sung et al., in which the `variance` of the target is 1."""
    terms, explained, growth = rls.terms, 0.0, 1.0 / math.sqrt(rls.forgetting)
    for i in range(terms):
        spread = 0.0
        for j in range(terms):
            spread += rls.covariance[i, j] * rls.regressor[j]
        rls.spread[i] = spread
        rls.growth[i] = 1.0 if 0.0 < rls.ceiling[i] <= rls.covariance[i, i] else growth
        explained += spread * rls.regressor[i]
    weight = 1.0 / (explained + max(rls.forgetting * variance, LEAST_SHRINKAGE * explained))
    change = weight * rls_error(rls, target)
    for i in range(terms):
        spread, growth = rls.spread[i], rls.growth[i]
        rls.estimate[i] += change * spread
        for j in range(i + 1):
            shrunk = (rls.covariance[i, j] - weight * spread * rls.spread[j]) * growth * rls.growth[j]
            rls.covariance[i, j] = rls.covariance[j, i] = shrunk


@kernel
def rls_doubt(rls: Rls, term: int, variance: float) -> None:
    """Reset one term's covariance in part, by adding `variance` up to its ceiling."""
    room = rls.ceiling[term] - rls.covariance[term, term] if rls.ceiling[term] > 0.0 else math.inf
    rls.covariance[term, term] += max(min(variance, room), 0.0)
