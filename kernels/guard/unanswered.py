"""Reagent that the probe has not answered for stays within what the tank can bear, on top of the load seen.

What it can bear is given in stages, each followed by a wait for the answer. A jump or a fall is no answer, since a
probe that fails may do either.
"""

import math

from phloop.kernels.guard import flags
from phloop.kernels.guard.account import (
    LAST_STAGE,
    LOAD_MEMORY,
    STAGED,
    TROUGH,
    Account,
    Mark,
    begin_stages,
    count_dose,
    has_jumped,
    leave,
    note,
    of_stage,
    pay,
    take_load,
)
from phloop.kernels.guard.answers import (
    CLEAR,
    FIRST_WAIT,
    LEAST_RETURN,
    MOST_CHANGE,
    RUSH,
    arrive,
    credit_rise,
    find_bend,
)
from phloop.kernels.guard.bearable import reckon, worth
from phloop.kernels.guard.level import LONGER, Level
from phloop.kernels.jit import kernel

ON_TARGET = 0.01  # pH short of the setpoint that counts as there
NEARLY_SPENT = 0.98  # of a stage, at which its wait begins
MOSTLY_ANSWERED = 0.3  # of what the tank can bear; with less unanswered, the stages begin again
RUSH_WAIT = 1.5  # delays
LEAST_RUSH = 0.03  # pH
SLOWED = 0.75  # of its pace before
LONGEST_WAIT = 8.0  # response times
FALL_CREDIT = 0.5  # of the reagent that a slow fall is worth
TELLING_FALLS = (0.1, 0.3)  # pH; while the reading falls, the second and the third stage wait for this much
FAR, FAR_IN_STREAM = 1.0, 0.5  # pH of falls, after which the measure no longer holds
PLATEAU_CLIMB, PLATEAU_ROOM = 0.3, 1.5  # pH
ESCALATION = 4.0  # of a guess, after a wait with no answer


@kernel
def _far(account: Account) -> float:
    return FAR_IN_STREAM if account.washout else FAR


@kernel
def _fall_since(mark: Mark, now: Mark) -> float:
    """A spike moves only one of the bounds."""
    return max(min(mark.low - now.low, mark.high - now.high), 0.0)


@kernel
def _make_good(account: Account, share: float) -> None:
    """What the tank has lost in a wait goes into the next dose, which it makes large enough to be seen."""
    now, fall = account.now, _fall_since(account.arrived, account.now)
    pay(account, share * worth(account.tank, now.high, now.high + fall))
    account.lost += fall
    if account.lost >= _far(account):
        account.tank.is_measured = False
    account.is_waiting = False
    note(account.origins[STAGED], now)


@kernel
def _is_rush(account: Account) -> bool:
    """A fall that is fast, and goes on for longer than a probe takes to jump."""
    older, now, delay = account.older, account.now, account.delay
    span = min(max(1.0 / (LOAD_MEMORY * account.washout), delay), FIRST_WAIT * delay) if account.washout else delay
    fall = _fall_since(older, now)
    if account.waited < RUSH_WAIT * delay or fall < LEAST_RUSH:
        return False
    if account.rush:  # what is left of one
        return account.load > 0.0 or fall >= RUSH * (now.at - older.at) / span
    # An unstirred corner of a closed tank gathers pace slowly.
    return (account.stage == 0 or account.washout > 0.0) and fall >= RUSH * (now.at - older.at) / span


@kernel
def _meet_rush(account: Account) -> None:
    """It is taken for a load. More is granted only if what was granted has slowed it."""
    older, now = account.older, account.now
    drift = (older.high - now.high) / (now.at - older.at)
    is_new, is_slowed = not (account.rush and account.load), drift <= SLOWED * account.rush
    if is_new or is_slowed:
        account.load += worth(account.tank, now.high, older.high) / (now.at - older.at)
        account.silence, account.credited = 0.0, math.inf
    account.rush = drift
    _make_good(account, MOST_CHANGE if is_slowed or not account.tank.is_measured else 1.0 if is_new else FALL_CREDIT)


