"""`auto` when the liquid is not as remembered, the meter is poor, or its doses have no effect."""

import json

import numpy as np
import pytest

from phloop.firmware_py import Controller
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.auto.state import Auto
from phloop.sim.plant.plant import Plant
from support import make_scenario

SEEDS = range(3)


def drive(scenario, controller=None, seed=0, meter=lambda step, ph: ph):
    """The law alone on the plant. Returns the true pH's error, the signed mL/min, and the controller."""
    plant, period = Plant(scenario, seed), scenario.rig.control.period
    controller, errors, doses = controller or Controller(scenario.rig), [], []
    for step in range(round(scenario.plant.duration / period)):
        dose = controller.step(meter(step, plant.measure("probe")))
        for name in plant.pump_flows:
            plant.set_pump(name, getattr(dose, f"{name}_ml_min") * ML_PER_MIN)
        plant.advance_to((step + 1) * period)
        errors.append(plant.ph - controller.setpoint)
        doses.append(dose.base_ml_min - dose.acid_ml_min)
    return np.array(errors), np.array(doses), controller


def fermenter(phosphate, **plant):
    return make_scenario(
        tank={"volume": "2 L", "flow": None, "dead_time": "10 s"},
        probe={"lag": "10 s"},
        control={"setpoint": 6.4, "period": "2 s"},
        pumps={"base": None, "acid": {"reagent": "HCl", "concentration": "2 M", "max_flow": "20 mL/min"}},
        feed={"KH2PO4": f"{phosphate} mM"},
        plant={"duration": "1 h", "start_ph": 7.0, "mixing_lag": "10 s"} | plant,
    )


def restarted(controller):
    fresh = Controller(controller.rig)
    fresh.restore(json.loads(json.dumps(controller.save())))
    return fresh


def after_a_gap(controller):
    for _ in range(300):
        controller.step(None)
    return controller


def told(controller):
    controller.new_batch()
    return controller


def unannounced(controller):
    return controller


@pytest.mark.parametrize("refilled", [restarted, after_a_gap, told, unannounced])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_refill_with_a_fiftieth_of_the_buffer_is_not_overdosed(refilled, seed):
    taught = drive(fermenter(100), seed=seed)[2]
    error, _, _ = drive(fermenter(2, duration="20 min"), refilled(taught), seed)
    assert error.min() > -0.2
    assert error[-1] < 0.05


def test_a_new_batch_is_doubted_even_if_its_reading_creeps_in():
    """The probe is slow to show the new liquid, so nothing but the word tells of it."""
    taught = told(drive(fermenter(100))[2])
    error, _, _ = drive(fermenter(2, duration="20 min"), taught, meter=lambda step, ph: min(ph, 6.4 + 0.03 * step))
    assert error.min() > -0.2


@pytest.mark.parametrize("refilled", [restarted, told])
def test_the_same_liquid_again_costs_far_less_than_the_first_fill(refilled):
    first, _, taught = drive(fermenter(100))
    again, _, _ = drive(fermenter(100), refilled(taught))
    assert again.min() > -0.05
    assert np.abs(again).sum() < 0.5 * np.abs(first).sum()


def reservoir(**plant):
    return make_scenario(
        tank={"volume": "100 L", "flow": None, "dead_time": "90 s"},
        control={"setpoint": 5.8, "period": "10 s"},
        pumps={"base": None, "acid": {"reagent": "H3PO4", "concentration": "1.5 M", "max_flow": "60 mL/min"}},
        feed={"NaHCO3": "1.2 mM", "KH2PO4": "1 mM"},
        plant={"duration": "12 h", "start_ph": 6.7, "mixing_lag": "3 min", "makes": {"NaOH": "3 mmol/h"}} | plant,
    )


