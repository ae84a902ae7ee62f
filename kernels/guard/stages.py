"""The wait after each stage of the dose, and what follows one that brings no answer."""

from phloop.kernels.guard import flags
from phloop.kernels.guard.account import (
    FIRST_WAIT,
    LAST_STAGE,
    STAGED,
    Account,
    note,
    of_stage,
)
from phloop.kernels.guard.answers import CLEAR, MOST_CHANGE, MOST_GROWTH
from phloop.kernels.guard.bearable import is_coarse
from phloop.kernels.guard.falls import has_jumped, is_far, lasting_fall, most_slide
from phloop.kernels.guard.level import LONGER, Level
from phloop.kernels.jit import kernel

RUSH_WAIT, FIRST_STAGE = 2.0, 6.0  # delays
DEEPEST_DIP = 0.03  # pH
VIOLENT = 0.02  # pH in a span; a faster fall may be into a stronger buffer
SLOWED = 0.75  # of its pace before
LONGEST_WAIT = 8.0  # response times
FIRST_FALL = 0.25  # of the falls that count, for which the second stage waits; the last waits for all
PLATEAU_CLIMB, PLATEAU_ROOM = 0.3, 1.5  # pH
ESCALATION = 4.0  # of a guess, after a wait with no answer
BEYOND_HINT = 2.0  # and the most, as a factor on a capacity that may still hold


@kernel
def _strongest(account: Account) -> float:
    """The most that a guess may grow to. Silence after a jump says more of the probe than of the buffer."""
    tank = account.tank
    if tank.is_measured or tank.stated:
        return 0.0
    if is_far(account):
        return tank.strongest
    if tank.hint:
        return BEYOND_HINT * tank.hint
    return 0.0 if has_jumped(account) and not account.washout else tank.strongest


@kernel
def _go_on(account: Account) -> None:
    """What the tank has lost in a wait goes into the next dose, which it makes large enough to be seen."""
    tank, now = account.tank, account.now
    hidden = CLEAR + now.high - now.low + tank.meter_step + account.lost - account.granted
    proved = account.litres / hidden  # by the silence, if the probe is sound
    guess = min(max(proved, MOST_GROWTH * tank.capacity), ESCALATION * tank.capacity, _strongest(account))
    tank.capacity = max(guess, tank.capacity, tank.before if tank.is_measured else 0.0)  # an upset may have lowered it
    account.granted, account.stalled = account.lost, 0.0
    account.is_waiting = account.is_measuring = False
    note(account.origins[STAGED], account.now)


@kernel
def _meet_rush(account: Account) -> None:
    """It is taken for the load, but not on top of the last: an unstirred probe falls by that whatever is given."""
    tank, fall = account.tank, lasting_fall(account)
    tank.capacity, tank.measure_lasts = max(tank.capacity, tank.before), 0.0  # it spoils a measure
    tank.given_since *= not tank.frees_co2  # and a top-up brings buffer
    stiffening = min(max(fall / VIOLENT, 1.0), 10.0 ** (tank.proven - account.now.high), MOST_CHANGE)
    load = stiffening * tank.capacity * fall / (0.5 * account.delay)
    if fall < SLOWED * account.rush:  # so the last has had an effect
        load += account.load
    if load > account.load:
        account.load, account.flow, account.rush, account.silence = load, max(account.flow, load), fall, 0.0
    _go_on(account)


@kernel
def is_overdue(account: Account) -> bool:
    """A load that took long to spend a stage takes as long to show."""
    patience = FIRST_WAIT if account.is_measuring else 1.0
    if account.is_measuring and account.now.high < account.aim - DEEPEST_DIP:
        patience = 0.0
    return account.waited >= max(FIRST_WAIT * account.delay, patience * account.spent_in)


@kernel
def _is_stage_over(account: Account) -> bool:
    """A coarse meter may be hiding a fall."""
    waited, response_time, stage = account.stalled, account.response_time, account.stage
    may_be_falling = account.older.low - account.now.high >= CLEAR or is_coarse(account.tank)
    if stage < LAST_STAGE and may_be_falling and waited < LONGEST_WAIT * response_time:
        return account.lost >= most_slide(account) * (1.0 if stage else FIRST_FALL)
    return waited >= (response_time if stage else min(FIRST_STAGE * account.delay, response_time))


@kernel
def _is_on_plateau(account: Account) -> bool:
    """It has climbed, and stopped far from the limit where it has not been before: a solid may be forming."""
    now = account.now
    has_climbed = now.high >= account.tank.proven >= account.climbed_from + PLATEAU_CLIMB
    return has_climbed and account.tank.limit - now.high >= PLATEAU_ROOM and account.aim - now.high >= PLATEAU_CLIMB


@kernel
def after_silence(account: Account, is_on_target: bool) -> int:
    """Gives flags."""
    tank, fall = account.tank, lasting_fall(account)
    is_rush = fall > 0.0 and (account.lost > account.granted or fall < SLOWED * account.rush)
    if is_rush and account.waited >= RUSH_WAIT * account.delay:
        _meet_rush(account)
    elif not is_overdue(account):
        return 0
    elif tank.is_measured and _is_on_plateau(account):
        tank.is_measured, tank.hint, tank.before = False, 0.0, 0.0
    elif tank.capacity < _strongest(account):
        _go_on(account)
    elif account.is_measuring and is_on_target:  # the load may have ended
        tank.given_since, account.is_measuring = 0.0, False
    elif not _is_stage_over(account):
        return 0
    elif account.stage == LAST_STAGE:
        is_within_a_step = account.now.high >= account.aim - tank.meter_step  # which a coarse meter may never leave
        return 0 if is_within_a_step else flags.NO_EFFECT
    else:
        _go_on(account)
        account.stage += 1
    return 0


@kernel
def wait(account: Account, level: Level, seconds: float) -> None:
    now = account.now
    if not account.is_waiting:
        if account.stage == 0:
            spent_in = min(now.at - account.origins[STAGED].at, 2.0 * account.age)
            account.spent_in = min(spent_in, LONGEST_WAIT * account.response_time)
        account.is_waiting, account.waited, account.spent = True, 0.0, of_stage(account)
    account.waited, account.stalled = account.waited + seconds, account.stalled + seconds
    is_arriving = account.waited <= account.delay + seconds  # the dose is, and so is any jump of the probe
    if is_arriving:
        if account.stage or now.high >= account.tank.proven:  # a faint answer would be lost in older averages
            level.readings = min(level.readings, LONGER)
        note(account.newer, now)
    if is_arriving or now.at - account.newer.at >= 0.5 * account.waited:
        note(account.older, account.newer)
        note(account.newer, now)
