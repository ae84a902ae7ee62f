"""A fixed PID on pH, split over the two pumps by the sign of its output in mol/s."""

import math

from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now, strength, within_pumps
from phloop.kernels.pi import Pi, pi_step, pi_unwind
from phloop.kernels.record import Record

DERIVATIVE_FILTER = 5.0  # the rate time over the time constant that smooths the slope


class Pid(Record):
    known: Known
    pi: Pi
    rate_time: float
    slope: float
    last_ph: float  # NaN before the first reading and after a missed one
    asked: float


@kernel
def step(law: Pid, now: Now) -> float:
    known, period = law.known, law.known.period
    if not math.isnan(law.last_ph):
        pi_unwind(law.pi, law.asked - now.delivered * strength(known, now.delivered, now.setpoint), period)
    change, law.last_ph = now.ph - law.last_ph, now.ph
    if math.isnan(now.ph):
        return 0.0
    if not math.isnan(change):
        law.slope += (change - law.slope * period) / (period + law.rate_time / DERIVATIVE_FILTER)
    # The derivative acts on the reading alone, so that a new setpoint gives no kick.
    law.asked = pi_step(law.pi, now.setpoint - now.ph, period) - law.pi.gain * law.rate_time * law.slope
    return within_pumps(known, law.asked / strength(known, law.asked, now.setpoint))
