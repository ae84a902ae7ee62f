"""A power cut must refund no reagent. So a restart adds a reserve to the saved count, and before the pumps have given
more than that, another save is due. The clock does not know how long the power was off, and takes that as no time.
"""

import math
from typing import Annotated

from phloop.kernels.embedded.tick import Loop
from phloop.kernels.guard import daily
from phloop.kernels.guard.guard import ACID, BASE, REAGENTS, Guard, Pumped, count
from phloop.kernels.jit import kernel
from phloop.kernels.law import Now
from phloop.kernels.record import Array, Integers, Record

DAILY_RESERVE = 0.01  # of the daily limit
UNANSWERED_RESERVE = 0.1  # of what the tank can bear


class Saved(Record):
    """How far the last save covers each pump."""

    exists: bool
    latched: int
    pumped: Annotated[Array, REAGENTS]
    unanswered: Annotated[Array, REAGENTS]
    stage: Annotated[Integers, REAGENTS]


@kernel
def _approved(guard: Guard, pump: int) -> float:
    """Litres for the coming period, which are not counted yet."""
    return guard.pumps[pump].flow * guard.period


@kernel
def note_save(saved: Saved, guard: Guard) -> None:
    saved.exists, saved.latched = True, guard.latched
    for pump in range(REAGENTS):
        day, account, approved = guard.pumps[pump].daily, guard.accounts[pump], _approved(guard, pump)
        saved.pumped[pump] = day.pumped + approved + DAILY_RESERVE * day.limit
        saved.unanswered[pump] = account.litres + approved + UNANSWERED_RESERVE * account.tank.litres
        saved.stage[pump] = account.stage


@kernel
def is_save_due(saved: Saved, guard: Guard) -> bool:
    is_due = not saved.exists or saved.latched != guard.latched
    for pump in range(REAGENTS):
        account, approved = guard.accounts[pump], _approved(guard, pump)
        is_due |= guard.pumps[pump].daily.pumped + approved > saved.pumped[pump]
        is_due |= account.litres + approved > saved.unanswered[pump] or account.stage > saved.stage[pump]
    return is_due


@kernel
def resume(loop: Loop, guard: Guard) -> None:
    """The guard's state has just been put back, and the loop's is new."""
    now = 0.0 if math.isnan(guard.looked_at) else guard.looked_at + guard.period
    for pump in range(REAGENTS):
        day, account = guard.pumps[pump].daily, guard.accounts[pump]
        count(guard, Pumped(now, float(pump), day.pumped + _approved(guard, pump)))
        daily.count(day, now, day.pumped + (DAILY_RESERVE * day.limit if day.limit < math.inf else 0.0))
        account.litres += UNANSWERED_RESERVE * account.tank.litres
        guard.pumps[pump].flow = 0.0
    loop.steps = int(now / guard.period + 0.5)
    loop.base_litres, loop.acid_litres = guard.pumps[BASE].daily.pumped, guard.pumps[ACID].daily.pumped
    guard.blind, guard.trust.settling.read_at, guard.trust.settling.waits_at_start = math.inf, -math.inf, True


@kernel
def pause(loop: Loop) -> Now:
    """A period without power, as the law is to see it."""
    return Now(math.nan, loop.setpoint, 0.0, loop.flow, math.nan, math.nan)
