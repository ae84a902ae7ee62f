"""Run the board's own loop against a simulated plant."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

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
from phloop.sim.runs.simulated_guard import simulated_guard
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
        clock, guard = SimulatedClock(midnight.timestamp()), simulated_guard(rig, scenario)
        scheduler = Scheduler(self.controller, guard, clock)
        self.loop = Loop(self.controller, guard, PlantIo(rig, self.plant, clock), clock, scheduler)
        self.trace = Trace(rig.control.period, rig.control.band)

    def run(self, watch: Callable[[Tick], None] | None = None) -> Trace:
        """`watch` is called after each tick, and may look at or disturb the plant, the guard and the controller."""

        def after_tick(tick: Tick) -> None:
            self.trace.add(tick, self.plant.ph)
            setpoint = self.plant.take_setpoint()
            if setpoint is not None:
                self.controller.setpoint = setpoint
            if watch:
                watch(tick)

        self.loop.run(self.scenario.plant.duration, after_tick)
        return self.trace

    @property
    def fault(self) -> str:
        """Why the guard has stopped dosing for good, if it has."""
        guard = self.loop.guard
        return "; ".join(texts(guard.blocked_by)) if guard.mode == "fault" else ""

    def summary(self) -> dict[str, float | None]:
        return self.trace.summary([event.at for event in self.scenario.plant.events])
