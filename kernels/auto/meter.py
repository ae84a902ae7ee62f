"""How good the meter is: its noise, its steps, how long it holds a value, and an offset that comes and goes."""

import math
from typing import Annotated

from phloop.kernels.auto import tuning
from phloop.kernels.auto.filter import LOAD, READING, Filter
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip
from phloop.kernels.record import Array, Record

NOTHING, NEWS, JUMP = range(3)  # what a reading brings
EDDY = 3  # readings over which the eddies of a poorly stirred tank show
# A second difference of white noise has six times its variance, and a normal's mean size is this share of its sd.
SECOND_DIFFERENCE = math.sqrt(6.0) * math.sqrt(2.0 / math.pi)


class Meter(Record):
    ph: float  # the latest reading, less the offset
    smoothed: float
    noise: float  # the standard deviation of a reading
    still: float  # lags since the reading last moved visibly
    rest: float  # where it then came to
    move: float  # and by how much, if that was in this period
    # Noise and coarseness
    readings: int
    recent: Annotated[Array, 2 * EDDY + 1]  # the newest first
    white_noise: float
    eddy_noise: float
    resolution: float  # pH between two values
    hold: float  # periods between two values
    unchanged: float  # periods since the last new value
    stale: float  # and since the last that counted
    # Spikes and offsets
    innovation: float  # of the last reading that was believed
    suspect: float  # that of the last reading, if it was refused
    jump: float  # the latest that lasted
    known_offset: float  # a jump that was taken back again
    offset: float  # in force
    since_jump: float  # periods
    before_jump: float  # and between the last two
    longest_offset: float


@kernel
def _is_fresh(meter: Meter, ph: float) -> bool:
    """A repeated value is no new evidence, until the meter has had time to give another."""
    step = abs(ph - meter.recent[0])
    meter.unchanged, meter.stale = meter.unchanged + 1.0, meter.stale + 1.0
    if meter.readings == 0:
        meter.unchanged = math.inf
    elif step > 0.0:
        coarser = tuning.COARSENING if meter.unchanged > 1.0 else 1.0
        meter.resolution = min(step, coarser * meter.resolution, tuning.COARSEST)
        meter.hold = min(meter.unchanged, coarser * meter.hold, tuning.LONGEST_HOLD)
        meter.unchanged = 0.0
    elif meter.stale < math.floor(meter.hold):
        return False
    meter.stale = 0.0
    return True


@kernel
def _tracked(meter: Meter, noise: float, apart: int) -> float:
    count, recent = meter.readings - 2 * apart, meter.recent
    if count <= 0:
        return noise
    sample = abs(recent[0] - 2.0 * recent[apart] + recent[2 * apart]) / SECOND_DIFFERENCE
    memory = min(count / EDDY + 1.0, tuning.NOISE_MEMORY)  # early readings soon fade: a start is seldom calm
    if meter.readings > 2 * EDDY:  # an upset is no noise
        sample = min(sample, tuning.SMALL_SD * noise)
    return max(noise + (sample - noise) / memory, tuning.LEAST_NOISE)


@kernel
def take_in(meter: Meter, ph: float) -> bool:
    """Learn the noise from a reading; False if there is none, or only a repeat."""
    meter.since_jump, meter.move = meter.since_jump + 1.0, 0.0
    if math.isnan(ph) or not _is_fresh(meter, ph):
        return False
    for i in range(2 * EDDY, 0, -1):
        meter.recent[i] = meter.recent[i - 1]
    meter.recent[0], meter.ph = ph, ph - meter.offset
    meter.readings += 1
    meter.white_noise = _tracked(meter, meter.white_noise, 1)
    meter.eddy_noise = _tracked(meter, meter.eddy_noise, EDDY)
    meter.noise = max(meter.white_noise, 0.5 * meter.eddy_noise, 0.5 * meter.resolution)
    return True


@kernel
def take_up(meter: Meter) -> None:
    """With the first reading of a liquid."""
    meter.offset = meter.suspect = meter.innovation = meter.still = 0.0
    meter.ph = meter.smoothed = meter.rest = meter.recent[0]


@kernel
def _is_like(meter: Meter, one: float, other: float) -> bool:
    return abs(one - other) < min(tuning.SIGNIFICANT_SD * meter.noise + tuning.VISIBLE, 0.5 * abs(other))


@kernel
def _note_jump(meter: Meter, jump: float) -> None:
    """Of two levels between which the reading jumps, the one that it keeps for less time is the offset."""
    is_brief = meter.since_jump < meter.longest_offset and not 0.0 < meter.before_jump < meter.since_jump
    if is_brief and _is_like(meter, -jump, meter.jump) and abs(jump) < tuning.LARGEST_OFFSET:
        meter.known_offset = -jump
    meter.before_jump = meter.since_jump if meter.jump else 0.0
    meter.jump, meter.since_jump = jump, 0.0


@kernel
def screen(meter: Meter, best: Filter, lag: float) -> int:
    """A sudden large innovation is refused once. The next shows it to be a spike, a jump or a real upset.

    A jump is believed, unless its like has come and gone before: then it is an offset, and is taken off the readings.
    """
    expected, raw = best.x[READING], meter.recent[0]
    if meter.offset and (abs(raw - expected) < abs(meter.ph - expected) or meter.since_jump > meter.longest_offset):
        _note_jump(meter, -meter.offset)
        meter.offset, meter.ph = 0.0, raw
    innovation, suspect, meter.suspect = meter.ph - expected, meter.suspect, 0.0
    noise = tuning.SIGNIFICANT_SD * math.sqrt(abs(best.p[READING, READING]) + meter.noise**2)
    drift = meter.hold * abs(best.x[LOAD]) / best.capacity  # were the load to stop, or to double
    if not _is_like(meter, innovation, suspect):
        is_sudden = abs(innovation) > max(noise, tuning.LEAST_JUMP) + tuning.SURGE * abs(meter.innovation) + drift
        if is_sudden and not 0.0 < suspect / innovation < 1.0:
            meter.suspect = innovation
            return NOTHING
    elif lag > tuning.JUMP_READINGS * meter.hold:
        _note_jump(meter, 0.5 * (innovation + suspect))
        if _is_like(meter, meter.jump, meter.known_offset) and not meter.offset:
            meter.offset, meter.ph = meter.jump, raw - meter.jump
            return NOTHING
        meter.smoothed, meter.rest = meter.smoothed + meter.jump, meter.rest + meter.jump
        return JUMP
    meter.innovation = innovation
    return NEWS


@kernel
def visible(meter: Meter, periods: float) -> float:
    """The least move that the mean reading of so many periods shows for certain."""
    readings = max(periods / meter.hold, 1.0)
    return max(tuning.VISIBLE + tuning.SMALL_SD * meter.noise / math.sqrt(readings), 0.5 * meter.resolution)


@kernel
def watch_motion(meter: Meter, lag: float) -> None:
    memory, within = clip(0.5 * lag / meter.hold, 1.0, meter.readings), tuning.SMALL_SD * meter.noise
    meter.smoothed = clip(meter.smoothed + (meter.ph - meter.smoothed) / memory, meter.ph - within, meter.ph + within)
    meter.still += meter.hold / lag
    if abs(meter.smoothed - meter.rest) > tuning.MOVE * visible(meter, lag):
        meter.still, meter.move, meter.rest = 0.0, meter.smoothed - meter.rest, meter.smoothed
