"""One pump's account: the reagent that the probe has not answered for, and the load that is allowed on top of it.

Levels are pH, signed so that this pump raises them. docs/guard.md has the reasoning.
"""

import math
from typing import Annotated

from phloop.kernels.guard.bearable import Bearable, reckon
from phloop.kernels.jit import kernel
from phloop.kernels.record import Record

LAST_STAGE, FIRST_SHARE = 2, 0.5  # of what the tank can bear; the later stages share the rest
LOAD_MEMORY, LOAD_LASTS = 10.0, 8.0  # delays: over which a load is averaged, and for which it stands unanswered
RISE_CREDIT = 2.0  # times the reagent that a rise should take, since the capacity is a least figure
JUMP = 0.15  # pH
FLAT_OUT = 0.8  # of the pump's top flow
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
    litres: float  # unanswered; below zero where a fall has been made good in advance
    stage: int
    # The load
    flow: float  # L/s of late
    level_of_late: float
    load: float  # L/s that the tank has been seen to need
    shown_load: float  # as last seen in a change of the reading, and not only in a setpoint that was held
    silence: float  # seconds since that was last shown
    bends: int  # answers that have shown it since it left the setpoint
    rush: float  # pH/s of the fall that it was granted for, until an answer bears it out
    is_overloaded: bool
    flat_out: float  # seconds
    # Since the last answer
    aim: float  # the highest level dosed towards
    credited: float  # the level up to which a rise has been paid for; infinite before any
    lost: float  # pH of falls that have been made good
    origins: Annotated[list[Mark], ORIGINS]  # where the unanswered dose began, its last stage, and the lowest since
    # Since it left the setpoint
    left: Mark
    bottom: Mark
    climbed_from: float
    may_be_new: bool  # the reading came back from a gap at another level
    highest: float  # the highest level proven
    answered: float  # the level of the last answer
    wobble: float  # pH of the reading's own ups and downs
    capacity_before: float  # zero if that was a guess
    is_measuring: bool  # the measure is old, so the setpoint answers for nothing
    # The wait
    is_waiting: bool
    waited: float  # seconds
    spent_in: float  # seconds that the first stage lasted
    arrived: Mark  # where the dose had had time to arrive
    older: Mark  # two moments from which the drift is measured
    newer: Mark
    now: Mark


@kernel
def note(mark: Mark, now: Mark) -> None:
    mark.low, mark.high, mark.at, mark.pumped, mark.beyond_load = now.low, now.high, now.at, now.pumped, now.beyond_load


@kernel
def of_stage(account: Account) -> float:
    return account.tank.litres * (FIRST_SHARE + (1.0 - FIRST_SHARE) * account.stage / LAST_STAGE)


@kernel
def allowance(account: Account, period: float, least_run: float) -> float:
    """Litres for the coming period. The least that the pump can give may pass the stage."""
    unanswered = account.litres / (1.0 + account.washout * period)
    return max(of_stage(account) + least_run - unanswered, 0.0) + account.load * period


@kernel
def pay(account: Account, litres: float) -> None:
    account.litres -= litres
    account.load += litres * account.washout  # it takes this to keep that much in a stream
    account.flow = max(account.flow, account.load)


@kernel
def need(account: Account) -> float:
    """The flow of late, less what has gone into a rise."""
    rising = max(account.now.low - account.level_of_late, 0.0) / (LOAD_MEMORY * account.delay)
    return max(account.flow - (0.0 if account.washout else RISE_CREDIT * account.tank.capacity * rising), 0.0)


@kernel
def count_dose(account: Account, litres: float, seconds: float) -> None:
    """All of it is unanswered until `take_load` says otherwise."""
    account.litres += litres
    account.now.pumped += litres
    account.now.beyond_load += litres
    account.tank.given_since += litres
    account.flow += (litres - account.flow * seconds) / (seconds + LOAD_MEMORY * account.delay)
    account.silence += seconds
    # A steady dose builds up in a closed tank, but not in a stream.
    in_stream = 0.5 * account.response_time if account.rush or account.flat_out else math.inf
    in_closed_tank = min(LOAD_LASTS * account.delay * 2.0 ** min(max(account.bends - 1, 0), 8), account.response_time)
    if account.load and account.silence > (in_stream if account.washout else in_closed_tank):
        account.load = account.waited = 0.0  # all at once, so that a load that is still there shows plainly
    account.load = min(account.load, account.flow)


@kernel
def take_load(account: Account, litres: float, seconds: float, top_flow: float) -> None:
    """After `count_dose`, for a time that a reading has watched."""
    account.load = min(account.load, top_flow)
    left, taken = (account.litres - litres) / (1.0 + account.washout * seconds), account.load * seconds
    account.litres = max(left + litres - taken, min(left, 0.0))
    account.now.beyond_load -= taken
    account.level_of_late += (
        (account.now.low - account.level_of_late) * seconds / (seconds + LOAD_MEMORY * account.delay)
    )
    if account.flow >= FLAT_OUT * top_flow:
        account.flat_out += seconds
    elif account.flow < 0.5 * top_flow and not account.is_waiting:
        account.flat_out, account.is_overloaded = 0.0, False


@kernel
def has_jumped(account: Account) -> bool:
    """The reading is well below the ground proven, and did not get there in a wait."""
    return account.arrived.high + account.lost < account.highest - JUMP


@kernel
def begin_stages(account: Account) -> None:
    account.stage, account.is_waiting = 0, False
    for origin in range(ORIGINS):
        note(account.origins[origin], account.now)


@kernel
def settle(account: Account, goal: float) -> None:
    """The probe has answered at the present level."""
    account.tank.proven, account.aim, account.credited = account.now.low, goal, math.inf
    account.litres = max(account.litres, 0.0)
    account.lost = account.rush = account.silence = 0.0
    reckon(account.tank)
    begin_stages(account)


@kernel
def leave(account: Account) -> None:
    account.capacity_before = account.tank.capacity if account.tank.is_measured else 0.0
    note(account.left, account.now)
    note(account.bottom, account.now)
