"""Split range with hysteresis: of two pumps only one is in charge, until the readings are past the other's target."""

from phloop.kernels.auto import tuning
from phloop.kernels.auto.meter import Meter
from phloop.kernels.auto.need import Need
from phloop.kernels.jit import kernel


@kernel
def hands_over(meter: Meter, need: Need, side: float, setpoint: float, margin: float) -> bool:
    """Each pump aims short of the setpoint by `margin`, and `need` is that of the one in charge."""
    hysteresis = max(min(tuning.SMALL_SD * meter.noise, tuning.MOST_HYSTERESIS), margin)
    left_over = -side * need.deficit - tuning.LEFT_TO_LOAD * need.lag * max(side * need.load, 0.0)
    return side * (meter.smoothed - setpoint) > hysteresis and left_over > margin * need.capacity
