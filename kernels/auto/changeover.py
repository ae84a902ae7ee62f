"""Of two pumps only one is in charge, and it hands over only when the readings themselves are past the setpoint."""

from phloop.kernels.auto import design
from phloop.kernels.auto.filter import Model
from phloop.kernels.jit import kernel
from phloop.kernels.record import Record


class Changeover(Record):
    side: float  # of the pump in charge
    widening: float  # pH; each changeover makes the next one harder for a while, which ends a fight


@kernel
def follow(changeover: Changeover, model: Model, error: float, smoothed_error: float, foreseen_error: float) -> None:
    """Errors are pH less the setpoint."""
    changeover.widening *= 1.0 - 1.0 / (design.SWING_MEMORY * model.horizon)
    gap, side = min(design.APART_SD * model.noise + changeover.widening, design.CHANGEOVER), changeover.side
    beyond_noise = gap + design.SIGNIFICANT_SD * model.noise
    is_past = side * smoothed_error > gap or side * error > beyond_noise
    is_overshooting = abs(error) > beyond_noise and side * foreseen_error > design.UPSET_PH
    if is_overshooting or (is_past and side * foreseen_error > 0.0):
        changeover.side = -side
        changeover.widening += 0.25 * gap
