"""Where the reading surely is, through its noise.

The longest average that agrees with all shorter ones: Goldenshluger and Nemirovski, "On spatially adaptive estimation
of nonparametric regression", the intersection of confidence intervals.
"""

import math
from typing import Annotated

from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

AVERAGES, LONGER = 5, 4.0  # of 1, 4, 16, 64 and 256 readings
SURE = 3.5  # standard deviations
NOISE_READINGS = 64.0  # from which the noise is estimated
BEND_PER_NOISE = math.sqrt(12.0 / math.pi)  # the mean size of the second difference of white noise
FIRST_NOISE, LEAST_NOISE = 0.01, 1e-4  # pH
COARSEST = 0.1  # pH in one step of a meter
COARSER = 8.0  # the most that the step grows with one change after a standstill, should the meter turn coarse


class Level(Record):
    low: float  # the pH has surely been between these for a while
    high: float
    meter_step: float  # the smallest change of late; zero before the first
    noise: float
    readings: float
    last_change: float
    averages: Annotated[Array, AVERAGES]
    span: float  # seconds of the present span; the next two are its bounds, and those after of the span before
    span_low: float
    span_high: float
    earlier_low: float
    earlier_high: float


@kernel
def _learn_meter(level: Level, change: float) -> None:
    if change != 0.0:
        most = level.meter_step * (1.0 if level.last_change else COARSER)
        level.meter_step = min(abs(change), most or COARSEST, COARSEST)
    bend = min(abs(change - level.last_change) / BEND_PER_NOISE, SURE * level.noise + LEAST_NOISE)  # a jump is no noise
    level.noise += (bend - level.noise) / min(level.readings + 1.0, NOISE_READINGS)
    level.last_change = change


@kernel
def _keep_lasting(level: Level, low: float, high: float, seconds: float, lasting: float) -> None:
    if level.span >= lasting or level.readings == 1.0:
        is_first = level.readings == 1.0
        level.earlier_low, level.earlier_high = (low, high) if is_first else (level.span_low, level.span_high)
        level.span, level.span_low, level.span_high = 0.0, low, high
    level.span += seconds
    level.span_low, level.span_high = min(level.span_low, low), max(level.span_high, high)
    level.low, level.high = min(level.span_low, level.earlier_low), max(level.span_high, level.earlier_high)


@kernel
def add_reading(level: Level, ph: float, seconds: float, lasting: float) -> None:
    """A glitch of less than `lasting` seconds is passed over."""
    if level.readings:
        _learn_meter(level, ph - level.averages[0])
    level.readings += 1.0
    low, high, length, agrees = -math.inf, math.inf, 1.0, True
    for at in range(AVERAGES):
        weight = 1.0 / min(length, level.readings)
        level.averages[at] += weight * (ph - level.averages[at])
        mean, error = level.averages[at], SURE * level.noise * math.sqrt(weight)
        agrees = agrees and mean - error <= high and mean + error >= low
        if agrees:
            low, high = max(low, mean - error), min(high, mean + error)
        length *= LONGER
    _keep_lasting(level, low, high, seconds, lasting)


@kernel
def forget_readings(level: Level) -> None:
    level.readings = level.last_change = 0.0
