"""A check that needs no model: a pH that swings about its setpoint without dying down calls for a gentler dose."""

from phloop.kernels.auto import design
from phloop.kernels.auto.filter import Model
from phloop.kernels.jit import kernel
from phloop.kernels.record import Record


class Swing(Record):
    peak: float  # of this half swing, signed
    last_peak: float
    age: float  # horizons since it began
    count: int  # half swings in a row that were quick and hardly smaller than the one before
    caution: float  # paces that are added to the loop's response


@kernel
def watch(swing: Swing, model: Model, error: float) -> None:
    swing.age += 1.0 / model.horizon
    swing.caution *= 1.0 - 1.0 / (design.SWING_MEMORY * model.horizon)
    if abs(error) < design.SIGNIFICANT_SD * model.noise:
        return
    if error * swing.peak > 0.0:
        if abs(error) > abs(swing.peak):
            swing.peak = error
        return
    is_quick = swing.age < design.SETTLED * (1.0 + swing.caution)  # a slower one is the load's, not the loop's
    swing.count = swing.count + 1 if is_quick and abs(swing.peak) > 0.6 * abs(swing.last_peak) else 0
    if swing.count >= design.HALF_SWINGS:
        swing.caution += 0.2 * (2.0 - swing.caution)  # two paces are slower than any PI needs to be
    swing.last_peak, swing.peak, swing.age = swing.peak, error, 0.0
