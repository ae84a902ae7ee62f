"""Law `weak-acid`."""

import math

from pydantic import Field

from phloop.firmware_py.laws import learning
from phloop.firmware_py.laws.base import Learned, know
from phloop.firmware_py.rig import Rig
from phloop.inputs.toml import Number
from phloop.kernels import weak_acid
from phloop.kernels.chemistry import LN10
from phloop.kernels.excitation import Excitation
from phloop.kernels.law import clip, total_lag

MOST_DITHER = 0.02  # of the pump's range
GUESSED_LOAD = 0.3  # likewise


class WeakAcidTuning(learning.LearningTuning):
    dither: Number = Field(default=0.03, ge=0.0, le=1.0)


class WeakAcidLaw(learning.LearningLaw):
    Tuning = WeakAcidTuning
    step = staticmethod(weak_acid.step)
    remembered = ("identifier.rls.estimate", "unit", "feed_base", "usual_weakness", "steering.pi.integral")

    def __init__(self, rig: Rig, tuning: WeakAcidTuning) -> None:
        known, setpoint = know(rig), rig.control.setpoint
        steering, blend = learning.new_steering(known, tuning, setpoint), learning.new_blend(known)
        full = learning.full_pump(known, setpoint)
        feed_base = -2.0 * known.acid_max * steering.acid_strength / blend.flow
        anion = feed_base + (GUESSED_LOAD * full / blend.flow if known.base_max else 0.0)
        # The acid that has the first guess of the capacity, which is LN10 anion weakness / (1 + weakness).
        free = clip(learning.first_capacity(rig, known) / (LN10 * anion), weak_acid.LEAST_WEAKNESS, 0.5)
        weakness = free / (1.0 - free)
        identifier = learning.new_identifier(
            known, tuning, [anion * (1.0 + weakness), weakness], [1e3 * full / blend.flow, 10.0]
        )
        identifier.rls.covariance[weak_acid.WEAKNESS, weak_acid.WEAKNESS] = weakness**2
        self.state = weak_acid.WeakAcid(
            known=known,
            blend=blend,
            watch=learning.new_watch(tuning.trim),
            steering=steering,
            identifier=identifier,
            dither=Excitation(register=1, hold=math.ceil(total_lag(known) / known.period)),
            dither_ph=tuning.dither,
            most_dither=MOST_DITHER * full,
            unit=10.0**-setpoint,
            feed_base=feed_base,
            total=anion * (1.0 + weakness),
            usual_weakness=weakness,
            expected_ph=math.nan,
        )

    def learned(self, setpoint: float) -> Learned:
        state = self.state
        return learning.learned_curve(lambda ph: weak_acid.titrate(state, ph)[0], setpoint, state.steering.pi.integral)
