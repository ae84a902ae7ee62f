"""Law `auto`: its priors from the rig file, and what it has learned in units that outlast a change of period."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from phloop.firmware_py.laws.base import CURVE_PH, Law, Learned, know, saved_array
from phloop.firmware_py.rig import Rig
from phloop.inputs.species import WEAK
from phloop.inputs.toml import Table
from phloop.kernels.auto import design, law
from phloop.kernels.auto.curve import FIRST_KNOT_PH, KNOT_SPACING, KNOTS, base_needed
from phloop.kernels.auto.dose import Pump
from phloop.kernels.auto.filter import (
    DELAY,
    LOAD,
    LOG_LAG,
    LOG_MIXING,
    LOG_WASH,
    MOST_THETA_VARIANCE,
    PH,
    READING,
    STATES,
    THETA,
    Filter,
    Model,
)
from phloop.kernels.auto.screen import Screen
from phloop.kernels.auto.survey import MEASURED, OPEN
from phloop.kernels.chemistry import LN10, imbalance
from phloop.kernels.law import PIPE_SLOTS, Known
from phloop.kernels.record import Array

KNOT_PH = FIRST_KNOT_PH + KNOT_SPACING * np.arange(KNOTS)
LEAST_SOLUTES, MOST_SOLUTES = 1e-7, 3.0  # mol/L for each pH
GUESSED_NOISE = 0.01
KNOWN_CURVE_SD = 0.3
REMEMBERED_LEVEL_SD = 0.2


def _correlation() -> Array:
    return np.exp(-0.5 * ((KNOT_PH[:, None] - KNOT_PH) / design.LOCAL_WIDTH) ** 2) + 0.01 * np.eye(KNOTS)


def _usual_shape() -> Array:
    """The logarithm of carbonate's capacity, flattened, as there are other buffers too."""
    bells = sum(np.cosh(0.5 * LN10 * (KNOT_PH - pka)) ** -2 for pka in WEAK["carbonate"].pka)
    return design.CARBONATE * np.log(bells + 0.04)


