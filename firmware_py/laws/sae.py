"""Law `sae`."""

from phloop.firmware_py.laws.base import CURVE_PH, Law, Learned, PiTuning, know, require_feed
from phloop.firmware_py.laws.learning import new_steering, new_watch
from phloop.firmware_py.rig import Rig
from phloop.kernels import sae


class SaeLaw(Law):
    Tuning = PiTuning
    step = staticmethod(sae.step)

    def __init__(self, rig: Rig, tuning: PiTuning) -> None:
        require_feed(rig)
        known = know(rig)
        steering = new_steering(known, tuning, rig.control.setpoint)
        self.state = sae.Sae(known=known, watch=new_watch(known, tuning.response, trimming=True), steering=steering)

    def learned(self, setpoint: float) -> Learned:
        curve = [-float(sae.strong_acid_equivalent(self.state.known, ph, setpoint)) for ph in CURVE_PH]
        return Learned(CURVE_PH.tolist(), curve, load=float(self.state.steering.pi.integral))
