"""The three ways in which a probe answers for a dose, and what each measures of the tank.

It shows the setpoint; it rises; or, while the pump is held back, it shows that the dose has bent its course.
"""

import math

from phloop.kernels.chemistry import LN10
from phloop.kernels.guard.account import (
    BEGAN,
    ORIGINS,
    RISE_CREDIT,
    STAGED,
    TROUGH,
    Account,
    Mark,
    has_jumped,
    leave,
    need,
    pay,
    settle,
)
from phloop.kernels.guard.bearable import capacity_after, is_measure_due, measured, reckon, worth
from phloop.kernels.jit import kernel

# pH of an answer: far below the ground proven, where a cracked probe lands; near it; and beyond it
CLEAR, LEAST_EFFECT, FAINT = 0.02, 0.012, 0.003
MOST_WOBBLE = 0.05  # pH; an answer must be twice the wobble
LEAST_SLOPE = 0.2  # of the rise expected; a cracked probe keeps less
LEAST_BEND = 0.4  # of a fall, which the dose must have made good; a load that grows bends it by less
LEAST_RETURN, TELLING_RETURN = 0.05, 0.15  # pH of a rise that is measured on: once at the setpoint, and on the way
LARGEST_DROP = 0.8  # decades by which one return may lower the capacity
BY_ITSELF = 4.0  # a reading that rises this many times more than expected has had another cause
MOST_CHANGE, MOST_GROWTH = 3.0, 1.4  # of the capacity, by one wait; slow mixing looks like more buffer
PLATEAU_GROWTH = 10.0  # pH^-1: on new ground, the capacity may grow to this many times the bearable litres
RUSH = 0.02  # pH lost in each delay, by a load that no stage could outweigh
GENTLE = 0.005  # pH lost in each delay, by a load that the pump can be held back from just to measure
LOAD_SHOWS = 0.3  # of the time that a dose took; until then, a load that took most of it may still be hidden
FIRST_WAIT = 4.0  # delays


@kernel
def _measure_return(account: Account, meter_step: float, has_arrived: bool) -> None:
    """From what was given since it left the setpoint: all of it at most, and what no load accounts for at least."""
    tank, now, left, before = account.tank, account.now, account.left, account.capacity_before
    rise, pumped = now.low - account.bottom.high, now.pumped - left.pumped
    if rise < max(LEAST_RETURN, 2.5 * meter_step) or pumped <= 0.0:
        return
    most, least = capacity_after(tank, pumped, rise), capacity_after(tank, now.beyond_load - left.beyond_load, rise)
    if before:  # an upset can pass for an answer, or hide one, so a small rise changes little
        if most < before / BY_ITSELF and not account.may_be_new:
            return
        most = max(
            most, 0.0 if account.may_be_new else tank.least, before * math.exp(-LN10 * min(2.0 * rise, LARGEST_DROP))
        )
        least = min(least, before * math.exp(LN10 * rise))
    is_telling = rise >= TELLING_RETURN and (now.low >= account.highest or not tank.is_measured)
    found = min(max(tank.capacity, least if has_arrived or is_telling else 0.0), most)
    if has_arrived or (is_telling and not tank.is_measured):
        measured(tank, found, False)
    tank.capacity = found


@kernel
def arrive(account: Account, goal: float, meter_step: float, seconds: float) -> None:
    tank = account.tank
    _measure_return(account, meter_step, True)
    if account.now.low - account.bottom.high >= LEAST_RETURN:
        account.shown_load = need(account)
    account.litres /= 1.0 + seconds / account.delay  # the latest of it is still on its way
    account.load, account.highest, account.climbed_from = need(account), account.now.low, account.now.low
    account.wobble, account.flat_out, account.is_overloaded, account.bends = 0.0, 0.0, False, 0
    account.answered, account.may_be_new = account.now.low, False
    settle(account, goal)
    leave(account)
    # A law that winds up on an unstirred tank holds the reading too.
    has_outgrown = account.load > MOST_CHANGE * account.shown_load and tank.given_since >= tank.litres
    is_gentle = account.load * account.delay <= GENTLE * tank.capacity
    account.is_measuring = not (account.washout or tank.stated) and (
        has_outgrown or (is_gentle and is_measure_due(tank))
    )
    if account.is_measuring:
        account.load = min(account.load, account.shown_load)


@kernel
def credit_rise(account: Account, meter_step: float) -> None:
    """Each level is paid for once, so a reading that sways earns no more by it."""
    tank, now, base = account.tank, account.now, account.credited
    if base == math.inf:
        base = account.origins[TROUGH].high
        if now.low < base + max(CLEAR, 1.5 * meter_step):
            return
    elif not account.is_waiting:
        account.wobble = max(account.wobble, min(base - now.high, MOST_WOBBLE))
    if now.low > base:
        _measure_return(account, meter_step, False)
        pay(account, min(RISE_CREDIT * worth(tank, base, now.low), max(account.litres, 0.0)))
        if account.litres <= 0.0:
            account.load = max(account.load, need(account))
            account.silence = account.rush = account.lost = 0.0
        account.credited, account.highest = now.low, max(account.highest, now.low)
        tank.proven = max(tank.proven, now.low)
        reckon(tank)


