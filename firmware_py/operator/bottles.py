"""What is left in each bottle, by the count of what its pump gave."""

from typing import TYPE_CHECKING

from phloop.firmware_py.guard.usage import Usage
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig import Rig
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.units import ML

if TYPE_CHECKING:
    from phloop.firmware_py.guard.guard import Guard

LOW_SHARE, LOW_DAYS = 0.1, 3.0
HALF = 0.5  # a first approach can take a lot in one day, which says little of a bottle fuller than this


def litres_left(bottle: float, drawn: float) -> float:
    return max(bottle - drawn, 0.0)


def days_left(left: float, used: float) -> float | None:
    """At the pace of the last 24 hours."""
    return left / used if used > 1e-9 else None


def refill(rig: Rig, pump: str, usage: Usage, litres: float | None) -> str:
    """`litres` is what it holds now, if it is not full. Says what was done."""
    pumps = rig.pumps.fitted()
    if pump not in pumps:
        raise InputError(f"no pump {pump!r}; {suggest(pump, pumps)}")
    if not (bottle := pumps[pump].bottle):
        raise InputError(f'the rig file does not say what the bottle holds; add bottle = "1 L" to [pumps.{pump}]')
    if litres is not None and not 0.0 <= litres <= bottle * (1.0 + 1e-9):
        raise InputError(f"the {pump} bottle holds from 0 to {bottle / ML:.6g} mL")
    usage.drawn = 0.0 if litres is None else bottle - litres
    return f"the {pump} bottle holds {litres_left(bottle, usage.drawn) / ML:.6g} mL"


def _bottles(rig: Rig) -> dict[str, float]:
    return {name: pump.bottle for name, pump in rig.pumps.fitted().items() if pump.bottle}


class BottleWatch:
    def __init__(self, guard: "Guard") -> None:
        self._guard = guard
        self._bottles = _bottles(guard.rig)
        self._low_at: dict[str, float] = {}  # litres drawn; so a quieter day does not end the alarm, but a refill does

    def use_rig(self, rig: Rig) -> None:
        """A bottle that is added to the rig file starts full."""
        before, self._bottles = self._bottles, _bottles(rig)
        for name in self._bottles.keys() - before.keys():
            self._guard.set_usage(name, Usage(self._guard.pumps[name].usage().lots))
        self._low_at = {name: at for name, at in self._low_at.items() if self._bottles.get(name) == before[name]}

    def alarms(self) -> list[Reason]:
        alarms = []
        for name, bottle in self._bottles.items():
            pump = self._guard.pumps[name]
            left = litres_left(bottle, pump.drawn)
            if pump.drawn < self._low_at.get(name, 0.0):
                del self._low_at[name]
            if left <= max(LOW_SHARE * bottle, min(LOW_DAYS * pump.used, HALF * bottle)):
                self._low_at[name] = pump.drawn
            if name in self._low_at:
                alarms.append(Reason("bottle-low" if left else "bottle-empty", name))
        return alarms
