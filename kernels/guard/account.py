"""One pump's account: the reagent that the probe has not answered for, and the load that is allowed on top of it.

Levels are pH, signed so that this pump raises them. docs/guard.md has the reasoning.
"""

import math
from typing import Annotated

from phloop.kernels.guard.bearable import Bearable, least_litres, water
from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

LAST_STAGE, FIRST_SHARE = 2, 0.5  # of what the tank can bear; the later stages share the rest
MOSTLY_ANSWERED = 0.3  # of it; with less unanswered, the stages begin again
LONG_WAY = 2.0  # pH to the setpoint, with which a climb needs no stages
FIRST_WAIT = 4.0  # delays, in which a sound tank has answered
LOAD_MEMORY, LOAD_LASTS = 10.0, 8.0  # delays: over which a load is averaged, and for which it stands unanswered
RISE_CREDIT = 2.0  # times the reagent that a rise should take, since the capacity is a least figure
FLAT_OUT = 0.8  # of the pump's top flow
SPANS = 3  # of half a delay; a probe that fails has jumped in fewer
BEGAN, STAGED, TROUGH, ORIGINS = range(4)


class Mark(Record):
    """A moment."""

    low: float  # the level was between these
    high: float
    at: float  # seconds watched; zero after a gap
    pumped: float  # litres so far,
    beyond_load: float  # and the part of them that no load accounts for


class Account(Record):
    tank: Bearable
    band: float
    delay: float  # seconds from a dose to its first effect on the reading
    response_time: float
    washout: float  # 1/s; zero for a closed tank
    litres: float  # unanswered
    age: float  # seconds since they were given, on average
    stage: int
    now: Mark
    # The load
    flow: float  # L/s of late
    level_of_late: float
    load: float  # L/s that the tank has been seen to need
    shown_load: float  # as last seen in a change of the reading, and not only in a setpoint that was held
    silence: float  # seconds since that was last shown
    is_overloaded: bool
    flat_out: float  # seconds
    # Since the last answer
    aim: float  # the highest level dosed towards
    credited: float  # the level up to which a rise has been paid for; infinite before any
    origins: Annotated[list[Mark], ORIGINS]  # where the unanswered dose began, its last stage, and the lowest since
    # The fall
    floor: Mark  # the lowest, as of the last span
    falls: Annotated[Array, SPANS]  # pH in each span, the newest first
    rush: float  # pH in a span, when a load was last granted for it
    lost: float  # pH of them that were no jump
    granted: float  # and of those, what may be made good
    # Since it left the setpoint
    left: Mark
    bottom: float
    is_new: bool  # no ground is proven
    climbed_from: float
    jumped: float  # pH of falls that were too sudden for a tank
    answered: float  # the level of the last answer
    best: float  # and of the highest, while they are in doubt
    answers: int
    doubts: int  # answers that a probe might have given by swaying
    upset_at: float  # when the reading last jumped up, or the other pump ran
    is_measuring: bool  # the measure is old, so the setpoint answers for nothing
    # The wait
    is_waiting: bool
    waited: float  # seconds
    stalled: float  # and those of all waits in this stage
    spent: float  # litres unanswered, at their lowest in it
    spent_in: float  # seconds that the first stage lasted
    older: Mark  # two moments from which the drift is measured
    newer: Mark


@kernel
def note(mark: Mark, now: Mark) -> None:
    mark.low, mark.high, mark.at, mark.pumped, mark.beyond_load = now.low, now.high, now.at, now.pumped, now.beyond_load


@kernel
def of_stage(account: Account) -> float:
    """The litres that may be unanswered."""
    tank, share = account.tank, FIRST_SHARE + (1.0 - FIRST_SHARE) * account.stage / LAST_STAGE
    if tank.proven < account.aim - LONG_WAY:
        share = 1.0
    if tank.stated or not account.granted:
        return share * tank.litres
    made_good = least_litres(tank.capacity, account.granted) + water(tank, tank.proven - account.granted, tank.proven)
    return share * tank.litres + made_good


