"""Run the board's own loop against a simulated plant."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

from phloop.firmware_py.control.batch import Batch
from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.control.loop import Loop
from phloop.firmware_py.control.scheduler import Scheduler
from phloop.firmware_py.reasons import texts
from phloop.firmware_py.rig.schedule import find_zone
from phloop.firmware_py.signals import Tick
from phloop.firmware_py.system.clock import SimulatedClock
from phloop.inputs.toml import BadKey, in_file
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import Scenario
from phloop.sim.runs.own_law import OwnController, OwnLaw, load_law, names_a_file, without_feed_pump
from phloop.sim.runs.plant_io import PlantIo
from phloop.sim.runs.simulated_guard import never_held_back, simulated_guard
from phloop.sim.runs.trace import Trace

MAX_TICKS = 10_000_000


class Simulation:
    def __init__(self, scenario: Scenario, law: str | OwnLaw | None = None, seed: int = 0) -> None:
        self.scenario = scenario
        if isinstance(law, str) and names_a_file(law):
            law = load_law(law)
        own = None if law is None or isinstance(law, str) else law
        if own is not None:
            scenario = replace(scenario, rig=without_feed_pump(scenario.rig))
        rig = scenario.rig.with_law(law) if law and isinstance(law, str) else scenario.rig
        with in_file(scenario.name):
            if scenario.plant.duration > MAX_TICKS * rig.control.period:
                raise BadKey("plant.duration", f"is over the limit of {MAX_TICKS:,} periods")
            self.plant = Plant(scenario, seed)
            self.controller = Controller(rig) if own is None else OwnController(rig, own)
        midnight = datetime(2025, 1, 6, tzinfo=find_zone(rig.timezone))  # so that a daily schedule repeats exactly
        self._clock, self._is_own = SimulatedClock(midnight.timestamp()), own is not None
        self._io, self._batch = PlantIo(rig, self.plant, self._clock), Batch(0.0)
        self._build_loop()
        self.trace = Trace(rig.control.period, rig.control.band)

    def _build_loop(self) -> None:
        rig = self.controller.rig
        guard = simulated_guard(never_held_back(rig) if self._is_own else rig, self.scenario)
        scheduler = Scheduler(self.controller, guard, self._clock, self._batch)
        self.loop = Loop(self.controller, guard, self._io, self._clock, scheduler)

    def _restart(self) -> None:
        """With what a board would have stored."""
        old, guard = self.controller, self.loop.guard
        guard.count(self._clock.now(), self._io.sense().pumped)
        if not self._is_own:
            self.controller = Controller(old.rig)
            self.controller.restore(old.save())
            self.controller.setpoint = old.setpoint
        self._io.count_from_zero()
        self._build_loop()
        self.loop.guard.restore(self._clock.now(), guard.memory())

    def run(self, watch: Callable[[Tick], None] | None = None) -> Trace:
        """`watch` is called after each tick, and may look at or disturb the plant, the guard and the controller."""

        def after_tick(tick: Tick) -> None:
            self.trace.add(tick, self.plant.ph)
            setpoint = self.plant.take_setpoint()
            if setpoint is not None:
                self.controller.setpoint = setpoint
            if watch:
                watch(tick)

        plant, period = self.scenario.plant, self.controller.rig.control.period
        for at in sorted({period * math.ceil(event.at / period) for event in plant.events if event.restart}):
            if at < plant.duration and not self.loop.stopping:
                self.loop.run(at - self._clock.now(), after_tick)
                if not self.loop.stopping:
                    self._restart()
        self.loop.run(plant.duration - self._clock.now(), after_tick)
        return self.trace

    @property
    def fault(self) -> str:
        """Why the guard has stopped dosing for good, if it has."""
        guard = self.loop.guard
        return "; ".join(texts(guard.blocked_by)) if guard.mode == "fault" else ""

    def summary(self) -> dict[str, float | None]:
        return self.trace.summary([event.at for event in self.scenario.plant.events])
