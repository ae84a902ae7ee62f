"""Law `weak-acid`."""

import math

import numpy as np
from pydantic import Field

from phloop.firmware_py.laws import learning
from phloop.firmware_py.laws.base import Learned, know
from phloop.firmware_py.rig import Rig
from phloop.inputs.toml import Number
from phloop.kernels import weak_acid
from phloop.kernels.chemistry import LN10, imbalance
from phloop.kernels.excitation import Excitation
from phloop.kernels.law import clip, total_lag

MOST_DITHER = 0.02  # of the pump's range
GUESSED_LOAD = 0.3  # likewise
FORGETTING = 0.9  # as published, it is from 0.8 to 0.99
FIRST_VARIANCE = 1e6  # rho of Eq. 34, which is to be "very large"


class WeakAcidTuning(learning.LearningTuning):
    dither: Number = Field(default=0.03, ge=0.0, le=1.0)


class WeakAcidLaw(learning.LearningLaw):
    Tuning = WeakAcidTuning
    step = staticmethod(weak_acid.step)
    premises = (*learning.LearningLaw.premises, "divided")
    remembered = ("identifier.rls.estimate", "unit", "feed_base", "usual_shape", "steering.pi.integral")

    def __init__(self, rig: Rig, tuning: WeakAcidTuning) -> None:
        known, setpoint = know(rig), rig.control.setpoint
        steering, blend = learning.new_steering(known, tuning, setpoint), learning.new_blend(known)
        full = learning.full_pump(known, setpoint)
        feed_base = -2.0 * known.acid_max * steering.acid_strength / blend.flow
        anion = feed_base + (GUESSED_LOAD * full / blend.flow if known.base_max else 0.0)
        capacity = learning.guessed_capacity(known, setpoint)
        if rig.feed is not None:
            capacity = imbalance(known.chemistry, known.feed, setpoint)[1]
        # The acid that has the first guess of the capacity, which is LN10 anion weakness / (1 + weakness).
        free = clip(capacity / (LN10 * anion), weak_acid.LEAST_SHAPE, 0.5)
        weakness = free / (1.0 - free)
        total, reach, divided = anion * (1.0 + weakness), full / blend.flow, not tuning.published
        if tuning.published:
            estimate = [total / weakness, 1.0 / weakness]
            identifier = learning.published_identifier(estimate, tuning.forgetting or FORGETTING, FIRST_VARIANCE)
        else:
            estimate = [total, weakness]
            identifier = learning.new_identifier(known, tuning, estimate, [1e6 * reach, 1e6])
            # The load is as doubtful as the pump is large, and the shape as itself.
            identifier.rls.covariance[:2, :2] = np.diag([reach**2, weakness**2])
        self.state = weak_acid.WeakAcid(
            known=known,
            blend=blend,
            watch=learning.new_watch(known, tuning.response, not tuning.published),
            steering=steering,
            identifier=identifier,
            dither=Excitation(register=1, hold=math.ceil(total_lag(known) / known.period)),
            dither_ph=tuning.dither,
            most_dither=MOST_DITHER * full,
            unit=10.0**-setpoint,
            feed_base=feed_base,
            total=total,
            divided=divided,
            usual_shape=estimate[1],
            curve_load=estimate[0],
            curve_shape=estimate[1],
            expected_ph=math.nan,
        )

    def learned(self, setpoint: float) -> Learned:
        state = self.state
        return learning.learned_curve(lambda ph: weak_acid.titrate(state, ph)[0], setpoint, state.steering.pi.integral)
