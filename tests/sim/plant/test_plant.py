import math
import statistics
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario
from support import make_scenario


def carbonate_ph(wa, wb):
    def balance(ph):
        share = (1 + 2 * 10 ** (ph - 10.25)) / (1 + 10 ** (6.35 - ph) + 10 ** (ph - 10.25))
        return wa + 10 ** (ph - 14) - 10**-ph + wb * share

    return brentq(balance, 0, 14, xtol=1e-12)


def test_henson_and_seborgs_nominal_flows():
    scenario = load_scenario("henson-seborg")
    plant = Plant(replace(scenario, plant=scenario.plant.model_copy(update={"events": [], "start_ph": 4.0})))
    plant.set_pump("base", 15.6e-3)
    plant.advance_to(3000)
    assert plant.ph == pytest.approx(7.026, abs=1e-3)
    assert plant.measure("level") == pytest.approx(0.14, abs=5e-4)


def test_the_plant_agrees_with_solve_ivp_on_henson_and_seborgs_equations():
    plant = Plant(load_scenario("henson-seborg"))
    start = [-plant.tank.bulk[0], plant.tank.bulk[2], 14.0, plant.ph]

    def rates(time, state):
        wa, wb, level, probe = state
        flows = np.array([16.6, 0.55 if time < 600 else 1.2, 17.0 if time >= 10 else 0.0])
        return [
            flows @ (np.array([3e-3, -3e-2, -3.05e-3]) - wa) / (207 * level),
            flows @ (np.array([0, 3e-2, 5e-5]) - wb) / (207 * level),
            (flows.sum() - 4.59 * (level + 11.5) ** 0.607) / 207,
            (carbonate_ph(wa, wb) - probe) / 2,
        ]

    times = np.arange(7.0, 900, 7)
    expected = solve_ivp(rates, (0, 900), start, t_eval=times, rtol=1e-8, atol=1e-12)
    plant.set_pump("base", 17e-3)
    for time, (wa, wb, level, probe) in zip(times, expected.y.T, strict=True):
        plant.advance_to(time)
        assert (plant.ph, plant.tank.probe_ph) == pytest.approx((carbonate_ph(wa, wb), probe), abs=2e-3)
        assert plant.measure("level") == pytest.approx(level / 100, abs=1e-5)


def batch(**plant):
    return Plant(make_scenario(tank={"flow": None}, feed={"NaCl": "1 mM"}, plant=plant))


def test_reagent_arrives_after_the_dead_time_and_reaches_the_probes_corner_later():
    plant = batch(dead_time="6.5 s", mixing_lag="30 s", pump_gain=0.9)
    plant.set_pump("base", 1e-4)
    plant.advance_to(0.1)
    plant.set_pump("base", 0.0)
    plant.advance_to(6.5)
    assert plant.tank.bulk[0] == 0
    plant.advance_to(36.5)
    added = 0.9 * 1e-5 * 0.1 / 2.5
    assert (plant.tank.bulk[0], plant.tank.corner[0]) == pytest.approx((added, added * (1 - 1 / math.e)), rel=2e-3)


def test_pumps_round_and_stall():
    plant, full = batch(pump_steps=10, pump_stall=0.2), 0.1 / 60
    for asked, given in ((0.12, 0), (0.26, 0.3), (5, 1)):
        plant.set_pump("base", asked * full)
        assert plant.pump_flows["base"] == pytest.approx(given * full)


def test_ramps_and_repeats_bring_what_they_say():
    ramp = {"at": "10 s", "over": "100 s", "makes": {"NaOH": "2 mmol/s"}}
    shots = {"at": "5 s", "every": "50 s", "add": {"HCl": "10 mmol"}}
    plant = batch(events=[ramp, shots])
    plant.advance_to(120)
    assert plant.tank.bulk[0] * 2.5 == pytest.approx(0.002 * (50 + 10) - 3 * 0.01)


def test_noise_and_drift():
    plant = batch(noise=0.02, drift_per_day=0.5)
    plant.advance_to(43200)
    readings = [plant.measure("probe") for _ in range(4000)]
    assert (statistics.mean(readings), statistics.stdev(readings)) == pytest.approx((7.25, 0.02), abs=1e-3)


def test_a_pump_ramps_both_ways():
    plant, full = batch(ramp_time="40 s", dead_time="0 s"), 0.1 / 60
    plant.set_pump("base", full)
    plant.advance_to(10)
    assert plant.pump_flows["base"] == pytest.approx(full / 4)
    plant.set_pump("base", 0.0)
    plant.advance_to(60)
    triangle = 0.5 * 20 * full / 4
    assert (plant.pump_flows["base"], plant.tank.bulk[0]) == pytest.approx((0, triangle * 0.1 / 2.5), rel=0.01)


def test_co2_escapes_as_solve_ivp_says():
    water = {"NaHCO3": "2 mM", "CO2": "3 mM"}
    plant = Plant(make_scenario(tank={"flow": None}, feed=water, plant={"co2_escape": "10 min"}))

    def rate(_, total):
        free = total[0] / (1 + 10 ** (carbonate_ph(-2e-3, total[0]) - 6.35))
        return [(0.034 * 420e-6 - free) / 600]  # Henry's law

    times = np.arange(10.0, 2400, 10)
    for time, total in zip(
        times, solve_ivp(rate, (0, 2400), [5e-3], t_eval=times, atol=1e-10, rtol=1e-7).y[0], strict=True
    ):
        plant.advance_to(time)
        assert plant.ph == pytest.approx(carbonate_ph(-2e-3, total), abs=0.005)


def test_pure_water_under_air_comes_to_the_ph_of_rain():
    plant = batch(co2_escape="1 min")
    plant.advance_to(1200)
    assert plant.ph == pytest.approx(5.6, abs=0.02)
