"""Which interlocks count as open, from their switches, the sensors that they watch and how long they have been open."""

import math
from collections.abc import Mapping

from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.wiring import SensorInterlock
from phloop.firmware_py.signals import Reading


def _as_switch(interlock: SensorInterlock, reading: Reading) -> Reading:
    return reading if reading.reason else reading._replace(value=float(reading.value >= interlock.at_least))


class Interlocks:
    """Time open adds up and time closed takes it away again, so one that is mostly open counts, however it chatters."""

    def __init__(self, rig: Rig) -> None:
        self._watching = {name: each for name, each in rig.interlocks.items() if isinstance(each, SensorInterlock)}
        self._patience = {name: each.open_for for name, each in rig.interlocks.items() if each.open_for}
        self._open_time = dict(self._patience)  # none is forgiven until it has been seen closed
        self._open, self._looked_at = set(self._patience), math.inf
        self.sensors: set[str] = {each.sensor for each in self._watching.values()}

    def judge(self, now: float, switches: Mapping[str, Reading], sensors: Mapping[str, Reading]) -> dict[str, Reading]:
        """Those that count as open, each with its reading. A switch that is closed reads 1."""
        if not (switches or self._watching or self._patience):
            return {}
        watched = {name: _as_switch(each, sensors[each.sensor]) for name, each in self._watching.items()}
        found = {name: reading for name, reading in {**switches, **watched}.items() if reading.value != 1.0}
        seconds, self._looked_at = max(now - self._looked_at, 0.0), now
        for name, patience in self._patience.items():
            change = seconds if name in self._open else -seconds
            self._open_time[name] = min(max(self._open_time[name] + change, 0.0), patience)
        self._open = set(found)
        return {name: found[name] for name in found if self._open_time.get(name) == self._patience.get(name)}
