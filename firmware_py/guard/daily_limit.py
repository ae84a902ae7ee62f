"""The one count of a pump's reagent, and how much more it may give in these 24 hours."""

import math
from collections import deque
from dataclasses import dataclass

DAY = 86400.0
LOT = 900.0  # seconds of dosing that are counted together; a lot is forgotten a day after its end
CRUMB = 0.002  # of the limit; with less than this left, it counts as reached


@dataclass
class Lot:
    forgotten_at: float
    litres: float


class Usage:
    """What a pump gave in the last 24 hours."""

    def __init__(self) -> None:
        self.lots: deque[Lot] = deque()
        self.litres = 0.0
        self.drawn = 0.0  # from its bottle, since that was full

    def add(self, lot: Lot) -> None:
        self.lots.append(lot)
        self.litres += lot.litres

    def charge(self, now: float, litres: float) -> None:
        self.drawn += litres
        self._book(now, litres)

    def _book(self, now: float, litres: float) -> None:
        if not self.lots or self.lots[-1].forgotten_at < now + DAY:
            self.add(Lot(now + DAY + LOT, 0.0))
        self.lots[-1].litres += litres
        self.litres += litres

    def forget(self, now: float) -> None:
        while self.lots and self.lots[0].forgotten_at <= now:
            self.lots.popleft()
            self.litres = sum(lot.litres for lot in self.lots)

    def correct(self, now: float, litres: float) -> None:
        """The newest lots are kept, so that what remains is not forgotten early."""
        excess = self.litres - litres
        if excess < 0.0:
            self._book(now, -excess)
            return
        for lot in self.lots:
            taken = min(lot.litres, excess)
            lot.litres, excess = lot.litres - taken, excess - taken
        self.lots, self.litres = deque(lot for lot in self.lots if lot.litres), litres


class DailyLimit:
    def __init__(self, name: str, limit: float | None) -> None:
        self.limit, self.usage = limit or math.inf, Usage()
        self.reached_text = f"the {name} pump has reached its daily limit"
        self._name, self._crumb = name, CRUMB * limit if limit else 0.0
        self.pumped = 0.0  # litres since the start, as the pump's side counts them

    def count(self, now: float, pumped: float) -> float:
        """Gives the litres since the last count."""
        litres = max(pumped - self.pumped, 0.0)
        if litres:
            self.usage.charge(now, litres)
            self.pumped = pumped
        self.usage.forget(now)
        return litres

    @property
    def room(self) -> float:
        return max(self.limit - self.usage.litres, 0.0)

    def is_reached(self, least_dose: float) -> bool:
        return self.room < max(self._crumb, least_dose)

    def way_out(self, now: float, litres: float) -> str:
        """When there will be room for `litres`, and what to do if the count is wrong."""
        room = self.limit - self.usage.litres
        for lot in self.usage.lots:
            room += lot.litres
            if room >= max(litres, self._crumb):
                hours = math.ceil((lot.forgotten_at - now) / 3600.0)
                return f"it frees within {hours} h; if the count is wrong, correct it with `phloop recount`"
        return f"raise pumps.{self._name}.daily_limit, or ask for less"
