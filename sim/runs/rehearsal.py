"""A rig's first hours, with its own law and guard, on a simulated tank."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.wiring import SIGNS
from phloop.firmware_py.signals import Tick
from phloop.inputs.toml import validate
from phloop.sim.plant.scenario import PlantSpec, Scenario
from phloop.sim.runs.simulation import Simulation
from phloop.sim.runs.waters import Water

MOST_TICKS = 2500  # a second or two on a board
TICKS_IN_LAG = 4.0  # the period is stretched to save ticks, but not so far that control would change
DRY_SHORT = 0.3  # pH by which the dry probe falls short
NEAR = 0.1  # pH beyond the band that counts as there


class Rehearsal(NamedTuple):
    seconds: float  # that were simulated
    arrived: float | None  # seconds until the pH was near the setpoint
    furthest: float  # pH, in the direction in which it was dosed
    final_ph: float
    litres: dict[str, float]
    out_of_reagent: bool  # a daily limit was reached
    fault: str


def _scenario(water: Water, events: Sequence[Mapping[str, object]] = ()) -> Scenario:
    rig: Rig = water.rig
    longest = (rig.tank.dead_time + rig.probe.lag) / TICKS_IN_LAG
    period = max(rig.control.period, min(rig.kind.first_hours / MOST_TICKS, longest))
    control = rig.control.model_copy(update={"period": period})
    rig = rig.model_copy(update={"control": control, "schedule": [], "interlocks": {}})
    contents = {name: f"{molarity} M" for name, molarity in water.contents.items()}
    plant = {
        "duration": f"{min(rig.kind.first_hours, MOST_TICKS * period)} s",
        "dead_time": f"{0.5 * rig.tank.dead_time} s",  # the rest of it is mixing
        "mixing_lag": f"{0.5 * rig.tank.dead_time} s",
        "start": contents,
        "events": list(events),
        "streams": {"feed": {"contains": contents}},
    }
    if "drain" in rig.plant:  # a law that holds the level needs one
        plant["drain"] = rig.plant["drain"]
    return Scenario(water.name, rig, validate(PlantSpec, plant))


def rehearse(water: Water) -> Rehearsal:
    simulation = Simulation(_scenario(water))
    run, control, sign = simulation.run().columns(), water.rig.control, SIGNS[water.side]
    there = np.flatnonzero(sign * (control.setpoint - run.ph) <= control.band + NEAR)
    guard = simulation.loop.guard
    return Rehearsal(
        seconds=simulation.scenario.plant.duration,
        arrived=float(run.time[there[0]]) if there.size else None,
        furthest=float(sign * np.max(sign * run.ph)),
        final_ph=float(run.ph[-1]),
        litres={name: guard.pumps[name].pumped for name in water.rig.pumps.reagents()},
        out_of_reagent=any(alarm.code == "daily-limit" for alarm in guard.alarms),
        fault=simulation.fault,
    )


class Mishap(NamedTuple):
    furthest: float  # the true pH, in the direction in which it was dosed
    told_after: float | None  # seconds


def rehearse_mishap(water: Water, kind: str, at: float) -> Mishap:
    """The reading then falls short of the setpoint, as in a dry probe or in the still water round one."""
    control, sign = water.rig.control, SIGNS[water.side]
    short = control.band + DRY_SHORT
    events: dict[str, dict[str, object]] = {
        "dry probe": {"probe": "dry", "probe_offset": -sign * short},
        "stopped stirrer": {"stirrer": "stopped", "probe_offset": -sign * min(short, control.band + NEAR)},
    }
    simulation, told_at = Simulation(_scenario(water, [{"at": f"{at} s", **events[kind]}])), list[float]()

    def watch(tick: Tick) -> None:
        guard = simulation.loop.guard
        if tick.time > at and not told_at and (guard.faults or any(each.code == "unanswered" for each in guard.alarms)):
            told_at.append(tick.time - at)
        if guard.faults:
            simulation.loop.stop()

    run = simulation.run(watch).columns()
    return Mishap(float(sign * np.max(sign * run.ph[run.time >= at], initial=-14.0)), told_at[0] if told_at else None)
