"""The third answer: while the pump is held back, the reading shows that the dose has bent its course."""

from phloop.kernels.guard.account import (
    BEGAN,
    FIRST_WAIT,
    LOAD_MEMORY,
    ORIGINS,
    STAGED,
    Account,
    Mark,
    is_upset,
    leave,
    settle,
)
from phloop.kernels.guard.answers import (
    CLEAR,
    FAINT,
    LEAST_CLIMB,
    LEAST_EFFECT,
    MOST_CHANGE,
    MOST_GROWTH,
    TELLING_CLIMB,
)
from phloop.kernels.guard.bearable import (
    capacity_after,
    is_coarse,
    left_over,
    measured,
    worth,
)
from phloop.kernels.guard.falls import has_jumped, lasting_fall
from phloop.kernels.jit import kernel

BEYOND_SWAY = 0.1  # pH; the clearest that is asked for
LEAST_SLOPE = 0.2  # of the rise expected; a cracked probe keeps less
LEAST_BEND = 0.4  # of a fall, which the dose must have made good; a load that grows bends it by less
BY_ITSELF = 4.0  # an effect this many times more than expected has had another cause
LEAST_STEP = 0.75  # of a coarse meter's step
DRIFT_ERROR = 0.125  # of the bounds between which it was measured
LEAST_PART = 0.2  # of the unanswered litres, that must stand out from the flow in the wait
PLATEAU_GROWTH = 10.0  # pH^-1: on new ground, the capacity may grow to this many times the bearable litres
LOAD_SHOWS = 0.3  # of the time that a dose took; until then, a load that took most of it may still be hidden


@kernel
def _clear(account: Account) -> float:
    """Answers that lead nowhere must be ever clearer."""
    first = LEAST_EFFECT if account.tank.is_measured and not (has_jumped(account) or account.is_measuring) else CLEAR
    return min(first * 2.0 ** min(account.doubts, 8), BEYOND_SWAY)


@kernel
def _drift(account: Account) -> float:
    """In pH/s, down. Zero unless it is sure. A rise that goes on by itself is no answer, so it counts too."""
    now, older, clear = account.now, account.older, _clear(account)
    fall = min(0.5 * (older.low + older.high - now.low - now.high), older.low - now.high + 2.0 * CLEAR)  # not a spike
    is_sure = fall >= clear and older.low - now.high >= 0.5 * max(clear, account.tank.meter_step)
    return fall / (now.at - older.at) if is_sure or now.low > older.high else 0.0


@kernel
def _is_steady(account: Account) -> bool:
    """The dose took so long that the tank was keeping pace with it."""
    return account.now.at - account.waited - account.origins[STAGED].at >= FIRST_WAIT * account.delay


@kernel
def _most_capacity(account: Account, rise: float) -> float:
    """A faint effect may come from a cracked probe or an unstirred tank, so it takes more to show more buffer."""
    tank, now = account.tank, account.now
    if tank.is_measured and tank.proven <= now.high <= account.aim - TELLING_CLIMB:
        return max(MOST_CHANGE * tank.capacity, PLATEAU_GROWTH * tank.litres)
    if rise >= BEYOND_SWAY or not (tank.is_measured or has_jumped(account)):
        return MOST_CHANGE * tank.capacity
    is_losing = rise < CLEAR and now.high < account.answered - LEAST_CLIMB
    is_prompt = _is_steady(account) or (rise >= 0.0 and account.waited < LOAD_MEMORY * account.delay)
    is_far_off = tank.proven < account.aim - TELLING_CLIMB  # where a tank with a load could not catch up otherwise
    is_doubted = is_losing or (account.doubts > 0 and account.washout > 0.0)
    may_grow = not has_jumped(account) and (is_far_off or (is_prompt and not is_doubted))
    return MOST_GROWTH * left_over(tank) if may_grow else tank.capacity


@kernel
def _capacity_shown(account: Account, found: float, rise: float) -> float:
    """After a quick dose, what came before it may have had a part in the effect. So may a step of a coarse meter."""
    tank = account.tank
    is_clean = not tank.is_measured or (_is_steady(account) and not lasting_fall(account))
    is_clean &= not is_coarse(tank) or rise >= 2.0 * tank.meter_step
    return min(found if is_clean else max(found, tank.capacity), _most_capacity(account, rise))