@kernel
def _capacity_shown(account: Account, origin: Mark, found: float, drift: float, is_clear: bool) -> float:
    """Below the ground proven, the probe may be cracked or the tank unstirred, so nothing there shows more buffer."""
    tank, now = account.tank, account.now
    if is_clear and not tank.is_measured:
        return found if now.high >= origin.low - TELLING_RETURN else min(found, MOST_CHANGE * tank.capacity)
    most = tank.capacity
    if account.highest <= now.high <= account.aim - TELLING_RETURN:
        most = max(MOST_CHANGE * tank.capacity, PLATEAU_GROWTH * tank.litres)
    elif (origin.high >= account.highest - CLEAR and not account.stage) or account.wobble >= MOST_WOBBLE:
        most = MOST_GROWTH * tank.capacity
    # After a quick dose, what came before it may have had a part in the effect.
    is_clean = account.spent_in >= FIRST_WAIT * account.delay and drift * account.delay < RUSH
    least = tank.capacity / MOST_CHANGE if is_clean and found > tank.capacity / BY_ITSELF else tank.capacity
    return min(max(found, least), most)


@kernel
def _accept(account: Account, capacity: float, is_clear: bool, goal: float) -> None:
    tank, now, was = account.tank, account.now, account.tank.capacity
    if is_clear:
        measured(tank, capacity, account.is_measuring)
        tank.least = 0.0 if account.washout else 0.5 * capacity
    tank.capacity, account.capacity_before = (
        capacity,
        max(capacity, account.capacity_before) if account.capacity_before else 0.0,
    )
    if now.high >= account.highest and capacity >= MOST_CHANGE * was:  # the ground behind a plateau says little of it
        leave(account)
    if now.low >= account.answered + 2.0 * MOST_WOBBLE:
        account.wobble = 0.0
    elif now.low < account.highest - LEAST_RETURN and not (account.is_measuring or account.is_overloaded):
        # Answers that lead nowhere must be ever clearer.
        account.wobble = min(account.wobble + 1.5 * CLEAR, MOST_WOBBLE)
    account.answered, account.shown_load, account.bends = now.low, account.load, account.bends + 1
    account.highest, account.is_measuring = max(account.highest, now.low if is_clear else now.high + FAINT), False
    account.litres, account.flow = 0.0, max(account.flow, account.load)
    settle(account, goal)


@kernel
def _drift(account: Account, clear: float, meter_step: float) -> float:
    """In pH/s, down. Zero unless it is sure. A rise that goes on by itself is no answer, so it counts too."""
    now, older = account.now, account.older
    fall = min(0.5 * (older.low + older.high - now.low - now.high), older.low - now.high + 2.0 * CLEAR)  # not a spike
    is_sure = fall >= clear and older.low - now.high >= 0.5 * max(clear, meter_step)
    return (fall if is_sure or now.low > older.high else 0.0) / (now.at - older.at)


@kernel
def find_bend(account: Account, goal: float, meter_step: float, top_flow: float) -> None:
    """The effect of a dose is the rise since it began, with what the drift has taken meanwhile put back."""
    tank, now = account.tank, account.now
    clear = max(LEAST_EFFECT if tank.is_measured and not has_jumped(account) else CLEAR, 2.0 * account.wobble)
    drift = _drift(account, clear, meter_step)
    if drift <= 0.0 and account.waited < LOAD_SHOWS * account.spent_in:
        return
    flow = (now.pumped - account.older.pumped) / (now.at - account.older.at)
    slope = CLEAR / worth(tank, now.low, now.low + CLEAR) if tank.is_measured and has_jumped(account) else 0.0
    may_be_faint = now.high >= account.highest and drift <= 0.0 and account.waited >= FIRST_WAIT * account.delay
    for number in range(ORIGINS):
        origin, start = account.origins[number], account.origins[STAGED if number == STAGED else BEGAN]
        litres = now.pumped - start.pumped - flow * (now.at - start.at)
        taken, blur = drift * (now.at - origin.at), min(0.5 * (now.high - now.low + origin.high - origin.low), CLEAR)
        effect, expected = (
            now.low - origin.high + blur + taken,
            min(min(litres, now.pumped - origin.pumped) * slope, tank.limit - now.low),
        )
        is_clear = effect >= max(clear, blur + 0.5 * clear, LEAST_SLOPE * expected, LEAST_BEND * taken)
        is_faint = may_be_faint and effect - blur >= max(FAINT, 2.0 * account.wobble)
        if litres > 0.0 and (is_clear or is_faint):
            capacity = _capacity_shown(account, origin, capacity_after(tank, litres, effect), drift, is_clear)
            account.load = flow + max(drift, 0.0) * min(litres / effect, MOST_GROWTH * capacity)
            account.is_overloaded |= account.load >= top_flow
            _accept(account, capacity, is_clear, goal)
            return
