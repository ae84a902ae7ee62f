"""Set-up that the laws with an estimator share."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import getitem
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from phloop.firmware_py.laws.base import CURVE_PH, Law, Learned, PiTuning, saved_array, simc_pi
from phloop.inputs.errors import InputError
from phloop.inputs.toml import Number
from phloop.kernels.blend import Blend
from phloop.kernels.chemistry import imbalance
from phloop.kernels.identify import Identifier
from phloop.kernels.law import Known, strength, total_lag
from phloop.kernels.rls import Rls
from phloop.kernels.steering import Steering
from phloop.kernels.watch import Watch

BATCH_LAGS = 50.0  # the residence time of the slow feed that stands for a batch's load
MEMORY_LAGS = 10.0
GUESSED_PH_FOR_FULL_PUMP = 3.0
GUESSED_NOISE = 0.01


class LearningTuning(PiTuning):
    forgetting: Number | None = Field(default=None, ge=0.5, le=1.0)
    published: bool = False  # the paper's own algorithm, as docs/papers.md sets it out


class LearningLaw(Law):
    """Its `remembered` names are dotted paths. A saved state fits only a rig with the same `premises`."""

    premises: ClassVar[tuple[str, ...]] = ("known.feed", "known.base_reagent", "known.acid_reagent")

    def _field(self, path: str) -> Any:
        return reduce(getitem, path.split("."), self.state)

    def save(self) -> dict[str, Any]:
        return {path: np.asarray(self._field(path)).tolist() for path in (*self.premises, *self.remembered)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for path in (*self.premises, *self.remembered):
            values = saved_array(saved, path, np.shape(self._field(path)))
            if path in self.remembered:
                *parents, name = path.split(".")
                reduce(getitem, parents, self.state)[name] = values
            elif not np.allclose(values, self._field(path), atol=0.0):
                raise InputError("the state was saved for another feed, reagent or tuning")


def new_blend(known: Known) -> Blend:
    batch_flow = known.volume / (BATCH_LAGS * total_lag(known))
    least = 0.1 * min(batch_flow, known.flow) or batch_flow
    return Blend(least_flow=least, flow=max(known.flow, least))


def pace(known: Known, response: float | None) -> float:
    """The period, over the lag of the rig or of a loop that is tuned to be slower."""
    return known.period / max(total_lag(known) + 0.5 * known.period, 2.0 * known.period, 0.4 * (response or 0.0))


def new_watch(known: Known, response: float | None, trimming: bool) -> Watch:
    share = pace(known, response)
    return Watch(pace=share, last=np.nan, noise=GUESSED_NOISE, since_upset=np.inf, trimming=trimming, trim=1.0)


def new_identifier(
    known: Known, tuning: LearningTuning, estimate: Sequence[float], spread: Sequence[float]
) -> Identifier:
    """`spread` is each term's standard deviation at first, and at most."""
    terms = len(estimate)
    rls = Rls(terms=terms, forgetting=tuning.forgetting or 1.0 - pace(known, tuning.response) / MEMORY_LAGS)
    rls.estimate[:terms], rls.ceiling[:terms] = estimate, np.square(spread)
    rls.covariance[:] = np.diag(rls.ceiling)
    return Identifier(rls=rls, last_target=np.nan)


def published_identifier(estimate: Sequence[float], forgetting: float, variance: float) -> Identifier:
    """Plain RLS, whose covariance starts as `variance` times the identity."""
    terms = len(estimate)
    rls = Rls(terms=terms, forgetting=forgetting)
    rls.estimate[:terms], rls.covariance[:terms, :terms] = estimate, variance * np.eye(terms)
    return Identifier(rls=rls, published=True, last_target=np.nan)


def new_steering(known: Known, tuning: PiTuning, setpoint: float) -> Steering:
    pi = simc_pi(known, tuning)
    pi.integral = known.flow * feed_demand(known, setpoint)
    base, acid = strength(known, 1.0, setpoint), -strength(known, -1.0, setpoint)
    return Steering(pi=pi, base_strength=base, acid_strength=acid, asked=np.nan)


def feed_demand(known: Known, ph: float) -> float:
    """The mol/L of strong base that take the rig file's feed to `ph`."""
    return -float(imbalance(known.chemistry, known.feed, ph)[0])


def guessed_capacity(known: Known, setpoint: float) -> float:
    """For an unknown liquid: the buffer capacity that gives a moderate gain with these pumps."""
    return full_pump(known, setpoint) * 2.0 * total_lag(known) / (known.volume * GUESSED_PH_FOR_FULL_PUMP)


def full_pump(known: Known, setpoint: float) -> float:
    """The mol/s of the stronger pump."""
    return max(known.base_max * strength(known, 1.0, setpoint), known.acid_max * strength(known, -1.0, setpoint))


def learned_curve(held: Callable[[float], float], setpoint: float, load: float) -> Learned:
    """`held` is the mol/L of strong base in a tank at a pH."""
    curve = np.array([held(ph) for ph in CURVE_PH]) - held(setpoint)
    return Learned(CURVE_PH.tolist(), curve.tolist(), load=float(load))
