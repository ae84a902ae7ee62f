import numpy as np
import pytest
from scipy.optimize import LinearConstraint, lsq_linear, minimize

from phloop.kernels.bounded import Problem, solve_bounded, solve_flows


def problems(count):
    random = np.random.default_rng(3)
    for _ in range(count):
        a, b, both, *bounds = random.uniform(0.2, 2.0, 6)
        level, by_feed, by_dose, ions = random.normal(0.5, 1.5, 4)
        yield Problem(a, b, level, by_feed, both, by_dose, ions, *bounds)


def cost(unknowns, p):
    feed, dose, d = unknowns
    level = p.level_by_feed * feed + p.level_by_dose * dose - p.level_target
    return level**2 + ((p.ions_by_feed + p.ions_by_both * d) * feed + p.ions_by_dose * dose - p.ions_target) ** 2


def test_problem_11_matches_bounded_least_squares():
    for p in problems(300):
        matrix = [[p.level_by_feed, p.level_by_dose], [p.ions_by_feed + 0.3 * p.ions_by_both, p.ions_by_dose]]
        best = lsq_linear(matrix, [p.level_target, p.ions_target], (0.0, [p.most_feed, p.most_dose]), method="bvls")
        np.testing.assert_allclose(solve_flows(p, 0.3)[:2], best.x, atol=1e-8)


def test_problem_8_matches_slsqp():
    """SLSQP sticks in local minima of the bilinear form, so it is given feed times disturbance as an unknown."""
    for p in problems(250):
        box = np.array([(0.0, p.most_feed), (0.0, p.most_dose), (-p.most_disturbance, p.most_disturbance)])
        matrix = np.array([[p.level_by_feed, p.level_by_dose, 0.0], [p.ions_by_feed, p.ions_by_dose, p.ions_by_both]])
        best = minimize(
            lambda x, matrix, targets: np.sum((matrix @ x - targets) ** 2),
            [0.5 * p.most_feed, 0.5 * p.most_dose, 0.0],
            (matrix, [p.level_target, p.ions_target]),
            "SLSQP",
            bounds=[*box[:2], (None, None)],
            constraints=LinearConstraint([[p.most_disturbance, 0.0, 1.0], [p.most_disturbance, 0.0, -1.0]], 0.0),
            tol=1e-13,
        ).fun
        ours = solve_bounded(p)
        assert (box[:, 0] <= ours[:3]).all()
        assert (ours[:3] <= box[:, 1]).all()
        assert cost(ours[:3], p) == pytest.approx(best, abs=1e-7)


def test_no_smaller_disturbance_does_as_well():
    needed = [(p, ours) for p in problems(300) if (ours := solve_bounded(p)).disturbance]
    assert len(needed) > 50
    for p, ours in needed:
        assert all(solve_flows(p, share * ours.disturbance).cost > ours.cost for share in np.linspace(-0.99, 0.99, 9))


def test_parallel_residuals_still_have_a_solution():
    assert solve_bounded(Problem(1.0, 1.0, 1.0, 2.0, 1.0, 2.0, 2.0, 3.0, 3.0, 0.1)).cost == 0.0
