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
LEAST_JUMP, SURGE = 0.11, 3.0  # pH beyond noise and steps; times the change before
LONGEST_OFFSET = 600.0  # seconds
LONGEST_HOLD = 20.0  # readings
COARSER = 8.0  # the most that the step grows with one change after a standstill, should the meter turn coarse


class Level(Record):
    low: float  # the pH has surely been between these for a while
    high: float
    meter_step: float  # the smallest change of late; zero before the first
    noise: float
    noise_readings: float
    readings: float
    last_change: float
    jump: float  # the last change, if no tank could have made it; or zero
    passed_over: float  # seconds of one
    suspect: float  # and its size at first
    last_jump: float  # unless it has been taken back
    since_jump: float  # seconds
    offset_lasts: float  # seconds for which the last that was taken back stood, with its sign
    hold: float  # readings for which the meter repeats a value
    unchanged: float  # readings since the last new value,
    stale: float  # and since the last that counted
    averages: Annotated[Array, AVERAGES]
    span: float  # seconds of the present span; the next two are its bounds, and those after of the span before
    span_low: float
    span_high: float
    earlier_low: float
    earlier_high: float


@kernel
def _is_repeat(level: Level, change: float) -> bool:
    """A meter that holds its value brings nothing new until it has had time for another."""
    level.unchanged, level.stale = level.unchanged + 1.0, level.stale + 1.0
    if change != 0.0:
        level.hold, level.unchanged = min(level.unchanged, level.hold + 1.0, LONGEST_HOLD), 0.0
    elif level.stale < level.hold:
        return True
    level.stale = 0.0
    return False


@kernel
def _is_glitch(level: Level, change: float, seconds: float, patience: float) -> bool:
    """A jump is passed over for a while: if its like has come and gone before, for longer than that lasted."""
    usual = SURGE * abs(level.last_change) + SURE * level.noise + level.meter_step
    level.since_jump += seconds
    goes_on = level.passed_over > 0.0 and abs(change) > abs(level.suspect) + LEAST_JUMP + usual  # so it is a surge
    if abs(change) <= LEAST_JUMP + usual or goes_on:
        level.passed_over = 0.0
        return False
    level.suspect = level.suspect if level.passed_over else change
    level.passed_over += seconds
    if change * level.last_jump < 0.0 and level.since_jump < LONGEST_OFFSET:
        level.offset_lasts = math.copysign(level.since_jump + patience, level.last_jump)
    elif level.passed_over <= patience + (abs(level.offset_lasts) if change * level.offset_lasts > 0.0 else 0.0):
        return True
    level.jump, level.last_jump = change, 0.0 if level.passed_over == seconds else change
    level.passed_over = level.since_jump = 0.0
    return False


@kernel
def _learn_meter(level: Level, change: float) -> None:
    if change != 0.0:
        most = level.meter_step * (1.0 if level.last_change else COARSER)
        level.meter_step = min(abs(change), most or COARSEST, COARSEST)
    level.noise_readings = min(max(level.noise_readings, 1.0) + 1.0, NOISE_READINGS)
    bend = min(abs(change - level.last_change) / BEND_PER_NOISE, SURE * level.noise + LEAST_NOISE)  # a jump is no noise
    level.noise += (bend - level.noise) / level.noise_readings
    level.last_change = change


@kernel
def _keep_lasting(level: Level, low: float, high: float, lasting: float) -> None:
    if level.span >= lasting or level.readings == 1.0:
        is_first = level.readings == 1.0
        level.earlier_low, level.earlier_high = (low, high) if is_first else (level.span_low, level.span_high)
        level.span, level.span_low, level.span_high = 0.0, low, high
    level.span_low, level.span_high = min(level.span_low, low), max(level.span_high, high)
    level.low, level.high = min(level.span_low, level.earlier_low), max(level.span_high, level.earlier_high)


@kernel
def add_reading(level: Level, ph: float, seconds: float, lasting: float, patience: float) -> None:
    """A change counts once it has stood for `lasting` seconds; a jump is first passed over for `patience`."""
    change, level.jump = ph - level.averages[0], 0.0
    level.span += seconds
    if level.readings:
        if _is_glitch(level, change, seconds, patience) or _is_repeat(level, change):
            return
        _learn_meter(level, change)
        if level.jump:
            level.readings = level.last_change = 0.0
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
    _keep_lasting(level, low, high, lasting)


@kernel
def forget_readings(level: Level) -> None:
    level.readings = level.last_change = level.jump = 0.0
