"""Law `irbf`."""

import math
from typing import Literal

import numpy as np

from phloop.firmware_py.laws import learning
from phloop.firmware_py.laws.base import CURVE_PH, Learned, know
from phloop.firmware_py.laws.irbf_curve import IrbfCurve
from phloop.firmware_py.rig import Rig
from phloop.kernels import irbf
from phloop.kernels.blend import feed_share
from phloop.kernels.chemistry import imbalance
from phloop.kernels.law import Known
from phloop.kernels.rbf import FORMS, integrated_bell
from phloop.kernels.record import Array
from phloop.kernels.rls import MAX_TERMS

NODES = MAX_TERMS - irbf.FIRST_NODE
PUBLISHED_COVARIANCE = 20.0
OFFSET_SPREAD = 100.0  # X* is a share, so this leaves it free


class IrbfTuning(learning.LearningTuning):
    form: Literal["erf", "asinh"] = "erf"


def _feed_slopes(known: Known, molarity: float, ph: Array) -> Array:
    excess, capacity = np.array([imbalance(known.chemistry, known.feed, each) for each in ph]).T
    return capacity * molarity / (molarity + np.abs(excess)) ** 2


class IrbfLaw(learning.LearningLaw):
    Tuning = IrbfTuning
    step = staticmethod(irbf.step)
    premises = (*learning.LearningLaw.premises, "form")
    remembered = ("identifier.rls.estimate", "first_centre", "reference", "usual_slope", "steering.pi.integral")

    def __init__(self, rig: Rig, tuning: IrbfTuning) -> None:
        known, setpoint, form = know(rig), rig.control.setpoint, FORMS[tuning.form]
        steering = learning.new_steering(known, tuning, setpoint)
        molarity = float(steering.base_strength)
        centres = round(setpoint) + np.arange(NODES, dtype=float) - NODES // 2
        if rig.feed is None:
            spread = np.full(1 + NODES, learning.guessed_capacity(known, setpoint) / molarity)
            weights = [0.0, spread[0], *[0.0] * NODES]
        else:
            spread = _feed_slopes(known, molarity, np.array([setpoint, *centres]))
            ph, demand = np.linspace(centres[0], centres[-1], 31), learning.feed_demand(known, setpoint)
            slopes, blank = _feed_slopes(known, molarity, ph), IrbfCurve(centres.tolist(), tuning.form, setpoint)
            weights = list(blank.fit_slope(ph, slopes, demand / (molarity + abs(demand)), errors=slopes).weights)
        least_slope = spread.min()
        if tuning.published:
            identifier = learning.published_identifier(weights, tuning.forgetting or 1.0, PUBLISHED_COVARIANCE)
        else:
            identifier = learning.new_identifier(known, tuning, weights, [OFFSET_SPREAD, *spread])
        self.state = irbf.Irbf(
            known=known,
            blend=learning.new_blend(known),
            watch=learning.new_watch(known, tuning.response, not tuning.published),
            steering=steering,
            identifier=identifier,
            form=form,
            first_centre=centres[0],
            molarity=molarity,
            reference=[0.0, setpoint, *(integrated_bell(form, setpoint - centre) for centre in centres)],
            aim_ph=math.nan,
            usual_slope=least_slope,
            expected_ph=math.nan,
        )

    def curve(self) -> IrbfCurve:
        """X against pH as fitted, monotonic or not."""
        state = self.state
        centres = (state.first_centre + np.arange(NODES)).tolist()
        weights = state.identifier.rls.estimate.tolist()
        return IrbfCurve(centres, list(FORMS)[state.form], float(state.reference[irbf.LINE]), weights)

    def learned(self, setpoint: float) -> Learned:
        state, middles = self.state, 0.5 * (CURVE_PH[1:] + CURVE_PH[:-1])
        rises = np.maximum(self.curve().slope(middles), irbf.LEAST_OF_USUAL * state.usual_slope) * np.diff(CURVE_PH)
        held = np.append(0.0, rises.cumsum()) * state.molarity / feed_share(state.blend.seen)
        return learning.learned_curve(
            lambda ph: float(np.interp(ph, CURVE_PH, held)), setpoint, state.steering.pi.integral
        )
