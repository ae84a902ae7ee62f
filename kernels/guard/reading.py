"""The guard's first question: is there a pH reading that the tank may be dosed on?"""

import math
from typing import Annotated

from phloop.kernels.guard import flags
from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

PROBES = 3
LOWEST, HIGHEST = 0.1, 13.9  # a failed transmitter tends to sit at an end of its scale
SMALLEST_JUMP = 0.5  # pH; a step below this is always believed
WIDEST_SWING = 6.0  # pH; more than this, seen through the probe's lag, is a jump
MOST_DOUBT = 10  # calm readings that it takes to be believed again after a burst of wild ones
STILL_ALARM = 3600.0  # seconds without any change, dosing or not, unless `frozen_time` is longer


class Probes(Record):
    """Which probe to read, and whether its reading is there, in range and fresh."""

    fitted: int
    spread: float
    oldest: float  # seconds
    ph: Annotated[Array, PROBES]  # NaN where it failed
    at: Annotated[Array, PROBES]
    chosen: int  # -1 for none


class Jumps(Record):
    """A lone spike costs one reading, a real swing one more than it lasts, and wild readings ever more."""

    probe_lag: float
    max_jump: float  # zero to go by the lag
    last: float  # this and the next two are NaN at first
    last_at: float
    before_spike: float
    last_step: float
    doubt: int
    calm: int


class Frozen(Record):
    """A live reading flickers. One that does not change at all while reagent goes in is a stuck converter or link."""

    frozen_time: float
    ph: float
    dosed: float  # seconds since it last changed: of dosing,
    still: float  # and in all


class Settling(Record):
    """The wait until the probe sees the tank as it is now: after a start, an interlock, or a gap in the readings."""

    seconds: float
    first_wait: float  # in its place, before the first reading
    waits_at_start: bool
    longest_gap: float
    until: float  # this and the next are minus infinity at first
    read_at: float


class Trust(Record):
    probes: Probes
    jumps: Jumps
    frozen: Frozen
    settling: Settling
    ph: float  # NaN where there is none to believe


@kernel
def _problem(probes: Probes, probe: int, now: float) -> int:
    if math.isnan(probes.ph[probe]):
        return flags.FAILED
    if not LOWEST <= probes.ph[probe] <= HIGHEST:
        return flags.OUT_OF_RANGE
    return 0 if now - probes.at[probe] <= probes.oldest else flags.STALE


@kernel
def _middle(ph: Array) -> int:
    low, high = (0, 1) if ph[0] <= ph[1] else (1, 0)
    return low if ph[2] < ph[low] else 2 if ph[2] < ph[high] else high


@kernel
def _choose(probes: Probes, now: float) -> int:
    """The only probe; the middle one of three; or, where two answer, the first if they agree. Gives flags."""
    found, good, first, last = 0, 0, -1, -1
    for probe in range(probes.fitted):
        problem = _problem(probes, probe, now)
        found |= problem << (flags.FIRST_PROBE + flags.PROBE_BITS * probe)
        if not problem:
            good, first, last = good + 1, probe if first < 0 else first, probe
    probes.chosen = first if good >= min(probes.fitted, 2) else -1
    if good == 2 and abs(probes.ph[first] - probes.ph[last]) > probes.spread:
        probes.chosen = -1
        return found | flags.DISAGREE
    if good == PROBES:
        probes.chosen = _middle(probes.ph)
        for probe in range(PROBES):
            if abs(probes.ph[probe] - probes.ph[probes.chosen]) > probes.spread:
                found |= flags.OUTVOTED << (flags.FIRST_PROBE + flags.PROBE_BITS * probe)
    return found


@kernel
def _largest_step(jumps: Jumps, seconds: float) -> float:
    if jumps.max_jump:
        return jumps.max_jump
    return max(SMALLEST_JUMP, -WIDEST_SWING * math.expm1(-seconds / jumps.probe_lag)) if jumps.probe_lag else math.inf


@kernel
def _has_jumped(jumps: Jumps, ph: float, at: float) -> bool:
    if at == jumps.last_at:  # a slow probe gives the same reading to several ticks
        return jumps.doubt > 0
    step, from_before_spike = ph - jumps.last, abs(ph - jumps.before_spike)
    jumps.before_spike = math.nan
    if from_before_spike <= SMALLEST_JUMP and from_before_spike < abs(step):
        jumps.doubt = 0
    elif abs(step) > _largest_step(jumps, at - jumps.last_at):
        if jumps.calm > 2 and not jumps.doubt:
            jumps.before_spike = jumps.last
        swinging_on = jumps.doubt > 0 and step * jumps.last_step > 0.0
        jumps.doubt = max(jumps.doubt, 2) if swinging_on else min(jumps.doubt + 2, MOST_DOUBT)
        jumps.calm = 0
    else:
        jumps.calm += 1
        jumps.doubt = max(jumps.doubt - 1, 0)
    jumps.last, jumps.last_at, jumps.last_step = ph, at, step
    return jumps.doubt > 0


@kernel
def _stillness(frozen: Frozen, ph: float, seconds: float, dosing: bool) -> int:
    if ph != frozen.ph:
        frozen.ph, frozen.dosed, frozen.still = ph, 0.0, 0.0
        return 0
    frozen.still += seconds
    if dosing:
        frozen.dosed += seconds
    if frozen.dosed >= frozen.frozen_time:
        return flags.FROZEN | flags.STILL
    return flags.STILL if frozen.still >= max(STILL_ALARM, frozen.frozen_time) else 0


@kernel
def has_had_reading(settling: Settling) -> bool:
    return settling.read_at > -math.inf


@kernel
def wait_again(settling: Settling, now: float) -> None:
    wait = settling.seconds if has_had_reading(settling) else settling.first_wait
    settling.until = max(settling.until, now + wait)


@kernel
def _is_settled(settling: Settling, now: float) -> bool:
    if now - settling.read_at > settling.longest_gap and (has_had_reading(settling) or settling.waits_at_start):
        wait_again(settling, now)
    settling.read_at = now
    return now >= settling.until


@kernel
def judge(trust: Trust, now: float, seconds: float, dosing: bool) -> int:
    """Set `trust.ph` from the probes' readings. Gives the flags of all that is wrong with them."""
    probes, trust.ph = trust.probes, math.nan
    found = _choose(probes, now)
    if probes.chosen < 0:
        return found | flags.NO_READING
    if _has_jumped(trust.jumps, probes.ph[probes.chosen], probes.at[probes.chosen]):
        return found | flags.NO_READING | flags.JUMPED
    trust.ph = probes.ph[probes.chosen]
    found |= 0 if _is_settled(trust.settling, now) else flags.SETTLING
    return found | _stillness(trust.frozen, trust.ph, seconds, dosing)