@kernel
def allowance(account: Account, period: float, least_run: float) -> float:
    """Litres for the coming period. The least that the pump can give may pass the stage."""
    unanswered = account.litres / (1.0 + account.washout * period)
    most = min(account.spent, of_stage(account)) if account.is_waiting else of_stage(account)  # a wait is steady
    return max(most + least_run - unanswered, 0.0) + account.load * period


@kernel
def pay(account: Account, litres: float) -> None:
    account.litres -= litres
    account.spent -= litres
    account.load += litres * account.washout  # it takes this to keep that much in a stream
    account.flow = max(account.flow, account.load)


@kernel
def neutralise(account: Account, molarity: float) -> None:
    """The other pump has added this to the tank."""
    if molarity:
        account.litres = max(account.litres - molarity * account.tank.molar / account.tank.equivalents, 0.0)
        account.upset_at = account.now.at


@kernel
def is_upset(account: Account, since: Mark) -> bool:
    """Something else has moved the reading, so that it says nothing of the buffer."""
    return account.upset_at > since.at - 0.5 * FIRST_WAIT * account.delay


@kernel
def need(account: Account) -> float:
    """The flow of late, less what has gone into a rise."""
    rising = max(account.now.low - account.level_of_late, 0.0) / (LOAD_MEMORY * account.delay)
    return max(account.flow - (0.0 if account.washout else RISE_CREDIT * account.tank.capacity * rising), 0.0)


@kernel
def _load_lasts(account: Account) -> float:
    """A steady dose builds up in a closed tank, but not in a stream."""
    if account.washout:
        return 0.5 * account.response_time if account.flat_out else math.inf
    return min(LOAD_LASTS * account.delay * 2.0 ** min(max(account.answers - 1, 0), 8), account.response_time)


@kernel
def count_dose(account: Account, litres: float, seconds: float) -> None:
    """All of it is unanswered until `take_load` says otherwise."""
    account.age = (account.age + seconds) * (account.litres / (account.litres + litres) if account.litres else 0.0)
    account.litres += litres
    account.now.pumped += litres
    account.now.beyond_load += litres
    account.tank.given_since += litres
    account.flow += (litres - account.flow * seconds) / (seconds + LOAD_MEMORY * account.delay)
    account.silence += seconds
    if account.load and account.silence > _load_lasts(account):
        account.load = account.waited = 0.0  # all at once, so that a load that is still there shows plainly
    account.load = min(account.load, account.flow)


@kernel
def take_load(account: Account, litres: float, seconds: float, top_flow: float) -> None:
    """After `count_dose`, for a time that a reading has watched."""
    account.load = min(account.load, top_flow)
    left, taken = (account.litres - litres) / (1.0 + account.washout * seconds), account.load * seconds
    account.litres = max(left + litres - taken, 0.0)
    account.now.beyond_load -= taken
    weight = seconds / (seconds + LOAD_MEMORY * account.delay)
    account.level_of_late += weight * (account.now.low - account.level_of_late)
    account.shown_load -= weight / LOAD_MEMORY * max(account.shown_load - account.flow, 0.0)
    if account.flow >= FLAT_OUT * top_flow:
        account.flat_out += seconds
    elif account.flow < 0.5 * top_flow and not account.is_waiting:
        account.flat_out, account.is_overloaded = 0.0, False


@kernel
def begin_anew(account: Account) -> None:
    """What happens from now on is measured from here."""
    account.is_waiting, account.credited = False, math.inf
    note(account.floor, account.now)
    for origin in range(ORIGINS):
        note(account.origins[origin], account.now)


@kernel
def settle(account: Account, goal: float) -> None:
    """The probe has answered at the present level."""
    account.aim, account.answered = goal, account.now.low
    account.stalled = 0.0
    account.stage, account.lost, account.granted, account.rush, account.silence = 0, 0.0, 0.0, 0.0, 0.0
    begin_anew(account)


@kernel
def leave(account: Account) -> None:
    """The next climb is measured from here."""
    note(account.left, account.now)
    account.bottom = account.now.high
    account.tank.before = account.tank.capacity if account.tank.is_measured else 0.0
