"""Run a law as a paper does: with no guard, with its estimates on view, and in open loop if wanted."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phloop.firmware_py.control.controller import build_law
from phloop.firmware_py.laws.base import Law
from phloop.kernels.chemistry import titrant_share
from phloop.kernels.law import Now
from phloop.kernels.record import Array
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import Scenario
from phloop.sim.runs.trace import BAND


@dataclass
class Run:
    law: Law
    plant: Plant
    minutes: Array
    ph: Array  # the true one
    setpoint: Array
    dose: Array
    feed: Array
    watched: Array  # a row for each figure that `watch` returned

    def true_shares(self, ph: Array) -> Array:
        """The titration curve of the last feed, as the base's share X."""
        feed, base = self.plant.liquids[:2]
        return np.array([titrant_share(self.plant.tank.chemistry, feed, base, 1.0, each) for each in ph])

    def during(self, start: float, end: float = math.inf) -> Any:
        return (self.minutes >= start) & (self.minutes < end)

    def mean_error(self, start: float = 0.0, end: float = math.inf) -> float:
        return float(np.abs(self.ph - self.setpoint)[self.during(start, end)].mean())

    def worst_error(self, start: float, end: float = math.inf) -> float:
        return float(np.abs(self.ph - self.setpoint)[self.during(start, end)].max())

    def settling(self, start: float, end: float = math.inf, good: Any = None) -> float:
        """Minutes from `start` until `good` holds for good, or pH stays in band; infinite if it does not last."""
        inside = self.during(start, end)
        good = np.abs(self.ph - self.setpoint) <= BAND if good is None else good
        minutes, bad = self.minutes[inside], np.flatnonzero(~good[inside])
        if bad.size and bad[-1] >= 0.95 * minutes.size:
            return math.inf
        return float(minutes[bad[-1] + 1] - start) if bad.size else 0.0


def experiment(
    scenario: Scenario,
    law_name: str | None = None,
    *,
    prepare: Callable[[Any], object] = lambda state: None,
    watch: Callable[[Any, Plant], Sequence[float]] = lambda state, plant: (),
    open_loop: Callable[[float], float] | None = None,
) -> Run:
    """`prepare` gets the law's state first, and `watch` after each step. `open_loop` gives each minute's dose."""
    rig = scenario.rig.with_law(law_name) if law_name else scenario.rig
    law, plant, period = build_law(rig), Plant(scenario), rig.control.period
    prepare(law.state)
    step = law.bind()
    setpoint, dose, flow, rows = rig.control.setpoint, 0.0, rig.tank.flow, []
    for tick in range(round(scenario.plant.duration / period)):
        plant.advance_to(tick * period)
        setpoint = plant.take_setpoint() or setpoint
        others = (plant.measure(name) if getattr(rig.sensors, name) else math.nan for name in ("inlet", "level"))
        dose = float(step(Now(plant.measure("probe"), setpoint, dose, flow, *others)))
        dose = open_loop(plant.time / 60.0) if open_loop else dose if math.isfinite(dose) else 0.0
        for name in rig.pumps.reagents():
            plant.set_pump(name, max(dose if name == "base" else -dose, 0.0))
        if law.drives_feed:
            flow = float(law.state.feed_flow)
            plant.set_pump("feed", flow)
        rows.append((plant.time / 60.0, plant.ph, setpoint, dose, flow, *watch(law.state, plant)))
    minutes, ph, setpoints, doses, flows, *watched = np.array(rows).T
    return Run(law, plant, minutes, ph, setpoints, doses, flows, np.array(watched))


def retuned(scenario: Scenario, /, **keys: Any) -> Scenario:
    """The scenario with other keys in its law's table."""
    rig, law = scenario.rig, scenario.rig.control.law
    return replace(scenario, rig=rig.model_copy(update={"laws": rig.laws | {law: rig.laws.get(law, {}) | keys}}))


def altered(scenario: Scenario, table: str, /, **values: Any) -> Scenario:
    """The scenario with other values, in the units used inside, in `plant` or in a table of the rig."""
    if table == "plant":
        return replace(scenario, plant=scenario.plant.model_copy(update=values))
    changed = getattr(scenario.rig, table).model_copy(update=values)
    return replace(scenario, rig=scenario.rig.model_copy(update={table: changed}))


def curve_gaps(found: Array, true: Array) -> tuple[float, float]:
    """The largest error of a curve, and of the best flat line, as shares of the true curve's rise."""
    flat = 0.5 * (true.max() + true.min())
    return float(np.abs(found - true).max() / np.ptp(true)), float(np.abs(flat - true).max() / np.ptp(true))
