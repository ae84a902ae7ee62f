"""`auto` on tanks that are not as told, and on pumps that ramp, switch or are found running."""

import json
from dataclasses import replace

import numpy as np
import pytest

from phloop.firmware_py import Controller, Dose
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.chemistry import imbalance
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario
from phloop.sim.runs.simulation import Simulation
from support import make_scenario


def drive(scenario, controller=None, running=0.0, missed=()):
    """The law alone on the plant. Returns the true pH's error, the signed mL/min, and the controller."""
    plant, controller, period = Plant(scenario), controller or Controller(scenario.rig), scenario.rig.control.period
    if running:
        plant._arriving[1] = plant.flows[1] = plant.pump_flows["base"] = running * ML_PER_MIN
    delivered, errors, doses = Dose(running, 0.0), [], []
    for step in range(round(scenario.plant.duration / period)):
        reading = None if step in missed else plant.measure("probe")
        dose, delivered = controller.step(reading, plant.take_setpoint(), delivered=delivered), None
        for name in plant.pump_flows:
            plant.set_pump(name, getattr(dose, f"{name}_ml_min") * ML_PER_MIN)
        plant.advance_to((step + 1) * period)
        errors.append(plant.ph - controller.setpoint)
        doses.append(dose.base_ml_min - dose.acid_ml_min)
    return np.array(errors), np.array(doses), controller


def misjudged(max_flow="60 mL/min", **plant):
    """Its owner says 10 s. The truth is ten times that, and thirty times as long to mix."""
    return make_scenario(
        tank={"volume": "100 L", "flow": None, "dead_time": "10 s"},
        control={"setpoint": 5.9, "period": "5 s"},
        pumps={"base": None, "acid": {"reagent": "H3PO4", "concentration": "2 M", "max_flow": max_flow}},
        feed={"NaHCO3": "1.5 mM", "KH2PO4": "1 mM"},
        plant={"duration": "2 h", "dead_time": "100 s", "mixing_lag": "300 s", "start_ph": 7.2} | plant,
    )


@pytest.mark.parametrize("max_flow", ["60 mL/min", "600 mL/min"])
@pytest.mark.parametrize("buffer_scale", [0.2, 1.0, 5.0])
def test_the_first_approach_does_not_overdose_a_misjudged_tank(max_flow, buffer_scale):
    error, _, _ = drive(misjudged(max_flow, buffer_scale=buffer_scale, load_scale=buffer_scale))
    assert error.min() > -0.1
    assert error[-1] < 0.1


def test_the_first_approach_measures_the_tank_and_a_restart_keeps_that():
    cold, _, controller = drive(misjudged())
    learned = controller.learned()
    assert learned.dead_time + learned.probe_lag == pytest.approx(100 + 300 + 4, rel=0.25)
    restarted = Controller(controller.rig)
    restarted.restore(json.loads(json.dumps(controller.save())))
    assert restarted.learned().dead_time == pytest.approx(learned.dead_time)
    warm, _, _ = drive(misjudged(), restarted)
    assert warm.min() > -0.1
    assert np.abs(warm).sum() < np.abs(cold).sum()  # though a small dose comes first here too


def test_a_state_of_the_first_release_is_surveyed_before_it_is_trusted():
    """That release could not learn so slow a tank, and saved a quick one with too strong a buffer in its place."""
    state = {"knot_ph": [2.5 + 0.65 * knot for knot in range(15)], "log_capacity": [-4.5] * 15}
    state |= {"log_capacity_sd": [0.1] * 15, "ph": 5.9, "load_mol_s": 0.0, "dead_mixing_probe_s": [10.0, 1.0, 4.0]}
    controller = Controller(misjudged().rig)
    controller.restore({"version": 1, "law": "auto", "state": state})
    error, _, _ = drive(misjudged(), controller)
    assert error.min() > -0.1
    assert "surveyed_dead_mixing_s" in controller.save()["state"]


@pytest.mark.parametrize(("name", "lowest"), [("hydroponic", 5.6), ("pool", 7.3), ("aquarium", 6.7)])
def test_a_built_in_tank_is_not_overdosed_and_ends_near_its_setpoint(name, lowest):
    run = Simulation(load_scenario(name))
    ph, control = run.run().columns().ph, run.scenario.rig.control
    assert ph.min() > lowest
    assert ph[-1] == pytest.approx(control.setpoint, abs=0.03 + control.band)


def test_an_inline_mixer_settles_after_each_change_of_flow():
    error, doses, _ = drive(load_scenario("inline"))
    assert error[:900].min() > -0.1
    for end in (900, 1680, 2400):
        assert np.abs(error[end - 300 : end]).max() < 0.02
        assert np.ptp(doses[end - 300 : end]) < 0.01 * 500


