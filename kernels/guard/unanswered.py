"""Reagent that the probe has not answered for stays within what the tank can bear, on top of the load seen.

What it can bear is given in stages, each followed by a wait for the answer. A jump or a fall is no answer, since a
probe that fails may do either.
"""

import math

from phloop.kernels.guard import flags
from phloop.kernels.guard.account import (
    FIRST_WAIT,
    LOAD_MEMORY,
    MOSTLY_ANSWERED,
    TROUGH,
    Account,
    begin_anew,
    count_dose,
    leave,
    note,
    of_stage,
    take_load,
)
from phloop.kernels.guard.answers import CLEAR, LEAST_CLIMB, arrive, credit_rise
from phloop.kernels.guard.bearable import doubt, reckon
from phloop.kernels.guard.bends import find_bend
from phloop.kernels.guard.falls import JUMP, follow_fall, has_jumped, most_slide
from phloop.kernels.guard.level import Level
from phloop.kernels.guard.stages import after_silence, is_overdue, wait
from phloop.kernels.jit import kernel

ON_TARGET = 0.01  # pH short of the setpoint that counts as there
NEAREST_STEP = 0.6  # and of a coarse meter's step
QUICK_DELAY = 30.0  # seconds; with less, a second wait is over before the usual `alarm_delay`
NEARLY_SPENT = 0.98  # of a stage, at which its wait begins


@kernel
def _look_anew(account: Account, is_after_gap: bool) -> None:
    tank, now = account.tank, account.now
    if is_after_gap and now.high < account.floor.low - JUMP:  # no stuck probe does that
        account.litres, account.stage = 0.0, 0
    is_answered = account.litres <= MOSTLY_ANSWERED * tank.litres and not account.stage
    if is_after_gap and is_answered and now.high < account.tank.proven - LEAST_CLIMB:  # the liquid may be new
        doubt(tank, tank.capacity if tank.is_measured else tank.hint)
        account.is_new = True
    elif account.silence >= LOAD_MEMORY * account.delay and account.floor.at:  # time enough to fall little by little
        account.lost += min(max(account.floor.high - now.high, 0.0), max(most_slide(account) - account.lost, 0.0))
    expected = min(tank.proven, account.aim) if account.floor.at else tank.proven
    account.jumped = max(account.jumped, expected - now.high - account.lost)
    if account.is_new:
        account.is_new, account.climbed_from, tank.proven, account.jumped = False, now.high, now.high, 0.0
    account.level_of_late, tank.proven = now.low, max(tank.proven, now.high)
    account.upset_at = -math.inf
    leave(account)
    begin_anew(account)


@kernel
def _fall_short(account: Account) -> None:
    now, before = account.now, account.litres
    account.bottom = min(account.bottom, now.high)
    if now.high < account.origins[TROUGH].high:
        note(account.origins[TROUGH], now)
    follow_fall(account)
    if now.high < account.answered - LEAST_CLIMB:  # so the load that was shown does not hold it
        account.answers = 0
    credit_rise(account)
    if account.litres < min(MOSTLY_ANSWERED * account.tank.litres, before):
        account.stage, account.stalled, account.is_waiting = 0, 0.0, False
    if account.litres == 0.0 and (before or not account.load):
        begin_anew(account)


@kernel
def _goes_on_measuring(account: Account, goal: float) -> bool:
    return account.is_measuring and (account.is_waiting or account.now.low <= goal + CLEAR)


@kernel
def _judge(account: Account, level: Level, goal: float, seconds: float, top_flow: float) -> int:
    tank, now = account.tank, account.now
    # A setpoint that comes down to a stuck reading answers for nothing.
    account.aim = max(account.aim, goal) if account.stage or account.litres > MOSTLY_ANSWERED * tank.litres else goal
    is_on_target = now.low >= account.aim - max(ON_TARGET, NEAREST_STEP * tank.meter_step) and not level.passed_over
    if is_on_target and not _goes_on_measuring(account, goal):
        arrive(account, goal, seconds)
        return 0
    _fall_short(account)
    if account.is_waiting or account.litres >= NEARLY_SPENT * of_stage(account):
        wait(account, level, seconds)
        if now.at - account.older.at >= 0.5 * account.delay:
            find_bend(account, goal, top_flow)
    found = after_silence(account, is_on_target) if account.is_waiting and not level.passed_over else 0
    return found | (flags.TOO_SMALL if account.is_overloaded and account.flat_out >= account.response_time else 0)


@kernel
def watch(account: Account, level: Level, setpoint: float, litres: float, seconds: float, top_flow: float) -> int:
    """The pump gave `litres` in the `seconds` that led up to the level in `account.now`. Gives flags."""
    tank, now = account.tank, account.now
    tank.meter_step = level.meter_step
    reckon(tank)
    if now.at == 0.0:
        _look_anew(account, level.readings <= 1.0)
    now.at += seconds
    count_dose(account, litres, seconds)
    take_load(account, litres, seconds, top_flow)
    if tank.sign * level.jump < 0.0:
        account.waited = 0.0  # it is no drift
        if not (level.last_jump or account.washout):  # it only takes back the last
            account.jumped -= abs(level.jump)
    elif level.jump:
        tank.given_since *= not account.is_measuring
        account.level_of_late += abs(level.jump)
        account.upset_at, account.is_measuring = now.at, False
    found = _judge(account, level, tank.sign * setpoint - account.band, seconds, top_flow)
    reckon(tank)
    return found


@kernel
def is_unanswered(account: Account) -> bool:
    """Whether to tell the owner. A sound tank may miss one answer."""
    silent_waits = account.stage + (account.stalled >= FIRST_WAIT * account.delay)
    if has_jumped(account):
        return silent_waits + account.doubts > 0
    is_late = account.stage > 0 or (account.is_waiting and is_overdue(account))
    return silent_waits > 1 or (is_late and account.delay <= QUICK_DELAY)


@kernel
def lose_sight(account: Account) -> None:
    """What the reading does in a gap says nothing about the dose."""
    if account.is_measuring and account.now.low >= account.aim - LEAST_CLIMB:
        account.litres = 0.0
    account.now.at, account.is_waiting, account.is_measuring = 0.0, False, False


@kernel
def forgive(account: Account) -> None:
    """A person has looked at the tank."""
    account.litres = account.lost = account.granted = account.flat_out = account.shown_load = account.stalled = 0.0
    account.stage, account.doubts, account.is_new = 0, 0, True
    lose_sight(account)


@kernel
def doubt_liquid(account: Account) -> None:
    account.tank.capacity = account.tank.weakest
    doubt(account.tank, 0.0)
    account.flow = account.load = 0.0
    forgive(account)
