"""What is learned about the readings themselves: how noisy they are, and whether one is a spike."""

import math

from phloop.kernels.auto import design
from phloop.kernels.jit import kernel
from phloop.kernels.record import Record

LEAST_NOISE = 0.001
MEMORY = 200.0  # readings
MEAN_ABSOLUTE = 0.78  # of a standard normal, once clipped at 2.5
SMALLEST_FIRST_SPIKE = 0.2  # pH; until spikes have been seen, a smaller surprise is taken for an upset


class Screen(Record):
    readings: int
    last: float
    before_last: float
    roughness: float  # noise as second differences show it
    waver: float  # noise as the forecast's misses show it, which includes eddies that last a few readings
    last_miss: float
    spiky: float  # 1 after a spike, fading over a thousand readings
    refused: int  # in a row


@kernel
def _tracked(noise: float, sample: float, readings: int) -> float:
    """Clipped, so that an upset hardly counts."""
    return max(noise + (min(sample / MEAN_ABSOLUTE, 2.5 * noise) - noise) / min(readings, MEMORY), LEAST_NOISE)


@kernel
def noise_after(screen: Screen, ph: float, miss: float) -> float:
    """Take in a reading that missed its forecast by `miss`; return the standard deviation of readings."""
    last, before = screen.last, screen.before_last
    if screen.readings >= 2:
        screen.roughness = _tracked(screen.roughness, abs(ph - 2.0 * last + before) / math.sqrt(6.0), screen.readings)
        screen.waver = _tracked(screen.waver, abs(miss), screen.readings + 100)
        lone = min(abs(last - ph), abs(last - before)) > 8.0 * screen.roughness + abs(ph - before)
        screen.spiky = 1.0 if lone else 0.999 * screen.spiky
    screen.readings += 1
    screen.last, screen.before_last = ph, last
    return max(screen.roughness, design.MISS_SHARE * screen.waver)


@kernel
def is_spike(screen: Screen, miss: float, sd: float) -> bool:
    """A sudden large miss is refused once, or twice where spikes are common. If it lasts, it is real."""
    common = screen.spiky > 0.3
    limit = design.SPIKE_SD * sd + 4.0 * abs(screen.last_miss) + (0.0 if common else SMALLEST_FIRST_SPIKE)
    screen.refused = screen.refused + 1 if abs(miss) > limit else 0
    if 0 < screen.refused <= (2 if common else 1):
        return True
    screen.last_miss = miss
    return False
