"""The loop's devices in `phloop sim`: straight to the plant, with no drivers between."""

import math

from phloop.firmware_py.control.interlocks import Interlocks
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Clock, Command, Reading, Senses
from phloop.sim.plant.plant import Plant


class PlantIo:
    def __init__(self, rig: Rig, plant: Plant, clock: Clock) -> None:
        self._plant, self._clock = plant, clock
        self._sensors = ["probe", *(name for name, sensor in rig.sensors if sensor)]
        self._flows = dict.fromkeys(rig.pumps.fitted(), 0.0)
        self._pumped = dict(self._flows)
        self._stops: list[tuple[float, str]] = []
        self._interlocks = Interlocks(rig)
        self._start = clock.now()

    def _run_to(self, time: float) -> None:
        seconds = time - self._plant.time
        for name, flow in self._flows.items():
            self._pumped[name] += flow * seconds
        self._plant.advance_to(time)

    def _catch_up(self) -> float:
        now = self._clock.now()
        while self._stops and self._stops[0][0] < now:
            moment, name = self._stops.pop(0)
            self._run_to(moment - self._start)
            self._set(name, 0.0)
        self._run_to(now - self._start)
        return now

    def _set(self, name: str, flow: float) -> None:
        self._flows[name] = flow
        self._plant.set_pump(name, flow)

    def sense(self) -> Senses:
        now, readings = self._catch_up(), {}
        for name in self._sensors:
            value = self._plant.measure(name)
            readings[name] = Reading(value, now, "no answer" if math.isnan(value) else "")
        return Senses(readings, dict(self._pumped), tuple(self._interlocks.judge(now, {}, readings)))

    def drive(self, command: Command) -> None:
        now, stops = self._catch_up(), []
        for name in self._flows:
            order = command.orders.get(name)
            self._set(name, order.flow if order else 0.0)
            if order:
                stops.append((min(now + (order.up_to - self._pumped[name]) / order.flow, command.expires), name))
        self._stops = sorted(stops)

    def count_from_zero(self) -> None:
        """As a new run does."""
        self._pumped = dict.fromkeys(self._pumped, 0.0)

    def off(self) -> None:
        self.drive(Command({}, math.inf))