@kernel
def _is_overdue(account: Account) -> bool:
    """A load that took long to spend a stage takes as long to show."""
    patience = FIRST_WAIT if account.is_measuring and account.tank.is_measured else 1.0
    return account.waited >= max(FIRST_WAIT * account.delay, patience * account.spent_in)


@kernel
def _is_stage_over(account: Account, fall: float) -> bool:
    waited, response_time = account.waited, account.response_time
    is_falling = account.older.low - account.now.high >= CLEAR
    if account.stage < LAST_STAGE and is_falling and waited < LONGEST_WAIT * response_time:
        return account.lost + fall >= TELLING_FALLS[account.stage]
    return waited >= (response_time if account.stage else min(LOAD_MEMORY * account.delay, response_time))


@kernel
def _is_on_plateau(account: Account) -> bool:
    """It has climbed, and stopped far from the limit where it has not been before: a solid may be forming."""
    now, has_room = account.now, account.tank.limit - account.now.high >= PLATEAU_ROOM
    return (
        has_room
        and now.high >= account.highest >= account.climbed_from + PLATEAU_CLIMB
        and account.aim - now.high >= PLATEAU_CLIMB
    )


@kernel
def _strongest(account: Account) -> float:
    """The most that a guess may grow to. Silence after a jump says more of the probe than of the buffer."""
    tank = account.tank
    if account.lost >= _far(account):
        return tank.strongest
    if tank.sibling:
        return 2.0 * tank.sibling
    return 0.0 if has_jumped(account) and not (account.may_be_new or account.washout) else tank.strongest


@kernel
def _after_silence(account: Account, is_on_target: bool) -> int:
    """Gives flags."""
    tank, fall = account.tank, _fall_since(account.arrived, account.now)
    strongest = _strongest(account)
    if _is_rush(account):
        _meet_rush(account)
    elif tank.is_measured and account.lost + fall >= _far(account) and account.waited > account.delay:
        _make_good(account, FALL_CREDIT)
    elif not _is_overdue(account) or (account.rush and account.load and not account.washout):
        return 0
    elif tank.is_measured and _is_on_plateau(account):
        tank.is_measured = False
    elif not (tank.is_measured or tank.stated) and tank.capacity < strongest:
        _make_good(account, FALL_CREDIT)
        tank.capacity, account.is_measuring = min(ESCALATION * tank.capacity, strongest), False
        reckon(tank)
    elif account.may_be_new and account.capacity_before:
        tank.capacity, account.may_be_new, account.is_waiting = MOST_CHANGE * tank.capacity, False, False
        account.capacity_before = 0.0
        reckon(tank)
    elif account.is_measuring and is_on_target:  # the load may have ended
        tank.given_since, account.is_measuring = 0.0, False
    elif not _is_stage_over(account, fall):
        return flags.UNANSWERED
    elif account.stage == LAST_STAGE:
        is_within_a_step = account.now.high >= account.aim - tank.meter_step  # which a coarse meter may never leave
        return flags.UNANSWERED if is_within_a_step else flags.NO_EFFECT
    else:
        _make_good(account, FALL_CREDIT)
        account.stage, account.is_measuring = account.stage + 1, False
    return 0


@kernel
def _wait(account: Account, level: Level, seconds: float) -> None:
    now = account.now
    if not account.is_waiting:
        if account.stage == 0:
            spent_in = min(now.at - account.origins[STAGED].at, account.litres / max(account.flow, 1e-30))
            account.spent_in = min(spent_in, LONGEST_WAIT * account.response_time)
        account.is_waiting, account.waited = True, 0.0
    account.waited += seconds
    is_arriving = account.waited <= account.delay + seconds  # the dose is, and so is any jump of the probe
    if is_arriving:
        if account.stage or now.high >= account.highest:  # a faint answer would be lost in older averages
            level.readings = min(level.readings, LONGER)
        note(account.newer, now)
        note(account.arrived, now)
    if is_arriving or now.at - account.newer.at >= 0.5 * account.waited:
        note(account.older, account.newer)
        note(account.newer, now)


