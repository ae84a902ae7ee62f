import numpy as np
import padasip
import pytest

from phloop.kernels.rls import Rls, rls_doubt, rls_step


def new_rls(terms, forgetting, variance, ceiling=0.0):
    rls = Rls(terms=terms, forgetting=forgetting, ceiling=ceiling)
    rls.covariance[:terms, :terms] = variance * np.eye(terms)
    return rls


def feed(rls, regressor, target, variance=1.0):
    rls.regressor[: len(regressor)] = regressor
    rls_step(rls, target, variance)


@pytest.mark.parametrize(("terms", "forgetting"), [(2, 0.95), (9, 0.99), (9, 1.0)])
def test_it_matches_padasip_step_by_step(terms, forgetting):
    random = np.random.default_rng(terms)
    ours, theirs = new_rls(terms, forgetting, 20.0), padasip.filters.FilterRLS(terms, forgetting, eps=0.05, w="zeros")
    for regressor in random.normal(size=(150, terms)):
        target = regressor @ np.arange(terms) + random.normal(0.0, 0.1)
        feed(ours, regressor, target)
        theirs.adapt(target, regressor)
        np.testing.assert_allclose(ours.estimate[:terms], theirs.w, atol=1e-8)
        np.testing.assert_allclose(ours.covariance[:terms, :terms], theirs.R, atol=1e-8)


def test_it_matches_weighted_batch_least_squares_step_by_step():
    random, rls = np.random.default_rng(1), new_rls(3, 0.9, 5.0)
    rows, targets, variances = random.normal(size=(40, 3)), random.normal(size=40), random.uniform(0.1, 3.0, 40)
    for n in range(1, 41):
        feed(rls, rows[n - 1], targets[n - 1], variances[n - 1])
        weighted = rows[:n].T * 0.9 ** np.arange(n)[::-1] / variances[:n]
        batch = np.linalg.solve(weighted @ rows[:n] + 0.9**n * np.eye(3) / 5.0, weighted @ targets[:n])
        np.testing.assert_allclose(rls.estimate[:3], batch, atol=1e-10)


def test_without_excitation_the_ceiling_stops_wind_up():
    capped, plain = new_rls(2, 0.9, 1.0, ceiling=10.0), new_rls(2, 0.9, 1.0)
    for _ in range(150):
        feed(capped, [1.0, 0.5], 1.0)
        feed(plain, [1.0, 0.5], 1.0)
    assert np.trace(plain.covariance) > 0.9**-149
    assert capped.covariance.max() <= 10.0 / 0.9
    assert np.linalg.eigvalsh(capped.covariance[:2, :2]).min() > 0.0


def test_resetting_stops_at_the_ceiling():
    rls = new_rls(2, 1.0, 1.0, ceiling=4.0)
    rls_doubt(rls, 0, 2.0)
    rls_doubt(rls, 1, 50.0)
    assert np.diag(rls.covariance)[:2].tolist() == [3.0, 4.0]