def held_for_six_periods():
    shown = {}
    return lambda step, ph: shown.setdefault(step // 6, ph)


def heater(offset):
    return lambda step, ph: ph + offset * (step > 1000 and step % 120 < 30)


METERS = {
    "one decimal": lambda: lambda _, ph: round(ph, 1),
    "held value": held_for_six_periods,
    "offset that calls for no acid": lambda: heater(-0.15),
    "offset that calls for acid": lambda: heater(0.15),
}


@pytest.mark.parametrize("meter", METERS)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_poor_meter_does_no_harm_and_leaves_little_error(meter, seed):
    error, _, _ = drive(reservoir(), seed=seed, meter=METERS[meter]())
    assert error.min() > -0.4  # the first offset is believed
    assert np.abs(error[-2000:]).mean() < 0.06


@pytest.mark.parametrize("seed", SEEDS)
def test_heavy_noise_is_averaged_out(seed):
    error, _, _ = drive(reservoir(noise=0.08), seed=seed)
    assert error.min() > -0.2
    assert np.abs(error[-2000:]).mean() < 0.06


@pytest.mark.parametrize("short", [0.01, 0.02, 0.1])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_reading_that_never_answers_winds_nothing_up(short, seed):
    noise = np.random.default_rng(seed).normal(0, 0.003, 4320)
    _, doses, _ = drive(reservoir(), seed=seed, meter=lambda step, ph: ph if step < 3000 else 5.8 + short + noise[step])
    first_hour, last_hour = -doses[3000:3360].mean(), -doses[-360:].mean()
    assert last_hour < 1.2 * first_hour < 0.05 * 60  # of the pump's range


@pytest.mark.parametrize("seed", range(6))
def test_a_ph_stat_that_starts_at_its_setpoint_meets_a_rush_of_acid(seed):
    rush = [{"at": "2 min", "makes": {"acetic acid": "8 mmol/h"}}]
    scenario = make_scenario(
        tank={"volume": "50 mL", "flow": None, "dead_time": "3 s"},
        pumps={"base": {"concentration": "0.3 M", "max_flow": "3 mL/min"}},
        feed={"KH2PO4": f"{2 + 2 * seed} mM"},
        plant={"duration": "8 min", "start_ph": 7.0, "noise": 0.008, "events": rush},
    )
    error, _, _ = drive(scenario, seed=seed)
    assert error.max() < 0.2
    assert np.abs(error[-120:]).max() < 0.03


@pytest.mark.parametrize("band", [0.0, 0.05])
def test_a_well_mixed_culture_on_co2_keeps_no_offset(band):
    scenario = make_scenario(
        tank={"volume": "2 L", "flow": None, "dead_time": "15 s"},
        probe={"lag": "20 s"},
        control={"setpoint": 7.0, "period": "5 s", "band": band},
        pumps={"base": None, "acid": {"reagent": "CO2", "concentration": "0.041 M", "max_flow": "300 mL/min"}},
        feed={"NaHCO3": "24 mM"},
        plant={"duration": "3 h", "start_ph": 7.3, "co2_escape": "10 min", "noise": 0.003},
    )
    assert np.abs(drive(scenario)[0][-720:]).mean() < max(band, 0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_load_that_halves_is_left_to_undo_the_overshoot(seed):
    reagent = {"concentration": "3 M", "max_flow": "20 mL/min"}
    halves = [{"at": "20 h", "makes": {"lactic acid": "100 mmol/h"}}]
    scenario = make_scenario(
        tank={"volume": "10 L", "flow": None, "dead_time": "1 min"},
        control={"setpoint": 6.5, "period": "12 min"},
        pumps={"base": reagent, "acid": reagent | {"reagent": "HCl"}},
        feed={"KH2PO4": "30 mM"},
        plant={"duration": "30 h", "start_ph": 6.5, "makes": {"lactic acid": "200 mmol/h"}, "events": halves},
    )
    error, doses, _ = drive(scenario, seed=seed)
    assert doses[100:].min() >= 0
    assert np.abs(error[-30:]).max() < 0.03


def test_its_state_leaves_room_for_the_guards_in_128_kb():
    assert Auto.layout.itemsize <= 110_000
