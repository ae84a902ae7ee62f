"""A pump's count, as it is stored and as an operator corrects it. `kernels/guard/daily.py` keeps it in a run."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from phloop.inputs.units import DAY, HOUR

LOT = 900.0  # seconds of dosing that are counted together; a lot is forgotten a day after its end


class Lot(NamedTuple):
    forgotten_at: float
    litres: float


@dataclass
class Usage:
    lots: list[Lot] = field(default_factory=list)  # the oldest first
    drawn: float = 0.0  # from its bottle, since that was full

    @property
    def used(self) -> float:
        """In the last 24 hours."""
        return sum(lot.litres for lot in self.lots)

    def charge(self, now: float, litres: float) -> None:
        self.drawn += litres
        self._book(now, litres)

    def _book(self, now: float, litres: float) -> None:
        lot = self.lots.pop() if self.lots and self.lots[-1].forgotten_at >= now + DAY else Lot(now + DAY + LOT, 0.0)
        self.lots.append(Lot(lot.forgotten_at, lot.litres + litres))

    def correct(self, now: float, litres: float) -> None:
        """The newest lots are kept, so that what remains is not forgotten early."""
        if litres > self.used:
            self._book(now, litres - self.used)
            return
        kept: list[Lot] = []
        for lot in reversed(self.lots):
            if litres > 0.0:
                kept.insert(0, Lot(lot.forgotten_at, min(lot.litres, litres)))
            litres -= lot.litres
        self.lots = kept

    def hours_until(self, now: float, most: float) -> int | None:
        """Until no more than `most` litres count. None if that is below zero."""
        used = self.used
        for lot in self.lots:
            used -= lot.litres
            if max(used, 0.0) <= most:
                return math.ceil((lot.forgotten_at - now) / HOUR)
        return None
