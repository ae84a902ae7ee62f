"""Four kernels, each on a series of changing inputs: as compiled code calls it, and as a peer does the same."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import padasip
from filterpy.kalman import ExtendedKalmanFilter
from scipy.optimize import brentq, minimize

from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.species import Catalogue
from phloop.kernels.bounded import Problem, solve_bounded
from phloop.kernels.chemistry import FIRST_WEAK, LN10, STRONG, Chemistry, solve_ph
from phloop.kernels.invariants import WA1, Flows, Invariants, ekf_step
from phloop.kernels.jit import kernel
from phloop.kernels.record import Array
from phloop.kernels.rls import MAX_TERMS, Rls, rls_step

STEPS = 2000
K1, K2 = 10**-6.35, 10**-10.33
VARIANCE = 1e-4
CHEMISTRY, (CARBONATE,) = tabulate([Catalogue().combine({"H2CO3": 1.0})])


class Workload(NamedTuple):
    title: str
    new_state: Callable[[], Any]
    inputs: Array
    ours: Callable[[Any, Array, Array], None]
    in_c: str  # the function of reference.c
    peer_name: str
    peer: Callable[[Array], list[float]]
    speed_up: float  # the target
    agreement: float  # the most by which the answers may differ


def _charge(ph: float, strong: float, total: float) -> float:
    h = 10.0**-ph
    return strong + h - 1e-14 / h - total * K1 * (h + 2 * K2) / (h * h + K1 * h + K1 * K2)


def _brentq(strong: float, total: float) -> float:
    return brentq(_charge, 0.0, 14.0, (strong, total), xtol=1e-10)


def _newton(strong: float, total: float, ph: float) -> float:
    """The quickest warm start that plain Python offers; scipy's own Newton spends longer on its checks."""
    for _ in range(100):
        h = 10.0**-ph
        forms = h * h + K1 * h + K1 * K2
        slope = LN10 * (h + 1e-14 / h + total * K1 * h * (h * h + 4 * K2 * h + K1 * K2) / (forms * forms))
        step = (strong + h - 1e-14 / h - total * K1 * (h + 2 * K2) / forms) / slope
        ph += step if -0.5 < step < 0.5 else math.copysign(0.5, step)
        if abs(step) < 2e-6:
            return ph
    raise ArithmeticError("no convergence")


def newton_in_python(rows: Array) -> list[float]:
    ph = 7.0
    return [ph := _newton(strong, total, ph) for strong, total in rows[:, [STRONG, FIRST_WEAK]].tolist()]


@kernel
def _solve_warm(chemistry: Chemistry, liquids: Array, out: Array) -> None:
    ph = 7.0
    for k in range(out.size):
        out[k] = ph = solve_ph(chemistry, liquids[k], ph)


@kernel
def solve_cold(chemistry: Chemistry, liquids: Array, out: Array) -> None:
    for k in range(out.size):
        out[k] = solve_ph(chemistry, liquids[k], 7.0)


def ph_solve() -> Workload:
    """1 mM of carbonate, titrated to and fro between pH 5.4 and 9.3."""
    liquids = np.tile(1e-3 * CARBONATE, (STEPS, 1))
    liquids[:, STRONG] = 1e-3 * (0.6 + 0.5 * np.sin(np.arange(STEPS) / 100))

    def peer(rows: Array) -> list[float]:
        return [_brentq(*pair) for pair in rows[:, [STRONG, FIRST_WEAK]].tolist()]

    return Workload("pH solve, warm", lambda: CHEMISTRY, liquids, _solve_warm, "solve_all", "brentq", peer, 100, 1e-9)


@kernel
def _ekf(model: Invariants, rows: Array, out: Array) -> None:
    for k in range(out.size):
        ekf_step(model, Flows(rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3], rows[k, 4]), rows[k, 5], VARIANCE)
        out[k] = model.kalman.state[WA1]


def _transition(feed: float, buffer: float, total: float) -> Array:
    return np.array([[1 - total, 0, feed, -buffer], [0, 1 - total, 0, buffer], [0, 0, 1, 0], [0, 0, 0, 1]])


def _sensitivity(state: Array, ph: float) -> Array:
    h = 10.0**-ph
    forms = h * h + K1 * h + K1 * K2
    by_ph = math.log(10) * (h + 1e-14 / h + state[1] * K1 * h * (h * h + 4 * K2 * h + K1 * K2) / forms**2)
    return np.array([[-1 / by_ph, -K1 * (h + 2 * K2) / forms / by_ph, 0, 0]])


