"""The guard with the default law, on simulated tanks whose probe, bottle or pump is not as it should be."""

import math
import random
from dataclasses import replace

import pytest

from phloop.sim.plant.scenario import built_in, load_scenario
from phloop.sim.runs.simulation import Simulation
from support import codes, make_scenario

RESPONSE_TIME, BREAKS_AT = 900.0, 600.0
WOBBLES = {
    "sway": lambda seconds: 0.04 * math.sin(seconds / 40.0),
    "slow sway": lambda seconds: 0.04 * math.sin(seconds / 200.0),
    "glitch": lambda seconds: 0.3 * (seconds % 600.0 < 15.0),
}


def run(scenario, spoil=lambda simulation: None):
    """The seconds until a fault, and every alarm on the way."""
    simulation, alarms = Simulation(scenario), set()

    def watch(tick):
        if tick.time == BREAKS_AT:
            spoil(simulation)
        alarms.update(simulation.loop.guard.alarms)
        if simulation.loop.guard.faults:
            simulation.loop.stop()

    trace = simulation.run(watch)
    return trace.last.time if simulation.loop.guard.faults else math.inf, alarms, trace.columns().ph


def flowing_tank():
    return make_scenario(feed={"HCl": "4 mM", "H2CO3": "3 mM"}, plant={"duration": "2 h"})


@pytest.mark.parametrize("ph", [6.5, 6.9])
@pytest.mark.parametrize("wobble", WOBBLES)
def test_a_stuck_probe_latches_however_it_wobbles(wobble, ph):
    def stick(simulation):
        plant, noise = simulation.plant, random.Random(0)
        plant.measure = lambda _: ph + WOBBLES[wobble](plant.time) + noise.gauss(0.0, 0.003)

    most = 11.0 + math.log10(3.0) * ("sway" in wobble)  # a sway can pass for an answer twice
    fault_at, alarms, true_ph = run(flowing_tank(), stick)
    assert ("unanswered" in codes(alarms), true_ph.max() < most) == (True, True)
    shows_the_setpoint = wobble == "glitch" and ph + 0.3 > 7.0  # now and then, which no latch can be built on
    assert shows_the_setpoint or fault_at < BREAKS_AT + 5 * RESPONSE_TIME


def test_an_empty_bottle_latches():
    def empty(simulation):
        simulation.plant.set_pump("base", 0.0)
        simulation.plant.set_pump = lambda *_: None

    assert run(flowing_tank(), empty)[0] < BREAKS_AT + 5 * RESPONSE_TIME


@pytest.mark.parametrize("ml_min", [1.35, 1.1])
def test_a_pump_too_small_for_the_peak_goes_on_with_an_alarm(ml_min):
    scenario = load_scenario("fermenter")
    pumps = scenario.rig.pumps
    pumps = pumps.model_copy(update={"base": pumps.base.model_copy(update={"max_flow": ml_min / 6e4})})
    fault_at, alarms, ph = run(replace(scenario, rig=scenario.rig.model_copy(update={"pumps": pumps})))
    assert (fault_at, "pump-too-small" in codes(alarms)) == (math.inf, True)
    assert ph[-1] == pytest.approx(6.8, abs=0.05)


@pytest.mark.parametrize(
    ("volume", "reagent", "strength", "flow", "hardness", "setpoint", "hours"),
    [("200 L", "CO2", "90 mM", "10 mL/min", "2 mM", 6.6, 12), ("60 m3", "H2SO4", "15 %", "1.5 L/h", "4 mM", 7.3, 16)],
    ids=["aquarium", "pool"],
)
def test_a_slow_pump_reaches_the_setpoint(volume, reagent, strength, flow, hardness, setpoint, hours):
    acid = {"reagent": reagent, "concentration": strength, "max_flow": flow, "min_flow": flow}
    scenario = make_scenario(
        tank={"volume": volume, "flow": None, "dead_time": "30 s"},
        control={"setpoint": setpoint, "period": "10 s"},
        pumps={"base": None, "acid": acid},
        feed={"NaHCO3": hardness},
        plant={"start_ph": 7.8, "duration": f"{hours} h"},
    )
    fault_at, _, ph = run(scenario)
    assert (fault_at, ph[-1]) == (math.inf, pytest.approx(setpoint, abs=0.05))


@pytest.mark.parametrize("name", [name for name in built_in() if "/" not in name])
def test_no_shipped_scenario_trips_the_guard(name):
    simulation, blocked = Simulation(load_scenario(name)), []
    simulation.run(lambda tick: blocked.append(bool(tick.blocked_by)))
    assert not simulation.loop.guard.faults
    assert sum(blocked) < 0.02 * len(blocked)
