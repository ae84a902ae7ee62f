"""Wright and Kravaris, "Nonlinear Control of pH Processes Using the Strong Acid Equivalent", on a known curve.

The curve turns the reading into the base that the tank lacks at the setpoint. That obeys a linear
balance, so one PI suits every pH.
"""

import math

from phloop.kernels.chemistry import imbalance, titrant_share
from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now
from phloop.kernels.record import Record
from phloop.kernels.steering import Steering, steer
from phloop.kernels.watch import Watch, observe


class Sae(Record):
    known: Known
    watch: Watch
    steering: Steering


@kernel
def strong_acid_equivalent(known: Known, ph: float, setpoint: float) -> float:
    """The mol/L of strong base that would take feed, titrated to `ph`, on to `setpoint`."""
    chemistry, feed = known.chemistry, known.feed
    at_reading, at_setpoint = imbalance(chemistry, feed, ph)[0], imbalance(chemistry, feed, setpoint)[0]
    side = 1.0 if at_reading < 0.0 else -1.0
    if (known.base_max if side > 0.0 else known.acid_max) == 0.0:
        return at_reading - at_setpoint  # no pump leads there from the feed, so a strong upset did
    reagent = known.base_reagent if side > 0.0 else known.acid_reagent
    share = titrant_share(chemistry, feed, reagent, side, ph)
    return -(1.0 - share) * at_setpoint - share * imbalance(chemistry, reagent, setpoint)[0]


@kernel
def step(law: Sae, now: Now) -> float:
    lacking = math.nan
    if not math.isnan(now.ph):
        observe(law.watch, now.ph)
        lacking = strong_acid_equivalent(law.known, now.ph, now.setpoint)
    return steer(law.steering, law.watch, law.known, now, lacking, 0.0)
