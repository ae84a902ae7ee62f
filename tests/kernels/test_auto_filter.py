"""One filter of `auto` against the textbook EKF, and its curve against quadrature."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from phloop.firmware_py.control.controller import build_law
from phloop.kernels.auto import curve
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_DILUTION,
    LOG_MIXING,
    LOG_PROBE,
    MIXED,
    PH,
    RATE,
    READING,
    STATES,
    THETA,
    correct,
    predict,
)
from phloop.kernels.law import push
from support import make_rig

SHAPE = -7 + np.sin(np.arange(curve.KNOTS))


@pytest.mark.parametrize(("start", "end"), [(7.0, 7.003), (6.2, 7.9), (10.5, 3.0)])
def test_the_curve_integrates_its_capacity_and_titrate_inverts_it(start, end):
    needed = quad(lambda ph: curve.capacity(SHAPE, 1e-14, ph), start, end, limit=200)[0]
    assert curve.base_needed(SHAPE, 1e-14, start, end) == pytest.approx(needed, rel=0.01)
    here = curve.capacity(SHAPE, 1e-14, start)
    assert curve.titrate(SHAPE, 1e-14, start, here, needed) == pytest.approx(end, abs=0.01 * abs(end - start))


@pytest.fixture
def parts():
    """A filter in mid-flight under a rising dose, with a small covariance that correlates everything."""
    state = build_law(make_rig()).state
    model, f = state.model, state.bank.filters[0]
    f.states, f.x[:] = STATES, state.bank.prior.x
    model.dilution, model.noise = 0.004, 1e-9
    for total in np.cumsum(np.linspace(2e-5, 4e-5, 30)):
        push(model.dosed, total)
    f.x[THETA:] = SHAPE
    f.x[[PH, READING, LOAD, RATE, MIXED, DELAY, LOG_MIXING]] = 6.9, 6.8, 2e-5, 1e-8, 3e-5, 5.4, 0.5
    scale = np.ones(STATES)
    scale[[LOAD, RATE, MIXED]] = 1e-5
    root = scale[:, None] * np.random.default_rng(0).normal(0, 0.01, (STATES, STATES))
    f.p[:] = root @ root.T
    return model, f, scale


def test_the_covariance_follows_the_jacobian_by_finite_differences(parts):
    model, f, scale = parts
    x, p = f.x.copy(), f.p.copy()

    def predicted(shift):
        f.x[:], f.p[:] = x + shift, p
        predict(f, model)
        return f.x.copy()

    jacobian = np.column_stack([(predicted(h) - predicted(-h)) / (2 * h.sum()) for h in np.diag(1e-4 * scale)])
    f.x[:], f.p[:] = x, 0
    predict(f, model)
    process_noise = f.p.copy()
    predicted(0)
    expected, sds = jacobian @ p @ jacobian.T + process_noise, np.sqrt(np.diag(p))
    assert f.p / np.outer(sds, sds) == pytest.approx(expected / np.outer(sds, sds), abs=0.01)
    assert abs(jacobian[READING, LOG_PROBE]) > 0.01
    assert abs(jacobian[LOAD, LOG_DILUTION]) > 0


def test_a_small_innovation_gives_the_kalman_update(parts):
    model, f, _ = parts
    model.noise, x, p = 0.01, f.x.copy(), f.p.copy()
    variance = p[READING, READING] + 0.01**2
    gain = p[READING] / variance
    likelihood = correct(f, model, x[READING] + 0.015)
    assert f.x == pytest.approx(x + 0.015 * gain, rel=1e-12)
    assert f.p == pytest.approx(p - variance * np.outer(gain, gain), rel=1e-9, abs=1e-30)
    assert likelihood == pytest.approx((1 + 0.015**2 / variance / 9) ** -5 / math.sqrt(variance))
