"""The bits that `phloop_step` returns. Programs rely on a bit's place here, so add only to the end."""

from typing import NamedTuple

from phloop.kernels.embedded import tick
from phloop.kernels.guard import flags
from phloop.kernels.guard.guard import ACID, BASE

BLOCKS, ALARMS, FAULTS = KINDS = "BLOCKS", "ALARMS", "FAULTS"


class Bit(NamedTuple):
    name: str
    kind: str
    flags: int  # any of these sets it
    meaning: str


def _of(pump: int, flag: int) -> int:
    return flag << (flags.FIRST_PUMP + flags.PUMP_BITS * pump)


def _each_pump(name: str, kind: str, flag: int, meaning: str) -> list[Bit]:
    pumps = ("base", BASE), ("acid", ACID)
    return [Bit(f"{side.upper()}_{name}", kind, _of(pump, flag), meaning.format(side)) for side, pump in pumps]


BITS = [
    Bit("BAD_CALL", BLOCKS, tick.BAD_CALL, "no phloop_init, a setpoint outside 0 to 14, or an infinite `delivered`"),
    Bit("INTERLOCK_OPEN", BLOCKS, tick.INTERLOCK_OPEN, "the caller says so"),
    Bit("NO_READING", BLOCKS, flags.NO_READING, "there is none to believe"),
    Bit("OUT_OF_RANGE", BLOCKS, flags.OUT_OF_RANGE << flags.FIRST_PROBE, "the reading is at an end of the scale"),
    Bit("JUMPED", BLOCKS, flags.JUMPED, "the reading moved faster than the probe can"),
    Bit("SETTLING", BLOCKS, flags.SETTLING, "the wait after a start, an interlock or a gap in the readings"),
    Bit("FROZEN", BLOCKS, flags.FROZEN, "the reading did not change at all while reagent went in"),
    Bit("AT_PH_MAX", BLOCKS, _of(BASE, flags.AT_PH_LIMIT), "no base at or above limits.ph_max"),
    Bit("AT_PH_MIN", BLOCKS, _of(ACID, flags.AT_PH_LIMIT), "no acid at or below limits.ph_min"),
    *_each_pump("DAILY_LIMIT", BLOCKS, flags.AT_DAILY_LIMIT | flags.USED_UP, "the day's {} is used up"),
    *_each_pump("LEAST_DOSE", BLOCKS, flags.TOO_COARSE, "the least dose of {} does not fit a period"),
    *_each_pump("HELD_BACK", BLOCKS, flags.HELD_BACK, "less {} than wanted, until the probe answers"),
    Bit("PH_LOW", ALARMS, flags.LOW, "below the alarm level"),
    Bit("PH_HIGH", ALARMS, flags.HIGH, "above the alarm level"),
    Bit("PAST_PH_MAX", ALARMS, _of(BASE, flags.PAST_LIMIT), "above limits.ph_max"),
    Bit("PAST_PH_MIN", ALARMS, _of(ACID, flags.PAST_LIMIT), "below limits.ph_min"),
    Bit("STILL", ALARMS, flags.STILL, "the reading has not changed for a long time"),
    *_each_pump("UNANSWERED", ALARMS, flags.UNANSWERED, "the probe has not answered a dose of {}"),
    *_each_pump("PUMP_TOO_SMALL", ALARMS, flags.TOO_SMALL, "the {} pump runs flat out, and that is not enough"),
    Bit("PROBE_TIMEOUT", FAULTS, flags.TIMED_OUT, "no reading for limits.probe_timeout"),
    *_each_pump("NO_EFFECT", FAULTS, flags.NO_EFFECT, "all the {} that the tank can bear had no effect"),
    *_each_pump("RUNAWAY", FAULTS, flags.RUNAWAY, "the pH runs on with the {} pump off: cut its power"),
]
