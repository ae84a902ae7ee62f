"""What the papers' laws need on a real rig: how far to trust a reading, and a net under a wrong curve."""

import math

from phloop.kernels.jit import kernel
from phloop.kernels.law import Now, clip
from phloop.kernels.record import Record

LEAST_NOISE, MOST_NOISE = 0.002, 0.1
NOISE_READINGS = 50.0
TIMING_ERROR = 0.3  # of the dead time and the probe's lag
LEAST_TRIM, MOST_TRIM = 0.01, 1e4
USUAL_RATE = 0.05  # the share of a gap that what is usual for a curve closes in a lag
# In lags:
UPSET, BETWEEN_UPSETS = 2.0, 10.0
SWING = 8.0  # a half cycle shorter than this comes from too much gain
STALL = 4.0
TRIM_MEMORY = 100.0


class Watch(Record):
    pace: float  # the period, in lags: the time within which the loop cannot answer
    last: float  # NaN before the first reading
    change: float
    noise: float  # standard deviation, in pH
    smooth: float  # the reading, lagged once more by the rig's own lag
    usual_error: float  # of the law's model, in its own unit
    since_upset: float  # in lags
    trimming: bool
    trim: float  # on the loop's gain
    side: float  # of the setpoint on which the reading last lay, beyond noise
    age: float  # of that excursion, in lags
    peak: float
    last_peak: float
    mark: float  # the error when it last made progress
    stalled: float  # lags since then


@kernel
def observe(watch: Watch, ph: float) -> None:
    if math.isnan(watch.last):
        watch.last = watch.smooth = ph
    change = ph - watch.last
    # The mean size of white noise's second difference is 1.95 sd. The cap keeps a true move out of it.
    sample = min(abs(change - watch.change) / 1.95, 3.0 * watch.noise)
    watch.noise = clip(watch.noise + (sample - watch.noise) / NOISE_READINGS, LEAST_NOISE, MOST_NOISE)
    watch.last, watch.change = ph, change
    watch.smooth += watch.pace * (ph - watch.smooth)


@kernel
def movement(watch: Watch) -> float:
    return abs(watch.last - watch.smooth)


@kernel
def uncertainty(watch: Watch) -> float:
    """Of the last reading against a model, in pH: noise, and what the rough lags are worth while pH moves."""
    return watch.noise + TIMING_ERROR * movement(watch)


@kernel
def is_upset(watch: Watch, error: float, slope: float) -> bool:
    """Whether the load has just changed, by the model's `error`, of which `slope` is one pH's worth.

    A new load moves pH with no change of dose, which looks like a liquid without buffer. So a sudden error
    is put down to the load alone for a while; the curve is learned from the answer to the doses that follow.
    """
    size = abs(error)
    watch.since_upset += watch.pace
    if watch.since_upset > BETWEEN_UPSETS and size > 3.0 * max(watch.usual_error, slope * watch.noise):
        watch.since_upset = 0.0
    watch.usual_error += 0.1 * watch.pace * (size - watch.usual_error)
    return watch.since_upset < UPSET


@kernel
def trim_gain(watch: Watch, now: Now, asked: float, given: float) -> float:
    """A factor on the loop's gain: 1, unless the loop swings without dying down, or stalls off the setpoint.

    There is no stall while the pumps have not `given` what was `asked`.
    """
    if not watch.trimming:
        return 1.0
    error, lags = now.setpoint - now.ph, watch.pace
    size, outside = abs(error), abs(error) > 0.02 + 4.0 * watch.noise
    watch.age += lags
    if outside and error * watch.side <= 0.0:
        if watch.age < SWING and watch.peak > 0.5 * watch.last_peak > 0.0:
            watch.trim *= 0.5
        watch.trim = min(watch.trim, math.sqrt(watch.trim))
        watch.last_peak = watch.peak if watch.age < SWING else 0.0
        watch.side, watch.age, watch.peak, watch.stalled = math.copysign(1.0, error), 0.0, 0.0, 0.0
    watch.peak = max(watch.peak, size)
    if outside and size > 0.7 * watch.mark and abs(asked - given) < 0.2 * abs(asked):
        watch.mark, watch.stalled = max(watch.mark, size), watch.stalled + lags
    else:
        watch.mark, watch.stalled = size, 0.0
    if watch.stalled > STALL:
        watch.trim *= 1.0 + 0.1 * lags
    watch.trim = clip(watch.trim ** (1.0 - lags / TRIM_MEMORY), LEAST_TRIM, MOST_TRIM)
    return watch.trim
