"""The simulated plant: a tank, the pipes from its pumps, and imperfect instruments."""

import math
import random
from collections import deque

import numpy as np

from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.errors import suggest
from phloop.inputs.species import Liquid
from phloop.inputs.toml import BadKey, under
from phloop.kernels import tank
from phloop.kernels.chemistry import FIRST_WEAK, STRONG, Chemistry, imbalance, titrant_share
from phloop.kernels.jit import bind
from phloop.kernels.record import Array, field_view
from phloop.sim.plant.mishaps import Mishaps
from phloop.sim.plant.scenario import Event, Scenario
from phloop.sim.plant.streams import resolve_streams
from phloop.sim.plant.timeline import Change, Timeline

SPIKE_PH = 2.0
UNSTIRRED = 50.0  # times as long to reach the probe
RAMP_STAIRS = 50  # from off to full flow
_SIMULTANEOUS = 1e-9  # seconds


def _given(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value


class Plant:
    """Set its pumps, move it to a later time, and read its instruments."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        self._rig, self._spec = rig, spec = scenario.rig, scenario.plant
        self._random = random.Random(seed)
        self._pumps = rig.pumps.fitted()
        self._dead_time = _given(spec.dead_time, rig.tank.dead_time)
        self._pipe: deque[tuple[float, int, float]] = deque()  # arrival, stream, flow
        self._timeline = Timeline()
        self._setpoint = np.full(1, math.nan)
        self.temperature = _given(spec.temperature, rig.tank.temperature)
        self.time = 0.0
        self.pump_flows = dict.fromkeys(self._pumps, 0.0)  # as they really leave the pumps
        self._ramp_times = {name: _given(spec.ramp_time, pump.ramp_time) for name, pump in self._pumps.items()}
        self._ramping: dict[str, float] = {}  # the flows that pumps are on their way to

        streams = resolve_streams(scenario)
        self._index = {name: row for row, name in enumerate(streams.flows)}
        self._all_liquids = [*streams.liquids.values(), streams.makes, self._named("plant.start", spec.start)]
        for number, event in enumerate(spec.events, 1):
            with under(f"plant.events.{number}"):
                self._all_liquids += self._event_liquids(event).values()
        if spec.co2_escape:  # the air brings carbonate, even to a liquid that has none
            self._all_liquids.append(rig.catalogue.combine({"CO2": 1.0}))
        chemistry, totals = tabulate(self._all_liquids, self.temperature)
        self.flows = np.array(list(streams.flows.values()))
        self._mishaps = Mishaps(len(self.flows))
        self._arriving = {self._index[name]: 0.0 for name in rig.pumps.reagents()}  # flows that the pumps have sent
        self.liquids = totals[: len(self.flows)].copy()
        made, start = totals[len(self.flows) : len(self.flows) + 2]
        for name, row in self._index.items():
            self.liquids[row] = self._scaled(chemistry, self.liquids[row], name)
        self.tank = self._build_tank(chemistry, spec.load_scale * made, self._scaled(chemistry, start, "feed"))
        if spec.co2_escape:
            self.tank.escape_time = spec.co2_escape
            self.tank.carbonate = FIRST_WEAK + int(totals[-1, FIRST_WEAK:].argmax())
        self.ph = self._probe_ph = float(self.tank.ph)
        self._advance = bind(tank.advance, self.tank, self.flows, self.liquids, 1.0)
        for number, event in enumerate(spec.events, 1):
            with under(f"plant.events.{number}"):
                self.schedule(event)

    def _named(self, key: str, contents: dict[str, object] | None) -> Liquid:
        with under(key):
            return self._rig.catalogue.liquid(contents or {})

    def _event_liquids(self, event: Event) -> dict[str, Liquid]:
        named = {"contains": event.contains, "fill": event.fill}
        liquids = {key: self._named(key, contents) for key, contents in named.items() if contents is not None}
        for key, moles in (("makes", event.makes), ("add", event.add)):
            if moles is not None:
                with under(key):
                    liquids[key] = self._rig.catalogue.combine(moles)
        return liquids

    def _scaled(self, chemistry: Chemistry, liquid: Array, stream: str) -> Array:
        if stream in self._rig.pumps.reagents():
            return liquid
        scaled, setpoint = self._spec.buffer_scale * liquid, self._rig.control.setpoint
        excess = self._spec.load_scale * imbalance(chemistry, liquid, setpoint)[0]
        scaled[STRONG] += excess - imbalance(chemistry, scaled, setpoint)[0]
        return scaled

    def _build_tank(self, chemistry: Chemistry, made: Array, start: Array) -> tank.Tank:
        rig, spec = self._rig, self._spec
        if spec.start is None:
            start = self.flows @ self.liquids / self.flows.sum() if self.flows.any() else self.liquids[0].copy()
        if spec.start_ph is not None:
            start = self._titrated(chemistry, start, spec.start_ph)
        built = tank.Tank(
            chemistry=chemistry,
            apparent=chemistry,
            activities=spec.activities,
            mixing_lag=spec.mixing_lag,
            probe_lag=_given(spec.probe_lag, rig.probe.lag),
            volume=_given(spec.volume, rig.tank.volume),
            bulk=start,
            corner=start,
            made=made,
        )
        if drain := spec.drain:
            coefficient = drain.flow / (drain.level + drain.head) ** drain.exponent
            built.drain = tank.Drain(area=drain.area, coefficient=coefficient, head=drain.head, exponent=drain.exponent)
        built.ph = built.corner_ph = built.probe_ph = tank.equilibrium(built, built.bulk, 7.0)
        return built

    def _titrated(self, chemistry: Chemistry, liquid: Array, ph: float) -> Array:
        """With the rig's own reagent where that leads there, so that a flow-through tank starts at rest."""
        excess = imbalance(chemistry, liquid, ph)[0]
        name, side = ("base", 1.0) if excess < 0.0 else ("acid", -1.0)
        if name in self._pumps:
            reagent = self.liquids[self._index[name]]
            share = titrant_share(chemistry, liquid, reagent, side, ph)
            if share < 1.0:
                return liquid + share * (reagent - liquid)
        liquid[STRONG] -= excess
        return liquid

    def schedule(self, event: Event) -> None:
        """Add an event, at any time. It may use only weak acids and bases that the scenario has."""
        if event.stream not in self._index:
            raise BadKey("stream", f"no stream {event.stream!r}; {suggest(event.stream, self._index)}")
        if event.flow is not None and event.stream in self._pumps:
            raise BadKey("flow", "is set by the pump")
        if (event.tube or event.siphon is not None) and event.stream not in self._rig.pumps.reagents():
            raise BadKey(
                "stream", f"a tube or a siphon needs that of a pump: {' or '.join(self._rig.pumps.reagents())}"
            )
        row, stirred = self._index[event.stream], self._spec.mixing_lag
        unstirred = UNSTIRRED * (stirred + self._dead_time + self._rig.control.period)
        changes = [
            Change(target, value, event.over, event.every)
            for target, value in (
                (self.flows[row : row + 1], event.flow),
                (field_view(self.tank, "probe_lag"), event.probe_lag),
                (
                    field_view(self.tank, "mixing_lag"),
                    {"running": stirred, "stopped": unstirred}.get(event.stirrer or ""),
                ),
                *self._mishaps.changes(event, row),
            )
            if value is not None
        ]
        if event.setpoint is not None:
            changes.append(Change(self._setpoint, event.setpoint, every=event.every))
        targets = {
            "contains": self.liquids[row],
            "makes": self.tank.made,
            "add": self.tank.bulk,
            "fill": self.tank.bulk,
        }
        for key, liquid in self._event_liquids(event).items():
            chemistry, totals = tabulate([*self._all_liquids, liquid])
            if chemistry.count != self.tank.chemistry.count:
                raise BadKey(key, "brings a weak acid or base that the scenario does not have")
            if key == "fill":
                value = self._scaled(self.tank.chemistry, totals[-1], "feed")
                changes.append(Change(self.tank.corner, value, every=event.every))
            elif key == "contains":
                value = self._scaled(self.tank.chemistry, totals[-1], event.stream)
            else:
                value = self._spec.load_scale * totals[-1] / (self.tank.volume if key == "add" else 1.0)
            changes.append(Change(targets[key], value, event.over, event.every, adds=key == "add"))
        for change in changes:
            self._timeline.schedule(event.at, change)

    def set_pump(self, name: str, flow: float) -> None:
        """Run a pump at a nominal flow from now on, or send it there along its ramp."""
        spec, full = self._spec, self._pumps[name].max_flow
        speed = min(flow / full, 1.0)
        if spec.pump_steps:
            speed = round(speed * spec.pump_steps) / spec.pump_steps
        flow = speed * full * spec.pump_gain if speed >= spec.pump_stall else 0.0
        if self._ramp_times[name] > 0.0:
            self._ramping[name] = flow
        else:
            self._deliver(name, flow)

    def _climb(self, time: float) -> float:
        """Move each ramping pump by one stair, which ends by `time`; return when it does."""
        seconds = min(time - self.time, *(self._ramp_times[name] / RAMP_STAIRS for name in self._ramping))
        for name, goal in list(self._ramping.items()):
            most = seconds * self._spec.pump_gain * self._pumps[name].max_flow / self._ramp_times[name]
            self._deliver(name, min(max(goal, self.pump_flows[name] - most), self.pump_flows[name] + most))
            if self.pump_flows[name] == goal:
                del self._ramping[name]
        return self.time + seconds

    def _deliver(self, name: str, flow: float) -> None:
        if flow != self.pump_flows[name]:
            self.pump_flows[name] = flow
            if name == "feed":
                self.flows[0] = flow
            else:
                self._pipe.append((self.time + self._dead_time, self._index[name], flow))

    def advance_to(self, time: float) -> None:
        while self._ramping and self.time + _SIMULTANEOUS < time:
            self._run_to(self._climb(time))
        self._run_to(time)

    def _run_to(self, time: float) -> None:
        pipe, timeline = self._pipe, self._timeline
        while True:
            due = self.time + _SIMULTANEOUS
            while pipe and pipe[0][0] <= due:
                _, row, self._arriving[row] = pipe.popleft()
            while timeline.next_time <= due:
                timeline.apply_next()
            for row, flow in self._arriving.items():
                self.flows[row] = self._mishaps.flow(row, flow)
            if time <= due:
                return
            until = min(time, timeline.next_time, pipe[0][0] if pipe else time)
            self.ph, self._probe_ph = self._advance(self.flows, self.liquids, until - self.time)
            self.time = until

    def take_setpoint(self) -> float | None:
        """The setpoint that an event has asked for since the last call."""
        setpoint = self._setpoint.item()
        if setpoint != setpoint:
            return None
        self._setpoint[0] = math.nan
        return setpoint

    def measure(self, sensor: str) -> float:
        """A fresh reading by "probe" or a name under [sensors]; NaN if it fails."""
        spec, chance = self._spec, self._random
        if sensor == "temperature":
            return self.temperature
        if sensor == "flow":
            return float(self.flows[0])
        if sensor == "level":
            cubic_metres = float(self.tank.volume) / 1e3
            return cubic_metres / spec.drain.area if spec.drain else math.cbrt(cubic_metres)  # or it is a full cube
        if spec.dropouts and chance.random() < spec.dropouts:
            return math.nan
        ph = tank.equilibrium(self.tank, self.liquids[0], 7.0) if sensor == "inlet" else self._probe_ph
        if spec.spikes and chance.random() < spec.spikes:
            ph += chance.uniform(-SPIKE_PH, SPIKE_PH)
        error = chance.gauss(0.0, spec.noise) + spec.drift_per_day * self.time / 86400.0
        return self._mishaps.reading(ph, error) if sensor == "probe" else float(ph + error)
