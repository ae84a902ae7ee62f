"""The loop's devices in `phloop sim`: straight to the plant, with no drivers between."""

import math

from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Clock, Command, Reading, Senses
from phloop.sim.plant.plant import Plant


class PlantIo:
    def __init__(self, rig: Rig, plant: Plant, clock: Clock) -> None:
        self._plant, self._clock, self._period = plant, clock, rig.control.period
        self._sensors = ["probe", *(name for name, sensor in rig.sensors if sensor)]
        self._min_flows = {name: pump.min_flow for name, pump in rig.pumps.fitted().items()}
        self._flows = dict.fromkeys(self._min_flows, 0.0)
        self._pumped = dict(self._flows)
        self._stops: list[tuple[float, str]] = []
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
        return Senses(readings, dict(self._pumped))

    def drive(self, command: Command) -> None:
        now, stops = self._catch_up(), []
        for name, min_flow in self._min_flows.items():
            flow = command.feed if name == "feed" else max(command.dose if name == "base" else -command.dose, 0.0)
            pulsed = 0.0 < flow < min_flow
            self._set(name, min_flow if pulsed else flow)
            stops.append((now + self._period * flow / min_flow if pulsed else command.expires, name))
        self._stops = sorted(stops)

    def off(self) -> None:
        self.drive(Command(0.0, 0.0, math.inf))
