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
from phloop.kernels.auto import law, tuning
from phloop.kernels.auto.bank import Estimate
from phloop.kernels.auto.bound import Bound
from phloop.kernels.auto.curve import FIRST_KNOT_PH, KNOT_SPACING, KNOTS, LEAST_SOLUTES, MOST_SOLUTES, base_needed
from phloop.kernels.auto.dose import Pump
from phloop.kernels.auto.filter import DELAY, LOAD, LOG_DILUTION, LOG_MIXING, LOG_PROBE, PH, READING, THETA, Model
from phloop.kernels.auto.meter import Meter
from phloop.kernels.auto.phase import TESTING, WAITING
from phloop.kernels.auto.state import Auto
from phloop.kernels.auto.step_test import StepTest, wait
from phloop.kernels.chemistry import LN10, imbalance
from phloop.kernels.law import PIPE_SLOTS, Known
from phloop.kernels.record import Array

KNOT_PH = FIRST_KNOT_PH + KNOT_SPACING * np.arange(KNOTS)
PH_RANGE = -2.0, 16.0
NUGGET = 0.01  # keeps the correlation matrix well conditioned


def _model(known: Known) -> Model:
    lag = (known.dead_time + max(known.probe_lag, tuning.SHORTEST_PERIODS * known.period)) / known.period + 1.0
    apart = (KNOT_PH[:, None] - KNOT_PH) / tuning.LOCAL_WIDTH
    return Model(
        kw=known.chemistry.kw,
        batch=known.volume > tuning.BATCH_RESIDENCE * lag * known.period * known.flow,
        side=float(known.base_max > 0.0) - float(known.acid_max > 0.0),
        undoing=known.period / tuning.UNDOING_SECONDS,
        told_lag=lag,
        lag=lag,
        throughput=1.0,
        excited=1.0,
        noise=tuning.FIRST_NOISE,
        low=-math.inf,
        high=math.inf,
        correlation=np.exp(-0.5 * apart**2) + NUGGET * np.eye(KNOTS),
    )


def _prior(known: Known, model: Model) -> Estimate:
    """Also sets the model's bounds on each state."""
    delay, probe = known.dead_time / known.period, max(known.probe_lag / known.period, tuning.SHORTEST_PERIODS)
    mixing, latest = tuning.MIXING_SHARE * delay + 0.5 * tuning.SHORTEST_PERIODS, tuning.MOST_OFF * model.lag
    carbonate = sum(np.cosh(0.5 * LN10 * (KNOT_PH - pka)) ** -2 for pka in WEAK["carbonate"].pka)
    shape, prior = tuning.CARBONATE * np.log(carbonate + tuning.OTHER_BUFFERS), Estimate()
    for states, mean, sd, bounds in (
        ([PH, READING], 0.0, 0.0, PH_RANGE),
        (DELAY, max(delay - mixing, 0.0), tuning.TIMING_SD * (delay + 1.0), (0.0, min(latest, PIPE_SLOTS / 2))),
        (LOG_MIXING, math.log(mixing), tuning.MIXING_SD, np.log([tuning.SHORTEST_PERIODS**2, latest])),
        (LOG_PROBE, math.log(probe), tuning.TIMING_SD, np.log([probe / tuning.MOST_OFF, probe * tuning.MOST_OFF**2])),
        (LOG_DILUTION, 0.0, tuning.FLOW_SD, np.log([1.0 / tuning.MOST_OFF, tuning.MOST_OFF])),
        (slice(THETA, None), shape, tuning.LOCAL_SD, np.log([LEAST_SOLUTES, MOST_SOLUTES])),
    ):
        prior.x[states], prior.sd[states] = mean, sd
        model.low[states], model.high[states] = bounds
    return prior


def _pump(rig: Rig, name: str) -> Pump:
    pump, side = rig.pumps.reagents().get(name), 1.0 if name == "base" else -1.0
    if pump is None:
        return Pump(side=side)
    period = rig.control.period
    least = pump.least_dose(period) / (pump.max_flow * period)
    return Pump(side=side, least=least, ramp=pump.ramp_time / period, is_relay=pump.min_flow == pump.max_flow)


def _doses_gas(rig: Rig) -> bool:
    acid, find = rig.pumps.acid, rig.catalogue.find
    return acid is not None and find(acid.reagent) == find("CO2")


