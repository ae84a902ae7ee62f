# ruff: noqa
# mypy: ignore-errors
"""Law `auto`."""

import math

import numpy as np

from phloop.firmware_py.laws.base import CURVE_PH, Law, Learned, know
from phloop.kernels.auto import law as K, tune
from phloop.kernels.auto.curve import *
from phloop.kernels.auto.filter import *
from phloop.kernels.law import PIPE_SLOTS


class AutoLaw(Law):
    step = staticmethod(K.step)

    def __init__(self, rig, tuning):
        known = know(rig)
        self.state = K.Auto(known=known, setpoint=math.nan, band=rig.control.band, expected_ph=math.nan)
        m = self.state.model
        m.t = tune.Tune(**tune.DEFAULTS)
        t = m.t
        delay, lag = known.dead_time / known.period, max(known.probe_lag / known.period, 0.2)
        m.kw, m.horizon, m.throughput, m.noise = known.chemistry.kw, delay + lag + 1.0, 1.0, 0.01
        m.low[:], m.high[:] = -np.inf, np.inf
        mix = t.mix0 * delay + 0.1
        for i, mean, sd, low, high in (
            (PH, 7, 0, -2, 16),
            (READING, 7, 0, -2, 16),
            (DELAY, max(delay - mix, 0), t.delay_sd * delay + 0.3, 0, min(3 * m.horizon, PIPE_SLOTS / 2 - 2)),
            (LOG_MIXING, math.log(mix), t.mix_sd, -4, math.log(10 * m.horizon)),
            (LOG_LAG, math.log(lag), t.lag_sd, math.log(lag / 5), math.log(lag * 30)),
            (LOG_WASH, 0, t.wash_sd, -1.5, 1.5),
        ):
            m.prior[i], m.prior_sd[i], m.low[i], m.high[i] = mean, sd, low, high
        m.low[THETA:], m.high[THETA:] = math.log(1e-7), math.log(3.0)
        knots = np.arange(KNOTS) * KNOT_SPACING
        r = np.abs(knots[:, None] - knots) / t.length
        m.shape_[:] = t.level_sd**2 + t.local_sd**2 * (np.exp(-0.5 * r**2) + 0.01 * np.eye(KNOTS))

    def recoveries(self):
        return int(self.state.recovered)

    def learned(self, setpoint):
        if not self.state.started:
            return None
        known, model, best = self.state.known, self.state.model, self.state.bank[self.state.best]
        theta, sd = best.x[THETA:], np.sqrt(np.abs(np.diag(best.p)[THETA:]))
        curves = [[float(base_needed(theta + k * sd, model.kw, setpoint, ph)) for ph in CURVE_PH] for k in (0, -1, 1)]
        return Learned(
            CURVE_PH.tolist(),
            curves[0],
            np.minimum(curves[1], curves[2]).tolist(),
            np.maximum(curves[1], curves[2]).tolist(),
            load=float(best.x[LOAD] * model.throughput * known.volume / known.period),
            dead_time=float((best.x[DELAY] + math.exp(best.x[LOG_MIXING])) * known.period),
            probe_lag=math.exp(best.x[LOG_LAG]) * float(known.period),
        )
