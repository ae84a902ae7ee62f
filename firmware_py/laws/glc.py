"""Laws `glc1` and `glc2`."""

import math

from phloop.firmware_py.laws import learning
from phloop.firmware_py.laws.base import Learned, know, require_feed
from phloop.firmware_py.rig import Rig
from phloop.inputs.toml import BadKey
from phloop.kernels import glc
from phloop.kernels.chemistry import FIRST_WEAK, STRONG, imbalance
from phloop.kernels.law import total_lag
from phloop.kernels.observer import ORDER, Observer
from phloop.kernels.pi import Pi
from phloop.kernels.rls import MAX_TERMS

OBSERVER_GAIN = (10e-7, 9e-7, 8e-7)  # the paper's K
FORGETTING, FIRST_VARIANCE, RESET_PERIODS = 0.99, 1.0, 10  # of the published RLS; the paper gives none of them
RESPONSE_LAGS = 2.5
MOST_GROWTH = 100.0  # of a weak system, for the ceiling on its variance
LEAST_SPREAD = 1e-9  # mol/L, for a weak system that only a reagent brings


def _with_air(rig: Rig) -> Rig:
    """Water that has seen air holds a trace of carbonate. It gives the estimator a buffer to learn."""
    return rig.model_copy(update={"feed": {**(rig.feed or {}), "NaHCO3": "0.01 mM"}})


class Glc2Law(learning.LearningLaw):
    Tuning = learning.LearningTuning
    step = staticmethod(glc.step_glc2)
    remembered = ("identifier.rls.estimate", "feed")

    def __init__(self, rig: Rig, tuning: learning.LearningTuning) -> None:
        require_feed(rig)
        known = know(rig if tuning.published or any(rig.feed_liquid().weak.values()) else _with_air(rig))
        weak = known.feed[FIRST_WEAK : known.chemistry.count]
        if len(weak) >= MAX_TERMS:
            raise BadKey("feed", f"has too many weak acids and bases: law {rig.control.law!r} takes {MAX_TERMS - 1}")
        blend, order = learning.new_blend(known), min(1 + len(weak), ORDER)
        response = tuning.response or RESPONSE_LAGS * total_lag(known)
        spread = [1e3 * learning.full_pump(known, rig.control.setpoint) / blend.flow, *(weak + LEAST_SPREAD)]
        estimate = [known.feed[STRONG], *weak]
        if tuning.published:
            identifier = learning.published_identifier(estimate, tuning.forgetting or FORGETTING, FIRST_VARIANCE)
        else:
            identifier = learning.new_identifier(known, tuning, estimate, spread)
            identifier.rls.ceiling[1:] *= MOST_GROWTH**2
        self.state = glc.Glc(
            known=known,
            blend=blend,
            watch=learning.new_watch(known, tuning.response, not tuning.published),
            pi=Pi(gain=1.0 / response, reset_time=tuning.reset_time or 2.0 * response),
            identifier=identifier,
            reset_variance=FIRST_VARIANCE,
            reset_periods=RESET_PERIODS,
            observer=Observer(order=order, gain=[*OBSERVER_GAIN[:order], *[0.0] * (ORDER - order)]),
            feed=known.feed,
            tank=known.feed,
            asked=math.nan,
            expected_ph=math.nan,
        )

    def learned(self, setpoint: float) -> Learned:
        chemistry, state = self.state.known.chemistry, self.state
        load = -state.blend.flow * imbalance(chemistry, state.feed, setpoint)[0]
        return learning.learned_curve(lambda ph: -imbalance(chemistry, state.tank, ph)[0], setpoint, load)


class Glc1Law(Glc2Law):
    step = staticmethod(glc.step_glc1)