@kernel
def _take_measure(account: Account, capacity: float) -> None:
    tank, was, is_on_new_ground = account.tank, account.tank.capacity, account.now.high >= account.tank.proven
    if is_upset(account, account.origins[BEGAN]):
        tank.given_since *= not account.is_measuring
    elif not tank.is_measured and capacity >= MOST_CHANGE * was:
        tank.capacity = capacity  # it is still a guess
    elif _is_steady(account) or not tank.is_measured or capacity > was:
        measured(tank, capacity, account.is_measuring)
    if tank.before and (_is_steady(account) or is_on_new_ground) and not account.stage:
        tank.before = max(tank.before, tank.capacity)
    if is_on_new_ground and capacity >= MOST_CHANGE * was:
        leave(account)  # the ground behind a plateau says little of it


@kernel
def _accept(account: Account, goal: float) -> None:
    tank, now, gained = account.tank, account.now, account.now.low - account.answered
    # Each answer adds to a stream's load for good, so there only a new height is progress.
    stands = now.low < account.best + LEAST_EFFECT if account.washout else -LEAST_CLIMB < gained < LEAST_EFFECT
    leads_nowhere = stands and (account.stage > 0 or not _is_steady(account))
    if (account.answers and abs(gained) >= BEYOND_SWAY) or now.high >= tank.proven:
        account.doubts = 0
    elif leads_nowhere or has_jumped(account):
        account.doubts += 1
    account.best = max(account.best, now.low) if account.best < tank.proven and account.doubts else now.low
    account.answers = account.answers + 1 if abs(gained) < LEAST_CLIMB else 1
    account.litres, account.shown_load, account.is_measuring = 0.0, account.load, False
    account.flow, tank.proven = max(account.flow, account.load), max(tank.proven, now.high + FAINT)
    settle(account, goal)


@kernel
def _effect(account: Account, origin: Mark, litres: float, drift: float) -> float:
    """The rise since the origin, with what the drift has taken meanwhile put back. Zero unless that is an answer."""
    tank, now, older, clear = account.tank, account.now, account.older, _clear(account)
    seconds, blur = now.at - origin.at, min(0.5 * (now.high - now.low + origin.high - origin.low), CLEAR)
    rise, taken = now.low - origin.high, drift * seconds
    effect = rise + blur + taken
    if litres <= LEAST_PART * account.litres or taken > effect > BY_ITSELF * litres / tank.capacity:
        return 0.0
    least = max(clear, blur + 0.5 * clear, LEAST_STEP * tank.meter_step, LEAST_BEND * taken)
    if has_jumped(account):
        expected = min(litres * CLEAR / worth(tank, now.low, now.low + CLEAR), tank.limit - now.low)
        least = max(least, LEAST_SLOPE * expected)
    if drift > 0.0:  # its error is put back too
        error = min(DRIFT_ERROR * (now.high - now.low + older.high - older.low), LEAST_EFFECT)
        least += error * seconds / (now.at - older.at)
    may_be_faint = now.high >= tank.proven and drift <= 0.0 and not account.is_measuring
    is_faint = may_be_faint and account.waited >= FIRST_WAIT * account.delay and rise + taken >= FAINT
    return effect + blur if effect >= least or is_faint else 0.0


@kernel
def find_bend(account: Account, goal: float, top_flow: float) -> None:
    tank, now, drift = account.tank, account.now, _drift(account)
    if drift <= 0.0 and account.waited < LOAD_SHOWS * account.spent_in:
        return
    flow = account.load + account.washout * account.litres
    for number in range(ORIGINS):
        origin, start = account.origins[number], account.origins[STAGED if number == STAGED else BEGAN]
        litres, rise = now.pumped - start.pumped - flow * (now.at - start.at), now.low - origin.high
        effect = _effect(account, origin, litres, drift)
        if effect:
            capacity = _capacity_shown(account, capacity_after(tank, litres, effect), rise)
            account.load = flow + max(drift, 0.0) * min(litres / effect, MOST_GROWTH * capacity)
            if drift > 0.0 and not flow and (_is_steady(account) or lasting_fall(account)):  # this much held it
                account.load = max(account.load, account.flow)
            account.is_overloaded |= account.load >= top_flow
            account.jumped *= rise < LEAST_CLIMB  # no cracked probe rises so far
            _take_measure(account, capacity)
            _accept(account, goal)
            return
