"""The one PI controller, with anti-windup by back-calculation from what was really applied."""

from phloop.kernels.jit import kernel
from phloop.kernels.record import Record


class Pi(Record):
    gain: float
    reset_time: float
    integral: float  # in units of the output


@kernel
def pi_step(pi: Pi, error: float, period: float) -> float:
    output = pi.gain * error + pi.integral
    pi.integral += pi.gain * error * min(period / pi.reset_time, 1.0)
    return output


@kernel
def pi_unwind(pi: Pi, shortfall: float, period: float) -> None:
    """`shortfall` is the last output less what was applied, be it for a pump's range, the guard or manual mode.

    While they differ the integral settles on the applied value, so control resumes without a bump.
    """
    pi.integral -= shortfall * min(period / pi.reset_time, 1.0)