@kernel
def _look_anew(account: Account, readings: float) -> None:
    stage, account.credited, account.lost, tank = account.stage, math.inf, 0.0, account.tank
    if readings <= 1.0 and account.litres <= MOSTLY_ANSWERED * tank.litres and not stage:
        account.may_be_new = account.now.high < account.highest - LEAST_RETURN
    account.level_of_late, account.highest = account.now.low, max(account.highest, account.now.high)
    account.climbed_from = min(account.climbed_from, account.now.high)
    reckon(account.tank)
    leave(account)
    begin_stages(account)
    account.stage = stage


@kernel
def _fall_short(account: Account, meter_step: float) -> None:
    now, before = account.now, account.litres
    if now.high < account.bottom.high:
        note(account.bottom, now)
    if now.high < account.origins[TROUGH].high:
        note(account.origins[TROUGH], now)
    credit_rise(account, meter_step)
    if account.litres == 0.0 and (before or not account.lost):
        begin_stages(account)
    elif account.litres < min(MOSTLY_ANSWERED * account.tank.litres, before):
        account.stage, account.is_waiting = 0, False


@kernel
def _goes_on_measuring(account: Account, goal: float) -> bool:
    has_load = account.flow * LONGEST_WAIT * account.response_time >= account.tank.litres
    return account.is_measuring and (account.is_waiting or (has_load and account.now.low <= goal + CLEAR))


@kernel
def watch(account: Account, level: Level, setpoint: float, litres: float, seconds: float, top_flow: float) -> int:
    """The pump gave `litres` in the `seconds` that led up to this reading. Gives flags."""
    tank, now, goal, step = account.tank, account.now, account.tank.sign * setpoint - account.band, level.meter_step
    now.low, now.high = (level.low, level.high) if tank.sign > 0.0 else (-level.high, -level.low)
    if now.at == 0.0:
        _look_anew(account, level.readings)
    if step != tank.meter_step:
        tank.meter_step = step
        reckon(tank)
    now.at += seconds
    count_dose(account, litres, seconds)
    take_load(account, litres, seconds, top_flow)
    # A setpoint that comes down to a stuck reading answers for nothing.
    account.aim = max(account.aim, goal) if account.stage or account.litres > MOSTLY_ANSWERED * tank.litres else goal
    is_on_target = now.low >= account.aim - max(ON_TARGET, 0.6 * step)
    if is_on_target and not _goes_on_measuring(account, goal):
        arrive(account, goal, step, seconds)
        return 0
    _fall_short(account, step)
    if account.is_waiting or account.litres >= NEARLY_SPENT * of_stage(account):
        _wait(account, level, seconds)
        if now.at - account.older.at >= 0.5 * account.delay:
            find_bend(account, goal, step, top_flow)
    found = _after_silence(account, is_on_target) if account.is_waiting else 0
    found |= flags.TOO_SMALL if account.is_overloaded and account.flat_out >= account.response_time else 0
    return found | flags.UNANSWERED if account.stage else found


@kernel
def lose_sight(account: Account) -> None:
    """What the reading does in a gap says nothing about the dose."""
    if account.is_measuring and account.now.low >= account.aim - LEAST_RETURN:
        account.litres = 0.0
    account.now.at, account.is_waiting, account.is_measuring = 0.0, False, False


@kernel
def forgive(account: Account) -> None:
    """A person has looked at the tank."""
    account.litres = account.wobble = account.flat_out = account.shown_load = 0.0
    account.stage, account.highest, account.climbed_from = 0, -math.inf, math.inf
    lose_sight(account)


@kernel
def doubt_liquid(account: Account) -> None:
    tank = account.tank
    tank.capacity, tank.is_measured = tank.weakest, False
    tank.sibling = tank.least = tank.given_since = tank.measure_lasts = account.flow = account.load = 0.0
    forgive(account)
