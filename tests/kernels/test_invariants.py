"""Yoo's filter against filterpy, with the model written out from the paper."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy.optimize import brentq

from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.species import Liquid, Weak
from phloop.kernels.excitation import Excitation, prbs, uniform
from phloop.kernels.invariants import Flows, Invariants, ekf_step, estimated_ph, output

Q1, Q2, STEP = 9.0, 0.6, 3.0 / 2500.0
TRUTH = np.array([-2.97e-4, 3.8e-4, 2.95e-3, 0.01])


def balance(ph, z):  # Eq. 7
    ratio = (1 + 2 * 10 ** (ph - 10.25)) / (1 + 10 ** (6.35 - ph) + 10 ** (ph - 10.25))
    return z[0] + 10 ** (ph - 14) - 10**-ph + z[1] * ratio


def ph_of(z):
    return brentq(balance, 0.0, 14.0, args=(z,), xtol=1e-14)


def jacobian(z):
    return np.array([[(ph_of(z + 1e-9 * axis) - ph_of(z - 1e-9 * axis)) / 2e-9 for axis in np.eye(4)]])


def new_model(state, pka=(6.35, 10.25)):
    chemistry, totals = tabulate([Liquid(weak={Weak(0, pka): 1.0})])
    model = Invariants(chemistry=chemistry, buffer=totals[0], buffer_charge=1.0, ph=7.0)
    model.kalman.state[:] = state
    return model


def test_the_effluent_of_table_1_has_ph_7():
    model = new_model([-4.5e-4, 5.5e-4, 0.0, 0.0], tuple(-np.log10([4.47e-7, 5.62e-11])))
    assert estimated_ph(model) == pytest.approx(7.001, abs=5e-4)


@pytest.mark.parametrize("wa", [1e-3, -1e-4, -3.7e-4, -6e-4, -2e-3])
def test_h_matches_finite_differences(wa):
    z = np.array([wa, 3.8e-4, 0.0, 0.0])
    _, by_wb, by_ph = output(new_model(z), ph_of(z))
    np.testing.assert_allclose([-1.0 / by_ph, -by_wb / by_ph, 0.0, 0.0], jacobian(z)[0], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("published", "first_wa4"), [(False, 1.0), (True, 1.15)])  # the second is 0.4 pH off
def test_it_matches_filterpy_step_by_step(published, first_wa4):
    random, truth, signal = np.random.default_rng(0), TRUTH.copy(), Excitation(register=1, hold=10)
    ours, theirs = new_model(TRUTH * [first_wa4, 1.0, 1.1, 0.7]), ExtendedKalmanFilter(4, 1, 4)
    ours.published = published
    ours.kalman.covariance[:], ours.kalman.drift[:] = np.diag((0.3 * TRUTH) ** 2), (1e-3 * TRUTH) ** 2
    theirs.x, theirs.P = ours.kalman.state.copy(), ours.kalman.covariance.copy()
    theirs.Q, theirs.R, theirs.B = np.diag(ours.kalman.drift), np.array([[4e-4]]), np.eye(4)
    for _ in range(300):
        u = 8.5 + prbs(signal)
        kept = 1.0 - (Q1 + Q2 + u) * STEP
        theirs.F = np.array([[kept, 0, Q1 * STEP, -Q2 * STEP], [0, kept, 0, Q2 * STEP], [0, 0, 1, 0], [0, 0, 0, 1]])
        drive = STEP * np.array([-3.05e-3 * u, 5e-5 * (Q1 + u), 0.0, 0.0])
        truth = theirs.F @ truth + drive
        reading = ph_of(truth) + random.normal(0.0, 0.005)
        theirs.predict(drive)
        theirs.update(np.array([reading]), jacobian, ph_of)
        ekf_step(ours, Flows(Q1 * STEP, Q2 * STEP, 1.0 - kept, *drive[:2]), reading, 4e-4)
        np.testing.assert_allclose(ours.kalman.state, theirs.x, rtol=1e-5)
        np.testing.assert_allclose(ours.kalman.covariance, theirs.P, rtol=1e-4, atol=1e-15)
    np.testing.assert_allclose(ours.kalman.state, truth, rtol=0.03)


def test_the_prbs_has_maximal_length():
    signal = Excitation(register=1, hold=1)
    values = np.array([prbs(signal) for _ in range(127)])
    assert [values @ np.roll(values, shift) for shift in range(127)] == [127] + [-1] * 126


def test_the_generator_gives_the_check_value_of_minstd_rand():
    signal = Excitation(register=1)
    assert max(abs(uniform(signal)) for _ in range(10_000)) < 1.0
    assert signal.register == 399268537