class AutoLaw(Law):
    step = staticmethod(law.step)
    state: Auto

    def __init__(self, rig: Rig, keys: Table) -> None:
        known = know(rig)
        model, period = _model(known), known.period
        prior, is_lasting = _prior(known, model), model.batch and model.side != 0.0
        model.escapes = is_lasting and _doses_gas(rig)
        hiding = min(tuning.LITRE_SECONDS * math.sqrt(known.volume), tuning.MOST_WAIT_SECONDS) / period
        self.state = Auto(
            known=known,
            band=rig.control.band,
            model=model,
            meter=Meter(
                noise=tuning.FIRST_NOISE,
                white_noise=tuning.FIRST_NOISE,
                eddy_noise=tuning.FIRST_NOISE,
                resolution=tuning.COARSEST,
                hold=tuning.LONGEST_HOLD,
                longest_offset=tuning.OFFSET_SECONDS / period,
            ),
            test=StepTest(longest=hiding if model.side else 0.0),
            bound=Bound(is_lasting=is_lasting),
            base_pump=_pump(rig, "base"),
            acid_pump=_pump(rig, "acid"),
            setpoint=math.nan,
            expected_ph=math.nan,
        )
        self.state.bank.prior = prior
        self._per_period = float(period / known.volume)  # from mol/s to the filters' unit
        if rig.control.curve:
            self._know_feed(known, rig.control.setpoint)

    def _know_feed(self, known: Known, ph: float) -> None:
        water = np.zeros_like(known.feed)
        capacities = [
            imbalance(known.chemistry, known.feed, at)[1] - imbalance(known.chemistry, water, at)[1] for at in KNOT_PH
        ]
        load = -known.flow * imbalance(known.chemistry, known.feed, ph)[0]
        self._remember(np.log(np.maximum(capacities, LEAST_SOLUTES)), np.full(KNOTS, tuning.LEVEL_SD), ph, load)

    def _remember(self, theta: Array, sd: Array, ph: float, load: float, timing: Array | None = None) -> None:
        bank, model = self.state.bank, self.state.model
        bank.memory = bank.prior
        memory = bank.memory
        memory.x[THETA:], memory.x[PH], memory.x[LOAD], memory.exists = theta, ph, load * self._per_period, True
        memory.sd[THETA:] = np.clip(sd, 0.0, math.sqrt(tuning.MOST_CURVE_VARIANCE))
        if timing is not None:
            delay, *lags = timing / self.state.known.period
            memory.x[[DELAY, LOG_MIXING, LOG_PROBE]] = delay, *np.log(np.maximum(lags, tuning.SHORTEST_PERIODS**2))
        high = model.high.copy()
        if self.state.test.mixing:  # the rig file's dead time no longer bounds the timing
            high[[DELAY, LOG_MIXING]] = PIPE_SLOTS / 2, math.inf
        memory.x[:] = np.clip(memory.x, model.low, high)

    def _belief(self) -> Estimate | None:
        """During a pause the best filter runs blind, so its state from before the pause stands for it."""
        bank = self.state.bank
        if self.state.phase == WAITING or self.state.unread:
            return bank.memory if bank.memory.exists else None
        best = bank.filters[bank.best]
        return Estimate(x=best.x, sd=np.sqrt(np.abs(np.diag(best.p))), exists=True)

    def _timing(self, belief: Estimate) -> list[float]:
        """Dead time, mixing time and probe lag, in seconds."""
        periods = belief.x[DELAY], math.exp(belief.x[LOG_MIXING]), math.exp(belief.x[LOG_PROBE])
        return [float(each * self.state.known.period) for each in periods]

    def recoveries(self) -> int:
        return int(self.state.recoveries)

    def new_batch(self) -> bool:
        self.state.is_in_doubt = True
        return True

    def use_band(self, band: float) -> None:
        self.state.band = band

    def test_dose_wait(self) -> float | None:
        test, model = self.state.test, self.state.model
        if self.state.phase != TESTING or not test.amount:
            return None
        return float(max(wait(test, model) - test.periods, model.lag) * self.state.known.period)

    def learned(self, setpoint: float) -> Learned | None:
        belief, model = self._belief(), self.state.model
        if belief is None:
            return None
        theta, sd = belief.x[THETA:], belief.sd[THETA:]
        if self.state.phase == WAITING:  # the liquid may have changed since
            sd = np.hypot(sd, 0.5 * tuning.LEVEL_SD)

        def curve(shift: float) -> Array:
            shifted = theta + shift * sd
            total = np.cumsum([0.0, *(base_needed(shifted, model.kw, *pair) for pair in pairwise(CURVE_PH.tolist()))])
            nearest = np.abs(CURVE_PH - setpoint).argmin()
            return total - total[nearest] + base_needed(shifted, model.kw, setpoint, CURVE_PH[nearest])

        low, high = np.sort([curve(-1.0), curve(1.0)], axis=0)
        load = belief.x[LOAD] + model.dilution * base_needed(theta, model.kw, belief.x[PH], setpoint)
        dead_time, mixing, lag = self._timing(belief)
        load = float(load * model.throughput / self._per_period)
        return Learned(
            CURVE_PH.tolist(), curve(0.0).tolist(), low.tolist(), high.tolist(), load, dead_time + mixing, lag
        )

    def save(self) -> dict[str, Any]:
        belief = self._belief()
        if belief is None:
            return {}
        test, period = self.state.test, self.state.known.period
        fit = {"surveyed_dead_mixing_s": [float(test.delay * period), float(test.mixing * period)]}
        return (fit if test.mixing else {}) | {
            "knot_ph": KNOT_PH.tolist(),
            "log_capacity": belief.x[THETA:].tolist(),
            "log_capacity_sd": belief.sd[THETA:].tolist(),
            "ph": float(belief.x[PH]),
            "load_mol_s": float(belief.x[LOAD] / self._per_period),
            "dead_mixing_probe_s": self._timing(belief),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """A state without a step test, as all of the first release are, keeps its curve but is tested once."""
        if not saved:
            return
        knots, theta, sd = (saved_array(saved, key, (KNOTS,)) for key in ("knot_ph", "log_capacity", "log_capacity_sd"))
        ph, load = (float(saved_array(saved, key, ())) for key in ("ph", "load_mol_s"))
        timing, test = saved_array(saved, "dead_mixing_probe_s", (3,)), self.state.test
        if "surveyed_dead_mixing_s" in saved:
            fit = saved_array(saved, "surveyed_dead_mixing_s", (2,)) / self.state.known.period
            test.delay, test.mixing = np.clip(fit, (0.0, 1.0), tuning.MOST_OFF * PIPE_SLOTS)
        self._remember(np.interp(KNOT_PH, knots, theta), np.interp(KNOT_PH, knots, sd), ph, load, timing)
