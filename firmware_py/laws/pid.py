"""Law `pid`."""

import math

from pydantic import Field

from phloop.firmware_py.laws.base import Law, PiTuning, know, simc_pi
from phloop.firmware_py.rig import Rig
from phloop.inputs.units import Duration, Flow
from phloop.kernels import pid
from phloop.kernels.chemistry import imbalance
from phloop.kernels.law import strength

# With no [feed] the buffering is unknown. A pump that suits its tank seldom needs more than this gain.
CAUTIOUS_PH_FOR_FULL_PUMP = 8.0
# A loop tuned for the setpoint alone would swing on a steeper stretch next to it.
NEARBY_PH = (-0.5, -0.25, 0.0, 0.25, 0.5)


class PidTuning(PiTuning):
    gain: Flow | None = Field(
        default=None, gt=0.0
    )  # for each pH of error: of base, or of acid if that is the only pump
    rate_time: Duration = Field(default=0.0, ge=0.0)


class PidLaw(Law):
    Tuning = PidTuning
    step = staticmethod(pid.step)

    def __init__(self, rig: Rig, tuning: PidTuning) -> None:
        known, setpoint = know(rig), rig.control.setpoint
        pi = simc_pi(known, tuning)
        molarity = strength(known, 1.0, setpoint)
        if tuning.gain is not None:
            pi.gain = tuning.gain * molarity
        elif rig.feed is not None:
            pi.gain *= min(imbalance(known.chemistry, known.feed, setpoint + shift)[1] for shift in NEARBY_PH)
        else:
            pi.gain = (known.base_max or known.acid_max) * molarity / CAUTIOUS_PH_FOR_FULL_PUMP
        self.state = pid.Pid(known=known, pi=pi, rate_time=tuning.rate_time, last_ph=math.nan)
