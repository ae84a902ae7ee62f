"""Law `auto`: its priors from the rig file, and what it has learned in units that outlast a change of period."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from phloop.firmware_py.laws.base import CURVE_PH, Law, Learned, know, saved_array
from phloop.firmware_py.rig import Rig
from phloop.inputs.toml import Table
from phloop.kernels.auto import design, law
from phloop.kernels.auto.approach import Approach
from phloop.kernels.auto.curve import FIRST_KNOT_PH, KNOT_SPACING, KNOTS, base_needed
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_LAG,
    LOG_MIXING,
    LOG_WASH,
    PH,
    READING,
    STATES,
    THETA,
    Filter,
    Model,
)
from phloop.kernels.auto.screen import Screen
from phloop.kernels.chemistry import imbalance
from phloop.kernels.law import PIPE_SLOTS, Known
from phloop.kernels.record import Array

KNOT_PH = FIRST_KNOT_PH + KNOT_SPACING * np.arange(KNOTS)
LEAST_SOLUTES, MOST_SOLUTES = 1e-7, 3.0  # mol/L for each pH
GUESSED_NOISE = 0.01
KNOWN_CURVE_SD = 0.3
REMEMBERED_LEVEL_SD = 0.2


def _correlation() -> Array:
    return np.exp(-0.5 * ((KNOT_PH[:, None] - KNOT_PH) / design.LOCAL_WIDTH) ** 2) + 0.01 * np.eye(KNOTS)


def _priors(known: Known) -> tuple[Model, Filter]:
    delay, lag = known.dead_time / known.period, max(known.probe_lag / known.period, 0.2)
    horizon, mixing = delay + lag + 1.0, design.MIXING_SHARE * delay + 0.1
    local = design.LOCAL_SD**2 * _correlation()
    model = Model(
        kw=known.chemistry.kw,
        batch=known.volume > design.BATCH_RESIDENCE * horizon * known.period * known.flow,
        horizon=horizon,
        throughput=1.0,
        lively=1.0,
        noise=GUESSED_NOISE,
        low=-math.inf,
        high=math.inf,
        loosening=design.LEVEL_SD**2 + local,
    )
    model.low[THETA:], model.high[THETA:] = math.log(LEAST_SOLUTES), math.log(MOST_SOLUTES)
    prior = Filter(states=STATES)
    prior.p[THETA:, THETA:] = design.FIRST_LEVEL_SD**2 + local
    for state, mean, sd, low, high in (
        (PH, 7.0, 0.0, -2.0, 16.0),
        (READING, 7.0, 0.0, -2.0, 16.0),
        (DELAY, max(delay - mixing, 0.0), design.DELAY_SD * delay + 0.3, 0.0, min(3.0 * horizon, PIPE_SLOTS / 2)),
        (LOG_MIXING, math.log(mixing), design.MIXING_SD, -4.0, math.log((15.0 if model.batch else 3.0) * horizon)),
        (LOG_LAG, math.log(lag), design.LAG_SD, math.log(lag / 3.0), math.log(30.0 * lag)),
        (LOG_WASH, 0.0, design.WASH_SD, -1.5, 1.5),
    ):
        prior.x[state], prior.p[state, state], model.low[state], model.high[state] = mean, sd**2, low, high
    return model, prior


class AutoLaw(Law):
    step = staticmethod(law.step)
    state: law.Auto

    def __init__(self, rig: Rig, tuning: Table) -> None:
        known = know(rig)
        side = float(known.base_max > 0.0) - float(known.acid_max > 0.0)
        self.state = law.Auto(
            known=known,
            band=rig.control.band,
            screen=Screen(roughness=GUESSED_NOISE, waver=GUESSED_NOISE),
            approach=Approach(side=side, trailing=math.inf, distrust=1.0),
            setpoint=math.nan,
            expected_ph=math.nan,
        )
        self.state.model, self.state.bank.prior = _priors(known)
        self._per_period = float(known.period / known.volume)  # from mol/s to the filters' unit
        if rig.control.curve:
            self._know_feed(known, rig.control.setpoint)

    def _know_feed(self, known: Known, ph: float) -> None:
        water = np.zeros_like(known.feed)
        capacities = [
            imbalance(known.chemistry, known.feed, at)[1] - imbalance(known.chemistry, water, at)[1] for at in KNOT_PH
        ]
        load = -known.flow * imbalance(known.chemistry, known.feed, ph)[0]
        self._remember(np.log(np.maximum(capacities, LEAST_SOLUTES)), np.full(KNOTS, KNOWN_CURVE_SD), ph, load)

    def _remember(self, theta: Array, sd: Array, ph: float, load: float, timing: Array | None = None) -> None:
        bank, model = self.state.bank, self.state.model
        bank.memory = bank.prior
        memory, sd = bank.memory, np.clip(sd, 0.0, math.sqrt(design.MOST_THETA_VARIANCE))
        memory.x[THETA:], memory.x[PH], memory.x[LOAD], memory.weight = theta, ph, load * self._per_period, 1.0
        if timing is not None:
            delay, mixing, lag = np.maximum(timing / self.state.known.period, 1e-3)
            memory.x[[DELAY, LOG_MIXING, LOG_LAG]] = delay, math.log(mixing), math.log(lag)
        memory.x[:] = np.clip(memory.x, model.low, model.high)
        memory.p[THETA:, THETA:] = REMEMBERED_LEVEL_SD**2 + np.outer(sd, sd) * _correlation()
        memory.capacity = math.exp(np.interp(ph, KNOT_PH, memory.x[THETA:]))

    def _belief(self) -> Filter | None:
        """During a pause the best filter runs blind, so its state from before the pause stands for it."""
        bank = self.state.bank
        belief = bank.filters[bank.best] if self.state.started and not self.state.unread else bank.memory
        return belief if belief.weight > 0.0 else None

    def _timing(self, belief: Filter) -> list[float]:
        """Dead time, mixing time and probe lag, in seconds."""
        periods = belief.x[DELAY], math.exp(belief.x[LOG_MIXING]), math.exp(belief.x[LOG_LAG])
        return [float(each * self.state.known.period) for each in periods]

    def recoveries(self) -> int:
        return int(self.state.bank.recoveries)

    def learned(self, setpoint: float) -> Learned | None:
        belief, model = self._belief(), self.state.model
        if belief is None:
            return None
        theta, sd = belief.x[THETA:], np.sqrt(np.abs(np.diag(belief.p)[THETA:]))

        def curve(shift: float) -> Array:
            shifted = theta + shift * sd
            total = np.cumsum([0.0, *(base_needed(shifted, model.kw, *pair) for pair in pairwise(CURVE_PH.tolist()))])
            nearest = np.abs(CURVE_PH - setpoint).argmin()
            return total - total[nearest] + base_needed(shifted, model.kw, setpoint, CURVE_PH[nearest])

        low, high = np.sort([curve(-1.0), curve(1.0)], axis=0)
        load = belief.x[LOAD] + model.wash * base_needed(theta, model.kw, belief.x[PH], setpoint)
        dead_time, mixing, lag = self._timing(belief)
        load = float(load * model.throughput / self._per_period)
        return Learned(
            CURVE_PH.tolist(), curve(0.0).tolist(), low.tolist(), high.tolist(), load, dead_time + mixing, lag
        )

    def save(self) -> dict[str, Any]:
        belief = self._belief()
        if belief is None:
            return {}
        return {
            "knot_ph": KNOT_PH.tolist(),
            "log_capacity": belief.x[THETA:].tolist(),
            "log_capacity_sd": np.sqrt(np.abs(np.diag(belief.p)[THETA:])).tolist(),
            "ph": float(belief.x[PH]),
            "load_mol_s": float(belief.x[LOAD] / self._per_period),
            "dead_mixing_probe_s": self._timing(belief),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        if saved:
            knots, theta, sd = (
                saved_array(saved, key, (KNOTS,)) for key in ("knot_ph", "log_capacity", "log_capacity_sd")
            )
            ph, load = (float(saved_array(saved, key, ())) for key in ("ph", "load_mol_s"))
            timing = saved_array(saved, "dead_mixing_probe_s", (3,))
            self._remember(np.interp(KNOT_PH, knots, theta), np.interp(KNOT_PH, knots, sd), ph, load, timing)
