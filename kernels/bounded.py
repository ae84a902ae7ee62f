"""Problems 8 and 11 of Srihawan and Panjapornpon, solved exactly in a fixed number of operations.

Minimise r1^2 + r2^2 over a box of (feed, dose, disturbance), where
    r1 = level_by_feed feed + level_by_dose dose - level_target
    r2 = (ions_by_feed + ions_by_both disturbance) feed + ions_by_dose dose - ions_target.
With feed times disturbance as the unknown it is convex. Of its many solutions, that with the smallest
disturbance is taken.
"""

from typing import NamedTuple

from phloop.kernels.jit import kernel
from phloop.kernels.law import clip

TIE = 1e-12  # relative to the cost of doing nothing


class Problem(NamedTuple):
    level_by_feed: float  # above zero, as are level_by_dose and ions_by_both
    level_by_dose: float
    level_target: float
    ions_by_feed: float
    ions_by_both: float
    ions_by_dose: float
    ions_target: float
    most_feed: float  # both flows start at zero
    most_dose: float
    most_disturbance: float  # either way


class Solution(NamedTuple):
    feed: float
    dose: float
    disturbance: float
    cost: float


@kernel
def level_residual(problem: Problem, feed: float, dose: float) -> float:
    return problem.level_by_feed * feed + problem.level_by_dose * dose - problem.level_target


@kernel
def ions_residual(problem: Problem, feed: float, dose: float, disturbance: float) -> float:
    by_feed = problem.ions_by_feed + problem.ions_by_both * disturbance
    return by_feed * feed + problem.ions_by_dose * dose - problem.ions_target


@kernel
def _costed(problem: Problem, feed: float, dose: float, disturbance: float) -> Solution:
    level = level_residual(problem, feed, dose)
    ions = ions_residual(problem, feed, dose, disturbance)
    return Solution(feed, dose, disturbance, level * level + ions * ions)


@kernel
def solve_flows(problem: Problem, disturbance: float) -> Solution:
    """Problem 11: the best flows for a given disturbance zero both residuals, or lie on an edge of their box."""
    a, b, level = problem.level_by_feed, problem.level_by_dose, problem.level_target
    c, d, ions = problem.ions_by_feed + problem.ions_by_both * disturbance, problem.ions_by_dose, problem.ions_target
    determinant = a * d - b * c
    if determinant != 0.0:
        feed, dose = (level * d - b * ions) / determinant, (a * ions - c * level) / determinant
        if 0.0 <= feed <= problem.most_feed and 0.0 <= dose <= problem.most_dose:
            return Solution(feed, dose, disturbance, 0.0)
    cross, for_feed, for_dose = a * b + c * d, a * level + c * ions, b * level + d * ions
    per_feed, per_dose = 1.0 / (a * a + c * c), 1.0 / (b * b + d * d)
    best = _costed(problem, 0.0, 0.0, disturbance)
    for edge in (0.0, 1.0):
        feed, dose = edge * problem.most_feed, edge * problem.most_dose
        one = _costed(problem, feed, clip((for_dose - cross * feed) * per_dose, 0.0, problem.most_dose), disturbance)
        other = _costed(problem, clip((for_feed - cross * dose) * per_feed, 0.0, problem.most_feed), dose, disturbance)
        if one.cost < best.cost:
            best = one
        if other.cost < best.cost:
            best = other
    return best


@kernel
def _better(best: Solution, other: Solution, tie: float) -> Solution:
    smaller = other.cost <= best.cost + tie and abs(other.disturbance) < abs(best.disturbance)
    return other if smaller or other.cost < best.cost - tie else best


@kernel
def solve_bounded(problem: Problem) -> Solution:
    """Problem 8. The disturbance is zero, or at a bound, or cancels r2 for flows that minimise r1 alone."""
    best, most = solve_flows(problem, 0.0), problem.most_disturbance
    if best.cost == 0.0:
        return best
    tie = TIE * (problem.level_target**2 + problem.ions_target**2)
    too_high = ions_residual(problem, best.feed, best.dose, 0.0) > 0.0
    best = _better(best, solve_flows(problem, -most if too_high else most), tie)
    # Those flows form a segment, along which the disturbance is monotonic: try its two ends.
    for edge in (0.0, problem.most_dose):
        feed = (problem.level_target - problem.level_by_dose * edge) / problem.level_by_feed
        feed = clip(feed, 0.0, problem.most_feed)
        dose = clip(
            (problem.level_target - problem.level_by_feed * feed) / problem.level_by_dose, 0.0, problem.most_dose
        )
        if feed > 0.0:
            cancelling = -ions_residual(problem, feed, dose, 0.0) / (problem.ions_by_both * feed)
            best = _better(best, _costed(problem, feed, dose, clip(cancelling, -most, most)), tie)
    return best
