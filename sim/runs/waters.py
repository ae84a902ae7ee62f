"""The liquids that a rig may meet, and what its pumps could do to them. Chemistry alone: no law is run."""

import math
from collections.abc import Iterator

from phloop.firmware_py.laws.liquids import tabulate
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.kinds import Contents
from phloop.firmware_py.rig.wiring import SIGNS
from phloop.inputs.species import WEAK
from phloop.inputs.units import DAY
from phloop.kernels.chemistry import STRONG, imbalance, solve_ph, titrant_share
from phloop.kernels.record import Array

AWAY = 0.5  # pH beyond the band at which a liquid starts, if it would not need the pump by itself
CO2_MG = 44010.0  # in a mole


class Water:
    """The tank, freshly filled with one liquid."""

    def __init__(self, rig: Rig, name: str, contents: Contents) -> None:
        self.rig, self.name, self.contents = rig, name, dict(contents)
        liquids = [rig.catalogue.combine(contents), *map(rig.reagent, SIGNS)]
        self._chemistry, (self._fresh, *reagents) = tabulate(liquids, rig.tank.temperature)
        self._reagents = dict(zip(SIGNS, reagents, strict=True))
        setpoint, band, pumps = rig.control.setpoint, rig.control.band, rig.pumps.reagents()
        self.ph = solve_ph(self._chemistry, self._fresh, 7.0)
        self.side = "base" if self.ph < setpoint else "acid"  # the pump that takes it to the setpoint
        needs_pump = self.side in pumps and abs(self.ph - setpoint) > band + 0.2
        made_up = rig.feed is None and rig.kind.daily_load and not rig.tank.flow  # a medium is made near its pH
        if made_up or not (needs_pump or (rig.tank.flow and rig.feed is not None)):
            self.side = self.side if self.side in pumps and not made_up else next(iter(pumps))
            self._start_at(setpoint - SIGNS[self.side] * (band + AWAY))

    def _start_at(self, ph: float) -> None:
        excess = imbalance(self._chemistry, self._fresh, ph)[0]
        added = "strong acid" if excess > 0.0 else "strong base"
        self.contents[added] = self.contents.get(added, 0.0) + abs(excess)
        self._fresh[STRONG] -= excess
        self.ph = ph

    def _share(self, side: str) -> float:
        return titrant_share(self._chemistry, self._fresh, self._reagents[side], SIGNS[side], self.rig.control.setpoint)

    @property
    def needed(self) -> float:
        """Litres of reagent that take one tankful to the setpoint."""
        return self.rig.tank.volume * self._share(self.side) / max(1.0 - self._share(self.side), 1e-9)

    @property
    def co2(self) -> float:
        """mg/L of free CO2 at the setpoint, if CO2 alone takes it there."""
        alkalinity, ph = max(self._fresh[STRONG], 0.0), self.rig.control.setpoint
        return float(CO2_MG * alkalinity * 10.0 ** (WEAK["carbonate"].pka[0] - ph))

    def _at_setpoint(self) -> Array:
        liquid, setpoint = self._fresh.copy(), self.rig.control.setpoint
        if self.side in self.rig.pumps.reagents():
            reagent = self._reagents[self.side]
            if self.rig.doses_co2(self.side):  # a gas adds no volume
                liquid += reagent * self.needed / self.rig.tank.volume
            else:
                liquid += self._share(self.side) * (reagent - liquid)
        liquid[STRONG] -= imbalance(self._chemistry, liquid, setpoint)[0]
        return liquid

    def overdosed(self, side: str, litres: float) -> float:
        """The pH after a pump has given this much at full speed, from the setpoint."""
        tank, flow = self.rig.tank, self.rig.pumps.reagents()[side].max_flow
        liquid, reagent, seconds = self._at_setpoint(), self._reagents[side], litres / flow
        if tank.flow:
            steady = (tank.flow * self._fresh + flow * reagent) / (tank.flow + flow)
            liquid += (liquid - steady) * math.expm1(-(tank.flow + flow) * seconds / tank.volume)
        elif not self.rig.doses_co2(side):
            liquid += (reagent - liquid) * litres / (tank.volume + litres)
        elif escape := self.rig.kind.co2_escape:
            liquid -= (flow * escape - self.needed) * math.expm1(-seconds / escape) * reagent / tank.volume
        else:
            liquid += reagent * litres / tank.volume
        return solve_ph(self._chemistry, liquid, 7.0)

    def bearable(self, side: str, edge: float) -> float:
        """The most litres, of all that the pump can give in a day, that leave the pH within `edge`."""
        low, high = 0.0, DAY * self.rig.pumps.reagents()[side].max_flow
        for _ in range(40):
            middle = 0.5 * (low + high)
            low, high = (middle, high) if SIGNS[side] * (edge - self.overdosed(side, middle)) > 0.0 else (low, middle)
        return low


def waters(rig: Rig) -> Iterator[Water]:
    """The least buffered comes first. A rig that says what its liquid is has only that."""
    if rig.feed is None:
        yield from (Water(rig, name, contents) for name, contents in rig.kind.waters.items())
    else:
        yield Water(rig, "your water", {name: rig.catalogue.molarity(name, text) for name, text in rig.feed.items()})