def ekf() -> Workload:
    """Yoo, Lee and Yang's tank under a swinging base flow. Both sides solve for each predicted pH from the last."""
    start = np.array([-2.97e-4, 3.8e-4, 2.95e-3, 1e-2])
    covariance, drift = np.diag((1e-2 * start) ** 2), (1e-4 * start) ** 2
    rows, state, noise = [], start, np.random.default_rng(0).normal(0.0, math.sqrt(VARIANCE), STEPS)
    for k in range(STEPS):
        feed, buffer, base = np.array([9.0, 0.6, 8.0 + 0.5 * math.sin(k / 20)]) * 3 / 2500
        flows = feed, buffer, feed + buffer + base, -3.05e-3 * base, 5e-5 * (feed + base)
        state = _transition(*flows[:3]) @ state + [*flows[3:], 0, 0]
        rows.append([*flows, _brentq(-state[0], state[1]) + noise[k]])

    def new_state() -> Invariants:
        model = Invariants(chemistry=CHEMISTRY, buffer=CARBONATE, buffer_charge=1.0, ph=7.0)
        model.kalman.state[:], model.kalman.covariance[:], model.kalman.drift[:] = start, covariance, drift
        return model

    def peer(samples: Array) -> list[float]:
        other, out, ph = ExtendedKalmanFilter(4, 1, 2), [], 7.0
        other.x, other.P, other.Q, other.R = start.copy(), covariance.copy(), np.diag(drift), np.eye(1) * VARIANCE
        other.B = np.eye(4, 2)
        for feed, buffer, total, charge, carried, reading in samples.tolist():
            other.F = _transition(feed, buffer, total)
            other.predict((charge, carried))
            ph = _newton(-float(other.x[0]), float(other.x[1]), ph)
            other.update(reading, _sensitivity, lambda _, ph: ph, args=ph, hx_args=ph)
            out.append(other.x[WA1])
        return out

    return Workload("4-state EKF step", new_state, np.array(rows), _ekf, "ekf_all", "filterpy", peer, 100, 1e-11)


@kernel
def _rls(rls: Rls, rows: Array, out: Array) -> None:
    for k in range(out.size):
        for i in range(MAX_TERMS):
            rls.regressor[i] = rows[k, i]
        rls_step(rls, rows[k, MAX_TERMS], 1.0)
        out[k] = rls.estimate[0]


def rls() -> Workload:
    chance, forgetting = np.random.default_rng(0), 0.999
    regressors = chance.normal(size=(STEPS, MAX_TERMS))
    rows = np.column_stack([regressors, regressors @ chance.normal(size=MAX_TERMS) + chance.normal(0, 0.1, STEPS)])

    def new_state() -> Rls:
        return Rls(terms=MAX_TERMS, forgetting=forgetting, covariance=10 * np.eye(MAX_TERMS), ceiling=math.inf)

    def peer(samples: Array) -> list[float]:
        other, out = padasip.filters.FilterRLS(MAX_TERMS, mu=forgetting, eps=0.1, w="zeros"), []
        for row in samples:
            other.adapt(row[-1], row[:-1])
            out.append(other.w[0])
        return out

    return Workload("9-parameter RLS step", new_state, rows, _rls, "rls_all", "padasip", peer, 50, 1e-9)


@kernel
def _bounded(_: Chemistry, rows: Array, out: Array) -> None:
    for k in range(out.size):
        r = rows[k]
        out[k] = solve_bounded(Problem(r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8], r[9])).cost


def _slsqp(p: Problem) -> float:
    def cost(x: Array) -> tuple[float, list[float]]:
        feed, dose, disturbance = x.tolist()
        by_feed = p.ions_by_feed + p.ions_by_both * disturbance
        level = p.level_by_feed * feed + p.level_by_dose * dose - p.level_target
        ions = by_feed * feed + p.ions_by_dose * dose - p.ions_target
        half = level * p.level_by_feed + ions * by_feed, level * p.level_by_dose + ions * p.ions_by_dose
        return level**2 + ions**2, [2 * half[0], 2 * half[1], 2 * ions * p.ions_by_both * feed]

    bounds = (0, p.most_feed), (0, p.most_dose), (-p.most_disturbance, p.most_disturbance)
    return minimize(cost, [0.5, 0.1, 0.0], method="SLSQP", jac=True, bounds=bounds, tol=1e-10).fun


def bounded() -> Workload:
    """Well scaled, for SLSQP's sake, and with about half of the solutions on a bound. The answer is the least cost."""
    low, high = [1, 0.02, 0.2, -1, 1, 2, -1.2, 1, 1, 0.1], [1.2, 0.03, 1.3, -0.3, 1.2, 3, 2, 1, 1, 0.1]
    rows = np.random.default_rng(0).uniform(low, high, (STEPS, len(low)))

    def peer(problems: Array) -> list[float]:
        return [_slsqp(Problem(*row)) for row in problems.tolist()]

    title = "Bounded pH and level solve"
    return Workload(title, lambda: CHEMISTRY, rows, _bounded, "bounded_all", "SLSQP", peer, 1000, 1e-6)
