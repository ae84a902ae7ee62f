"""What the guard is told and what it finds, as bits."""

# The situation, which only its caller can know
AUTOMATIC = 1 << 0  # the law is in charge: no hold, stop, fault, rest or dose by hand
BY_HAND = 1 << 1  # a person is dosing the tank
INTERLOCK_OPEN = 1 << 2
DEVICE_FAILED = 1 << 3  # a pump or an output
EXPECTS_READING = 1 << 4  # so that a long time without one is a fault
OUT_OF_TANK = 1 << 5  # the probe may be in a buffer
STOPPED = INTERLOCK_OPEN | DEVICE_FAILED

# Findings about the tank
NO_READING = 1 << 0
DISAGREE = 1 << 1  # the only two probes that answer
JUMPED = 1 << 2
SETTLING = 1 << 3
FROZEN = 1 << 4  # while it was being dosed
STILL = 1 << 5  # or for very long
TIMED_OUT = 1 << 6  # a fault
NO_USABLE_DOSE = 1 << 7
LOW = 1 << 8  # beyond the level of an alarm
HIGH = 1 << 9
OTHER_FAULT = 1 << 10  # one that its caller latched
STRAYED = LOW | HIGH
DOUBTS = NO_READING | SETTLING | FROZEN  # with any of these the tank is not dosed

# About each probe: its bits begin at FIRST_PROBE + PROBE_BITS * its number
FIRST_PROBE, PROBE_BITS = 12, 4
FAILED = 1 << 0
OUT_OF_RANGE = 1 << 1
STALE = 1 << 2
OUTVOTED = 1 << 3

# About each pump, likewise
FIRST_PUMP, PUMP_BITS = 24, 12
AT_PH_LIMIT = 1 << 0  # these five say why it was refused a dose
AT_DAILY_LIMIT = 1 << 1
TOO_COARSE = 1 << 2  # its least dose does not fit a period
UNRECORDED = 1 << 3
HELD_BACK = 1 << 4
USED_UP = 1 << 5  # its daily limit, whether or not a dose was wanted
PAST_LIMIT = 1 << 6  # the pH is beyond the hard limit on this pump's side
UNANSWERED = 1 << 7
TOO_SMALL = 1 << 8
NO_EFFECT = 1 << 9  # these two are faults
RUNAWAY = 1 << 10
PUMP_FAULTS = NO_EFFECT | RUNAWAY
FAULTS = TIMED_OUT | PUMP_FAULTS << FIRST_PUMP | PUMP_FAULTS << FIRST_PUMP + PUMP_BITS
