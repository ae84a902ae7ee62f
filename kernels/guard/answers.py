"""Two ways in which a probe answers for a dose, and what each measures: it shows the setpoint, or it rises."""

import math

from phloop.kernels.guard.account import (
    MOSTLY_ANSWERED,
    RISE_CREDIT,
    TROUGH,
    Account,
    is_upset,
    leave,
    need,
    pay,
    settle,
)
from phloop.kernels.guard.bearable import (
    capacity_after,
    is_measure_due,
    is_near_limit,
    measured,
    worth,
)
from phloop.kernels.jit import kernel

# pH of an answer: after a jump, as a cracked probe makes; otherwise; and on ground where the reading has not been
CLEAR, LEAST_EFFECT, FAINT = 0.02, 0.012, 0.003
LEAST_CLIMB, TELLING_CLIMB = 0.05, 0.15  # pH of a rise that is measured on: once at the setpoint, and on the way
MOST_CHANGE, MOST_GROWTH = 3.0, 1.5  # of the capacity: by a good measure, and by one that slow mixing may have spoilt
GENTLE = 0.005  # pH lost in each delay, by a load that the pump can be held back from just to measure


@kernel
def _measure_climb(account: Account, is_home: bool) -> None:
    """From what was given since it left the setpoint: all of it at most, and what no load accounts for at least."""
    tank, now, left = account.tank, account.now, account.left
    rise, pumped = now.low - account.bottom, now.pumped - left.pumped
    least_rise = max(LEAST_CLIMB if is_home else TELLING_CLIMB, 2.5 * tank.meter_step)
    if rise < least_rise or pumped <= 0.0 or (tank.before and is_upset(account, left)):
        return
    most, least = capacity_after(tank, pumped, rise), capacity_after(tank, now.beyond_load - left.beyond_load, rise)
    found = min(max(tank.capacity, least if is_home else 0.0), most)  # on the way, much of it has yet to show
    if tank.before and tank.is_measured:  # the load may have had a part in it
        tank.capacity = min(max(found, tank.before / (1.0 + MOST_CHANGE * rise)), tank.capacity)
    elif most < MOST_CHANGE * found and (is_home or found == most):
        measured(tank, found, False)
    elif is_home and not tank.is_measured:
        tank.capacity, tank.hint = found, most


@kernel
def arrive(account: Account, goal: float, seconds: float) -> None:
    tank, now = account.tank, account.now
    if tank.before:  # what it has grown by on the way may have been slow mixing
        tank.capacity, tank.is_measured = min(tank.capacity, tank.before), True
    _measure_climb(account, True)
    if now.low - account.bottom >= LEAST_CLIMB:
        account.shown_load = max(account.shown_load, need(account))
    # The latest of it is still on its way.
    account.litres = min(account.litres, MOSTLY_ANSWERED * tank.litres) / (1.0 + seconds / account.delay)
    account.load, tank.proven, account.climbed_from = need(account), now.low, math.inf
    account.flat_out, account.is_overloaded, account.answers, account.doubts = 0.0, False, 0, 0
    account.jumped, account.best = 0.0, now.low
    settle(account, goal)
    leave(account)
    # A law that winds up on an unstirred tank holds the reading too.
    has_outgrown = (
        account.load > MOST_CHANGE * account.shown_load and tank.given_since >= tank.litres and is_near_limit(tank)
    )
    is_gentle = account.load * account.delay <= GENTLE * tank.capacity
    is_due = has_outgrown or (is_gentle and is_measure_due(tank))
    account.is_measuring = is_due and not (account.washout or tank.stated)
    if account.is_measuring:
        account.load = min(account.load, account.shown_load)


@kernel
def credit_rise(account: Account) -> None:
    """Each level is paid for once, so a reading that sways earns no more by it."""
    tank, now, base = account.tank, account.now, account.credited
    if base == math.inf:
        base = account.origins[TROUGH].high
        if now.low < base + max(CLEAR, 1.5 * tank.meter_step):
            return
    if now.low <= base:
        return
    is_new = now.low >= tank.proven or not tank.is_measured
    if is_new:
        _measure_climb(account, False)
    pay(account, min((RISE_CREDIT if is_new else 1.0) * worth(tank, base, now.low), account.litres))
    if account.litres <= 0.0 or now.low >= tank.proven:
        account.load, account.silence = max(account.load, need(account)), 0.0
    account.lost = max(account.lost - (now.low - base), 0.0)
    account.granted = min(account.granted, account.lost)
    account.credited, tank.proven = now.low, max(tank.proven, now.low)
