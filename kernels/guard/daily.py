"""The one count of a pump's reagent, and how much more it may give in these 24 hours."""

from typing import Annotated

from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

LOTS = 100  # more than a window holds


class Daily(Record):
    window: float  # seconds
    lot: float  # seconds of dosing that are counted together; a lot is forgotten a window after its end
    limit: float  # infinite for none
    crumb: float  # with less than this left, it counts as reached
    pumped: float  # litres since the start, as the pump's side counts them
    drawn: float  # from its bottle, since that was full
    used: float  # the sum of the lots
    lots: int
    forgotten_at: Annotated[Array, LOTS]  # the oldest first
    litres: Annotated[Array, LOTS]


@kernel
def _book(daily: Daily, now: float, litres: float) -> None:
    if daily.lots == 0 or daily.forgotten_at[daily.lots - 1] < now + daily.window:
        if daily.lots < LOTS:
            daily.litres[daily.lots] = 0.0
            daily.lots += 1
        daily.forgotten_at[daily.lots - 1] = now + daily.window + daily.lot
    daily.litres[daily.lots - 1] += litres
    daily.used += litres
    daily.drawn += litres


@kernel
def _forget_oldest(daily: Daily) -> None:
    daily.lots, daily.used = daily.lots - 1, 0.0
    for lot in range(daily.lots):
        daily.forgotten_at[lot], daily.litres[lot] = daily.forgotten_at[lot + 1], daily.litres[lot + 1]
        daily.used += daily.litres[lot]


@kernel
def count(daily: Daily, now: float, pumped: float) -> float:
    """Gives the litres since the last count."""
    litres = max(pumped - daily.pumped, 0.0)
    if litres > 0.0:
        _book(daily, now, litres)
        daily.pumped = pumped
    while daily.lots > 0 and daily.forgotten_at[0] <= now:
        _forget_oldest(daily)
    return litres


@kernel
def room(daily: Daily) -> float:
    return max(daily.limit - daily.used, 0.0)


@kernel
def is_reached(daily: Daily, least_dose: float) -> bool:
    return room(daily) < max(daily.crumb, least_dose)
