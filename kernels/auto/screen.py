"""What is learned about the readings themselves: how noisy they are, and whether one is a spike."""

import math
from typing import Annotated

from phloop.kernels.auto import design
from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

LEAST_NOISE = 0.001
EDDY_READINGS = 3
MEMORY = 200.0  # readings
CLIP_SD, MEAN_ABSOLUTE = 2.5, 0.78  # of a standard normal, once clipped there
SMALLEST_FIRST_SPIKE = 0.2  # pH; until spikes have been seen, a smaller surprise is taken for an upset


class Screen(Record):
    readings: int
    recent: Annotated[Array, 2 * EDDY_READINGS + 1]  # the newest first
    roughness: float  # noise as second differences show it
    waver: float  # the same over several readings, which includes the eddies of a poorly stirred tank
    resolution: float  # the smallest step between readings so far
    last_miss: float
    spiky: float  # 1 after a spike, fading over a thousand readings
    refused: int  # in a row
    lately: float  # the reading, smoothed over a horizon
    usual: float  # and over several
    quiet: float  # horizons since it left that


@kernel
def _tracked(screen: Screen, noise: float, step: int) -> float:
    """Clipped, so that an upset hardly counts."""
    count, recent = screen.readings - 2 * step, screen.recent
    if count <= 0:
        return noise
    sample = abs(recent[0] - 2.0 * recent[step] + recent[2 * step]) / (math.sqrt(6.0) * MEAN_ABSOLUTE)
    memory = min(0.3 * count + 1.0, MEMORY)  # early readings soon fade: a start is seldom calm
    return max(noise + (min(sample, CLIP_SD * noise) - noise) / memory, LEAST_NOISE)


@kernel
def noise_after(screen: Screen, ph: float) -> float:
    """Take in a reading; return the standard deviation of readings."""
    recent = screen.recent
    for i in range(2 * EDDY_READINGS, 0, -1):
        recent[i] = recent[i - 1]
    recent[0] = ph
    screen.readings += 1
    if abs(ph - recent[1]) > 1e-9:
        screen.resolution = min(screen.resolution, abs(ph - recent[1]))
    screen.roughness = _tracked(screen, screen.roughness, 1)
    screen.waver = _tracked(screen, screen.waver, EDDY_READINGS)
    lone = min(abs(recent[1] - ph), abs(recent[1] - recent[2])) > 8.0 * screen.roughness + abs(ph - recent[2])
    screen.spiky = 1.0 if lone and screen.readings > 2 else 0.999 * screen.spiky
    # A calm reading that is rounded flickers by a whole step, which is no upset.
    return max(screen.roughness, 0.5 * screen.waver, 0.5 * screen.resolution)


@kernel
def is_lively(screen: Screen, ph: float, noise: float, horizon: float) -> bool:
    screen.lately += (ph - screen.lately) / horizon
    has_jumped = abs(ph - screen.usual) > design.SIGNIFICANT_SD * noise
    has_crept = abs(screen.lately - screen.usual) > noise * max(design.SIGNIFICANT_SD / math.sqrt(2.0 * horizon), 1.0)
    screen.quiet = 0.0 if has_jumped or has_crept else screen.quiet + 1.0 / horizon
    screen.usual += (ph - screen.usual) / (design.SETTLED * horizon)
    return screen.quiet < design.SETTLED


@kernel
def is_spike(screen: Screen, miss: float, sd: float) -> bool:
    """A sudden large miss is refused once, or twice where spikes are common. If it lasts, it is real."""
    common = screen.spiky > 0.3
    limit = design.SIGNIFICANT_SD * sd + 4.0 * abs(screen.last_miss) + (0.0 if common else SMALLEST_FIRST_SPIKE)
    screen.refused = screen.refused + 1 if abs(miss) > limit else 0
    if 0 < screen.refused <= (2 if common else 1):
        return True
    screen.last_miss = miss
    return False
