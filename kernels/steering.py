"""Strong-acid-equivalent control on a learned curve, which `weak-acid` and `irbf` share."""

import math

from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now, within_pumps
from phloop.kernels.pi import Pi, pi_step, pi_unwind
from phloop.kernels.record import Record
from phloop.kernels.watch import Watch, trim_gain

LONGEST_REST = 5.0


class Steering(Record):
    pi: Pi  # from mol/L to mol/s, so that a change of the curve does not move the steady dose
    base_strength: float  # mol/L of strong base that each reagent is worth; negative for the acid
    acid_strength: float
    resting: float  # lags for which the integral still stands, as the error is that of missed doses
    asked: float  # NaN before the first reading and after a missed one


@kernel
def worth(steering: Steering, base: float, acid: float) -> float:
    return base * steering.base_strength + acid * steering.acid_strength


@kernel
def steer(steering: Steering, watch: Watch, known: Known, now: Now, lacking: float, dither: float) -> float:
    """The dose for a tank that is `lacking` mol/L of base, with `dither` in mol/s on top. NaN gives none."""
    shortfall = steering.asked - worth(steering, max(now.delivered, 0.0), max(-now.delivered, 0.0))
    if not math.isnan(shortfall):
        pi_unwind(steering.pi, shortfall, known.period)
    if math.isnan(lacking):
        steering.asked, steering.resting = math.nan, min(steering.resting + 2.0 * watch.pace, LONGEST_REST)
        return 0.0
    lacking *= trim_gain(watch, now, steering.asked, steering.asked - shortfall)
    steering.asked = asked = pi_step(steering.pi, lacking, 0.0 if steering.resting else known.period) + dither
    steering.resting = max(steering.resting - watch.pace, 0.0)
    return within_pumps(known, asked / (steering.base_strength if asked > 0.0 else -steering.acid_strength))
