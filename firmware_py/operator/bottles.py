"""What is left in each bottle, by the count of what its pump gave."""

from phloop.firmware_py.guard.daily_limit import Usage
from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.rig import Rig
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.units import ML

LOW_SHARE, LOW_DAYS = 0.1, 3.0
HALF = 0.5  # a first approach can take a lot in one day, which says little of a bottle fuller than this


def litres_left(bottle: float, usage: Usage) -> float:
    return max(bottle - usage.drawn, 0.0)


def days_left(bottle: float, usage: Usage) -> float | None:
    """At the pace of the last 24 hours."""
    return litres_left(bottle, usage) / usage.litres if usage.litres > 1e-9 else None


def refill(rig: Rig, pump: str, usage: Usage | None, litres: float | None) -> str:
    """`litres` is what it holds now, if it is not full. Says what was done."""
    pumps = rig.pumps.fitted()
    if pump not in pumps or usage is None:
        raise InputError(f"no pump {pump!r}; {suggest(pump, pumps)}")
    if not (bottle := pumps[pump].bottle):
        raise InputError(f'the rig file does not say what the bottle holds; add bottle = "1 L" to [pumps.{pump}]')
    if litres is not None and not 0.0 <= litres <= bottle * (1.0 + 1e-9):
        raise InputError(f"the {pump} bottle holds from 0 to {bottle / ML:.6g} mL")
    usage.drawn = 0.0 if litres is None else bottle - litres
    return f"the {pump} bottle holds {litres_left(bottle, usage) / ML:.6g} mL"


class BottleWatch:
    def __init__(self, guard: Guard) -> None:
        self._guard = guard
        self._bottles = {name: pump.bottle for name, pump in guard.rig.pumps.fitted().items() if pump.bottle}
        self._low_at: dict[str, float] = {}  # litres drawn; so a quieter day does not end the alarm, but a refill does

    def alarms(self) -> dict[str, str]:
        alarms = {}
        for name, bottle in self._bottles.items():
            usage = self._guard.pumps[name].daily.usage
            left = litres_left(bottle, usage)
            if usage.drawn < self._low_at.get(name, 0.0):
                del self._low_at[name]
            if left <= max(LOW_SHARE * bottle, min(LOW_DAYS * usage.litres, HALF * bottle)):
                self._low_at[name] = usage.drawn
            if name in self._low_at:
                state = "is low" if left else "should be empty by now"
                alarms[f"{name} bottle {state}"] = (
                    f"the {name} bottle {state}; fill it, then run `phloop refill {name}`"
                )
        return alarms