def test_a_band_cuts_a_relays_switchings():
    def run(band):
        scenario = load_scenario("aquarium")
        rig = scenario.rig.model_copy(update={"control": scenario.rig.control.model_copy(update={"band": band})})
        error, doses, _ = drive(replace(scenario, rig=rig))
        was_left_on = np.isclose(doses[1079:-1], -80)
        return np.abs(error[1080:]).max(), np.sum((doses[1080:] < 0) & ~was_left_on)

    (_, pulses), (furthest, runs) = run(0.0), run(0.1)
    assert furthest < 0.1
    assert 0 < runs < pulses / 30


def metering(**plant):
    """At rest at its setpoint, and the mL/min that hold it there, from the charge balance."""
    scenario = make_scenario(
        tank={"dead_time": "20 s"},
        pumps={"base": {"ramp_time": "60 s"}},
        feed={"HCl": "4 mM", "H2CO3": "2 mM"},
        plant={"duration": "600 s", "start_ph": 7.0} | plant,
    )
    plant = Plant(scenario)
    lacking, strength = (imbalance(plant.tank.chemistry, liquid, 7.0)[0] for liquid in plant.liquids)
    return scenario, -576 * lacking / strength


def test_a_running_pump_is_taken_over_without_a_bump():
    scenario, holding = metering()
    error, doses, _ = drive(scenario, running=holding)
    assert np.abs(error).max() < 0.02
    assert np.abs(doses - holding).max() < 0.05 * holding


def test_a_restart_resumes_the_flow_that_held_the_tank():
    scenario, holding = metering()
    saved = drive(scenario, running=holding)[2].save()
    abrupt = make_scenario(tank={"dead_time": "20 s"})
    restarted = Controller(abrupt.rig)
    restarted.restore(saved)
    assert restarted.step(7.0).base_ml_min == pytest.approx(holding, rel=0.05)


def test_a_ramping_pump_is_moved_little_and_within_its_ramp():
    moves = [{"at": "300 s", "setpoint": 7.6}, {"at": "900 s", "setpoint": 6.6}]
    scenario, holding = metering(duration="1500 s", events=moves)
    error, doses, _ = drive(scenario, running=holding)
    assert np.abs(np.diff(doses)).max() <= 100 / 60 * 1.001
    assert np.abs(np.diff(doses)).sum() < 100  # one sweep of the pump, for two steps and 1,500 noisy readings
    assert np.abs(error[[*range(700, 899), *range(1300, 1500)]]).max() < 0.03


def test_a_ramping_pump_is_not_started_from_zero_after_a_missed_reading():
    scenario, holding = metering(duration="200 s")
    _, doses, _ = drive(scenario, running=holding, missed={100})
    assert doses[100] == 0
    assert doses[101] > 0.9 * holding


def test_two_pumps_do_not_fight_over_a_wandering_load():
    loads = [
        {"at": f"{at} min", "over": "10 min", "every": "20 min", "makes": {"lactic acid": f"{rate} mmol/h"}}
        for at, rate in ((0, 6), (10, 0))
    ]
    acid = {"reagent": "HCl", "concentration": "1 M", "max_flow": "5 mL/min"}
    scenario = make_scenario(
        tank={"flow": None},
        pumps={"base": {"concentration": "1 M", "max_flow": "5 mL/min"}, "acid": acid},
        feed={"KH2PO4": "20 mM"},
        plant={"duration": "1 h", "start_ph": 7.0, "mixing_lag": "10 s", "noise": 0.01, "events": loads},
    )
    error, doses, _ = drive(scenario)
    assert np.abs(error).max() < 0.03
    assert -doses[doses < 0].sum() < 0.1 * doses[doses > 0].sum()


@pytest.mark.parametrize("acid", [3, 10, 30])
def test_a_batch_of_strong_acid_is_titrated_without_passing_the_jump(acid):
    """Near pH 2 the acid itself looks like a strong buffer, which is gone by pH 4."""
    scenario = make_scenario(
        tank={"volume": "200 L", "flow": None, "dead_time": "15 s"},
        control={"setpoint": 7.5, "period": "2 s"},
        pumps={"base": {"concentration": "4 M", "max_flow": "200 mL/min"}},
        feed={"HCl": f"{acid} mM", "H2CO3": "1 mM"},
        plant={"duration": "90 min", "mixing_lag": "25 s"},
    )
    error, _, _ = drive(scenario)
    assert error.max() < 0.3
    assert error[-1] > -0.1


def test_a_start_close_to_the_setpoint_is_not_overshot_by_the_survey():
    scenario = make_scenario(
        tank={"volume": "50 mL", "flow": None, "dead_time": "3 s"},
        pumps={"base": {"concentration": "0.2 M", "max_flow": "5 mL/min"}},
        feed={"KH2PO4": "3 mM"},
        plant={"duration": "15 min", "start_ph": 6.92, "noise": 0.01},
    )
    error, _, _ = drive(scenario)
    assert error.max() < 0.03
    assert error[-1] > -0.03