def _priors(known: Known) -> tuple[Model, Filter]:
    delay, lag = known.dead_time / known.period, max(known.probe_lag / known.period, 0.2)
    horizon, mixing = delay + lag + 1.0, 0.05 * delay + 0.1
    latest = design.MOST_LATE * horizon
    local = design.LOCAL_SD**2 * _correlation()
    model = Model(
        kw=known.chemistry.kw,
        batch=known.volume > design.BATCH_RESIDENCE * horizon * known.period * known.flow,
        side=float(known.base_max > 0.0) - float(known.acid_max > 0.0),
        undoing=known.period / design.UNDOING_SECONDS,
        told_delay=delay,
        told_lag=lag,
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
    prior.x[THETA:] = _usual_shape()
    prior.p[THETA:, THETA:] = design.KNOWN_SD**2 + local
    for state, mean, sd, low, high in (
        (PH, 7.0, 0.0, -2.0, 16.0),
        (READING, 7.0, 0.0, -2.0, 16.0),
        (DELAY, max(delay - mixing, 0.0), design.TIMING_SD * delay + 0.3, 0.0, min(latest, PIPE_SLOTS / 2)),
        (LOG_MIXING, math.log(mixing), design.MIXING_SD, -4.0, math.log(latest)),
        (LOG_LAG, math.log(lag), design.TIMING_SD, math.log(lag / 3.0), math.log(30.0 * lag)),
        (LOG_WASH, 0.0, design.FLOW_SD, -1.5, 1.5),
    ):
        prior.x[state], prior.p[state, state], model.low[state], model.high[state] = mean, sd**2, low, high
    return model, prior


def _pump(rig: Rig, name: str) -> Pump:
    pump, side = rig.pumps.reagents().get(name), 1.0 if name == "base" else -1.0
    if pump is None:
        return Pump(side=side)
    period = rig.control.period
    least = pump.least_dose(period) / (pump.max_flow * period)
    return Pump(side=side, least=least, ramp=pump.ramp_time / period, is_relay=pump.min_flow == pump.max_flow)


def _doses_gas(rig: Rig) -> bool:
    acid, find = rig.pumps.acid, rig.catalogue.find
    return acid is not None and rig.pumps.base is None and find(acid.reagent) == find("CO2")


class AutoLaw(Law):
    step = staticmethod(law.step)
    state: law.Auto

    def __init__(self, rig: Rig, tuning: Table) -> None:
        known = know(rig)
        self.state = law.Auto(
            known=known,
            band=rig.control.band,
            screen=Screen(roughness=GUESSED_NOISE, waver=GUESSED_NOISE, resolution=2.0 * GUESSED_NOISE),
            base_pump=_pump(rig, "base"),
            acid_pump=_pump(rig, "acid"),
            setpoint=math.nan,
            expected_ph=math.nan,
        )
        self.state.model, self.state.bank.prior = _priors(known)
        model, survey = self.state.model, self.state.survey
        model.escapes = model.batch and _doses_gas(rig)
        survey.proven = design.WEAKEST * (1.0 if model.batch else 2.0)  # a feed washes an overshoot out
        survey.longest = min(design.LITRE_SECONDS * math.sqrt(known.volume), design.MOST_WAIT_SECONDS) / known.period
        if model.side == 0.0:  # the other pump can undo an overshoot
            survey.proven, survey.longest = 3.0 * design.WEAKEST, 0.0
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
        self._trust(0.5 * self.state.bank.memory.capacity)

    def _trust(self, capacity: float) -> None:
        self.state.survey.proven = max(self.state.survey.proven, capacity)

    def _remember(self, theta: Array, sd: Array, ph: float, load: float, timing: Array | None = None) -> None:
        bank, model = self.state.bank, self.state.model
        bank.memory = bank.prior
        memory, sd = bank.memory, np.clip(sd, 0.0, math.sqrt(MOST_THETA_VARIANCE))
        memory.x[THETA:], memory.x[PH], memory.x[LOAD], memory.weight = theta, ph, load * self._per_period, 1.0
        if timing is not None:
            delay, mixing, lag = np.maximum(timing / self.state.known.period, 1e-3)
            memory.x[[DELAY, LOG_MIXING, LOG_LAG]] = delay, math.log(mixing), math.log(lag)
        high = model.high.copy()
        if self.state.survey.stage == MEASURED:  # the rig file's dead time no longer bounds the timing
            high[[DELAY, LOG_MIXING]] = PIPE_SLOTS / 2, math.inf
        memory.x[:] = np.clip(memory.x, model.low, high)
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

    def use_band(self, band: float) -> None:
        self.state.band = band

    def test_dose_wait(self) -> float | None:
        survey, horizon = self.state.survey, self.state.model.horizon
        if survey.stage != OPEN:
            return None
        wait = max(min(design.WAIT * horizon, survey.longest), design.SETTLED * horizon)
        return float(max(wait - survey.periods, horizon) * self.state.known.period)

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
        survey, period = self.state.survey, self.state.known.period
        surveyed = {"surveyed_dead_mixing_s": [float(survey.delay * period), float(survey.mixing * period)]}
        return (surveyed if survey.stage == MEASURED else {}) | {
            "knot_ph": KNOT_PH.tolist(),
            "log_capacity": belief.x[THETA:].tolist(),
            "log_capacity_sd": np.sqrt(np.abs(np.diag(belief.p)[THETA:])).tolist(),
            "ph": float(belief.x[PH]),
            "load_mol_s": float(belief.x[LOAD] / self._per_period),
            "dead_mixing_probe_s": self._timing(belief),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """A state without a survey, as all of the first release are, keeps its curve but is surveyed once."""
        if not saved:
            return
        knots, theta, sd = (saved_array(saved, key, (KNOTS,)) for key in ("knot_ph", "log_capacity", "log_capacity_sd"))
        ph, load = (float(saved_array(saved, key, ())) for key in ("ph", "load_mol_s"))
        timing, survey = saved_array(saved, "dead_mixing_probe_s", (3,)), self.state.survey
        if "surveyed_dead_mixing_s" in saved:
            surveyed = saved_array(saved, "surveyed_dead_mixing_s", (2,)) / self.state.known.period
            survey.delay, survey.mixing = np.clip(surveyed, (0.0, 1.0), 10 * PIPE_SLOTS)
            survey.stage = MEASURED
        self._remember(np.interp(KNOT_PH, knots, theta), np.interp(KNOT_PH, knots, sd), ph, load, timing)
        self._trust(min(0.5 * self.state.bank.memory.capacity, design.LARGER * design.WEAKEST))
