"""Where the emulated devices meet the plant. Their threads share it under one lock."""

import math
import random
import threading
from dataclasses import dataclass
from typing import Any

from phloop.firmware_py.rig.wiring import PH_SENSORS, Pump, Sensor
from phloop.firmware_py.signals import Clock
from phloop.sim.plant.plant import Plant

BUFFER_LAG, BUFFER_NOISE = 3.0, 0.003  # seconds and pH, for a probe out of the tank


class Bench:
    def __init__(self, plant: Plant, clock: Clock, seed: int) -> None:
        self.plant, self.lock = plant, threading.RLock()
        self.delivered = dict.fromkeys(plant.pump_flows, 0.0)  # litres that really left each pump
        self.stops: dict[str, float] = {}  # plant time at which a pump stops by itself
        self._clock, self._start, self._random = clock, clock.now(), random.Random(seed)
        self._dip: tuple[float, float, float] | None = None  # since when, from what pH, and to what

    def _run_to(self, time: float) -> None:
        for name, flow in self.plant.pump_flows.items():
            self.delivered[name] += flow * max(time - self.plant.time, 0.0)
        self.plant.advance_to(time)

    def catch_up(self) -> float:
        """Bring the plant to the present, and give its time."""
        with self.lock:
            now = self._clock.now() - self._start
            for name, moment in sorted(self.stops.items(), key=lambda stop: stop[1]):
                if moment <= now:
                    self._run_to(self.stops.pop(name))
                    self.plant.set_pump(name, 0.0)
            self._run_to(now)
            return now

    def resume(self) -> None:
        with self.lock:
            self._start = self._clock.now() - self.plant.time

    def set_pump(self, name: str, flow: float, seconds: float = math.inf) -> None:
        with self.lock:
            self.stops[name] = self.catch_up() + seconds
            self.plant.set_pump(name, flow)

    def _in_buffer(self, now: float) -> float:
        since, start, end = self._dip or (now, self.plant.ph, self.plant.ph)
        return end + (start - end) * math.exp((since - now) / BUFFER_LAG)

    def dip(self, ph: float | None) -> None:
        with self.lock:
            now = self.catch_up()
            self._dip = None if ph is None else (now, self._in_buffer(now), ph)

    def measure(self, name: str) -> float:
        with self.lock:
            now = self.catch_up()
            if self._dip and name in PH_SENSORS:
                return self._in_buffer(now) + self._random.gauss(0.0, BUFFER_NOISE)
            return self.plant.measure(name)


@dataclass
class Terminal:
    """What is on the far side of one device: a sensor, a pump, a switch or a lamp."""

    name: str
    device: Any
    bench: Bench
    fault: str = ""
    level: float = 0.0  # as last driven
    changes: int = 0
    _last: float = math.nan

    @property
    def wiring(self) -> Any:
        return self.device.wiring

    def measure(self) -> float:
        """In the sensor's own unit, or NaN; for a switch, 1 while it allows dosing."""
        if not isinstance(self.device, Sensor):
            return float(self.fault != "open")
        if self.fault != "frozen" or math.isnan(self._last):
            convert = self.device.converter(self.name)
            self._last = (self.bench.measure(self.name) - convert(0.0)) / (convert(1.0) - convert(0.0))
        return self._last

    def drive(self, level: float, seconds: float = math.inf) -> None:
        self.changes += level != self.level
        self.level = level
        if isinstance(self.device, Pump):
            flow = level * self.device.max_flow
            stalled = self.fault == "dry" or flow < self.device.min_flow * (1.0 - 1e-6)
            self.bench.set_pump(self.name, 0.0 if stalled else flow, seconds)
