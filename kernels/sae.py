"""Wright and Kravaris, "Nonlinear Control of pH Processes Using the Strong Acid Equivalent", on a known curve.

The curve turns the reading into the base that the tank lacks at the setpoint. That obeys a linear
balance, so one PI suits every pH.
"""

import math

from phloop.kernels.chemistry import imbalance, titrant_share
from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now, strength, within_pumps
from phloop.kernels.pi import Pi, pi_step, pi_unwind
from phloop.kernels.record import Record


class Sae(Record):
    known: Known
    pi: Pi  # from mol/L to mol/s
    asked: float  # NaN before the first reading and after a missed one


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
    known = law.known
    if not math.isnan(law.asked):
        pi_unwind(law.pi, law.asked - now.delivered * strength(known, now.delivered, now.setpoint), known.period)
    if math.isnan(now.ph):
        law.asked = math.nan
        return 0.0
    law.asked = pi_step(law.pi, strong_acid_equivalent(known, now.ph, now.setpoint), known.period)
    return within_pumps(known, law.asked / strength(known, law.asked, now.setpoint))
