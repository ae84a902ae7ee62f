"""Law `sae`."""

import math

from phloop.firmware_py.laws.base import CURVE_PH, Law, Learned, PiTuning, know, require_feed, simc_pi
from phloop.firmware_py.rig import Rig
from phloop.kernels import sae
from phloop.kernels.chemistry import imbalance


class SaeLaw(Law):
    Tuning = PiTuning
    step = staticmethod(sae.step)

    def __init__(self, rig: Rig, tuning: PiTuning) -> None:
        require_feed(rig)
        known = know(rig)
        pi = simc_pi(known, tuning)
        pi.integral = -known.flow * imbalance(known.chemistry, known.feed, rig.control.setpoint)[0]
        self.state = sae.Sae(known=known, pi=pi, asked=math.nan)

    def learned(self, setpoint: float) -> Learned:
        curve = [-float(sae.strong_acid_equivalent(self.state.known, ph, setpoint)) for ph in CURVE_PH]
        return Learned(CURVE_PH.tolist(), curve, load=float(self.state.pi.integral))
