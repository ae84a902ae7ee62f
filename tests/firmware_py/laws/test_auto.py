"""`auto` on what real rigs bring. Its yardstick is the best fixed PID for the very same run."""

import json
import math

import numpy as np
import pytest

from phloop.firmware_py import Controller
from phloop.firmware_py.guard.hand_dose import HandDose
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.auto.filter import THETA
from phloop.kernels.chemistry import imbalance
from phloop.sim.runs.hindsight import best_pid
from phloop.sim.runs.simulation import Simulation
from support import make_scenario


def feed(acid, buffer=3.0):
    return {"HCl": f"{acid} mM", "H2CO3": f"{buffer} mM"}


def step(at, **changes):
    return {"at": f"{at} s", **changes}


UPSETS = [step(400, contains=feed(7)), step(800, setpoint=6.5), step(1200, contains=feed(3))]
TANK = {"feed": feed(4), "plant": {"duration": "1600 s", "start_ph": 6.6, "events": UPSETS}}
ACID = {"reagent": "HCl", "concentration": "0.5 M", "max_flow": "20 mL/min"}
ALKALINE = {
    "feed": {"Na2CO3": "2 mM"},
    "plant": {"start_ph": 7.4, "events": [step(400, contains={"Na2CO3": "3.5 mM"}), *UPSETS[1:2]]},
}


def acid_only(reagent):
    return ALKALINE | {"pumps": {"base": None, "acid": ACID | {"reagent": reagent}}}


def rough(volume, flow, dead_time, lag):
    true = {"volume": "2.5 L", "dead_time": "6 s", "probe_lag": "4 s", "streams": {"feed": {"flow": "576 mL/min"}}}
    tank = {"volume": f"{2.5 * volume} L", "flow": f"{576 * flow} mL/min", "dead_time": f"{6 * dead_time} s"}
    return {"tank": tank, "probe": {"lag": f"{4 * lag} s"}, "plant": true}


def simulate(changes):
    """The law is on trial here, so the guard holds no dose back. Nor does it for the PID."""
    plant = TANK["plant"] | changes.get("plant", {})
    limits = {"unanswered_base": "1e6 L", "unanswered_acid": "1e6 L"} | changes.get("limits", {})
    return Simulation(make_scenario(**TANK | changes | {"plant": plant, "limits": limits}))


CONDITIONS = {
    "plain": {},
    "pump ten times too large": {"pumps": {"base": {"max_flow": "1 L/min"}}},
    "pump with a least speed": {"pumps": {"base": {"min_flow": "60 mL/min"}}, "plant": {"pump_stall": 0.59}},
    "pump with a least dose": {"pumps": {"base": {"min_dose": "1 mL"}}},
    "acid five times as strong as base": {
        "pumps": {"acid": ACID},
        "plant": {"events": [step(400, contains={"Na2CO3": "4 mM"}), step(1000, contains=feed(4))]},
    },
    "ammonia": {"pumps": {"base": {"reagent": "NH3"}}},
    "bicarbonate": {"pumps": {"base": {"reagent": "NaHCO3", "concentration": "1 M"}}},
    "citric acid": acid_only("citric acid"),
    "phosphoric acid": acid_only("H3PO4"),
    "nearly unbuffered": {"feed": feed(4, 0.05), "plant": {"events": [step(500, contains=feed(5, 0.05))]}},
    "buffer falls a hundredfold": {
        "feed": feed(1, 10),
        "plant": {
            "duration": "3000 s",
            "events": [step(200, contains=feed(9, 0.1)), step(2200, contains=feed(8, 0.1))],
        },
    },
    "buffer rises a hundredfold": {
        "feed": feed(8, 0.1),
        "plant": {"events": [step(400, contains=feed(1, 10)), step(1200, setpoint=6.5)]},
    },
    "load ramps": {"plant": {"start_ph": 7.0, "events": [step(200, over="1200 s", contains=feed(10))]}},
    "load cycles": {
        "plant": {
            "start_ph": 7.0,
            "events": [step(at, over="150 s", every="300 s", contains=feed(to)) for at, to in ((0, 7), (150, 4))],
        }
    },
    "spikes": {"plant": {"spikes": 0.02}},
    "missed readings": {"plant": {"dropouts": 0.05}},
    "slow probe": {"plant": {"probe_lag": "20 s"}},
    "probe fouls": {"plant": {"events": [step(100, over="600 s", probe_lag="30 s"), *UPSETS]}},
    "poor mixing": {"plant": {"mixing_lag": "15 s"}},
    "figures twice too high": rough(2, 2, 2, 2),
    "figures twice too low": rough(0.5, 0.5, 0.5, 0.5),
    "figures off both ways": rough(2, 0.5, 0.5, 2),
    "dead time of 300 periods": {
        "control": {"period": "0.1 s"},
        "tank": {"dead_time": "30 s"},
        "plant": {"duration": "800 s", "events": UPSETS[:1]},
    },
}


LOSES = pytest.mark.xfail(strict=True, reason="a known loss; see docs/auto.md")


@pytest.mark.parametrize(
    "condition",
    [pytest.param(each, marks=LOSES) if each in ("slow probe", "poor mixing") else each for each in CONDITIONS],
)
def test_it_beats_the_best_fixed_pid(condition):
    auto = simulate(CONDITIONS[condition])
    pid = best_pid(auto.scenario, 0)
    # So weak a reagent is flat out for most of the run, which leaves no time to earn back the survey.
    since = 400 if condition == "bicarbonate" else 0
    assert np.abs(errors(auto)[since:]).mean() < np.abs(errors(pid)[since:]).mean()
    assert not auto.fault
    assert auto.plant.ph == pytest.approx(auto.controller.setpoint, abs=0.1)


def errors(run, watch=None):
    columns = run.run(watch).columns()
    return columns.ph - columns.setpoint


def test_a_measured_feed_flow_is_fed_forward():
    surge = {"tank": {"dead_time": "3 s"}, "plant": {"duration": "900 s", "events": [step(600, flow="900 mL/min")]}}
    metered, blind = (np.abs(errors(simulate(surge | more))[600:]).sum() for more in ({"sensors": {"flow": {}}}, {}))
    assert metered < 0.7 * blind


def reservoir(told="60 s", max_flow="40 mL/min", **plant):
    return {
        "tank": {"volume": "200 L", "flow": None, "dead_time": told},
        "control": {"setpoint": 6.0, "period": "5 s"},
        "pumps": {"base": None, "acid": {"reagent": "H3PO4", "concentration": "1 M", "max_flow": max_flow}},
        "feed": {"NaHCO3": "1.5 mM", "KH2PO4": "1 mM"},
        "plant": {
            "duration": "3 h",
            "dead_time": "60 s",
            "mixing_lag": "3 min",
            "start_ph": 7.2,
            "events": [],
            **plant,
        },
    }


@pytest.mark.parametrize("told", ["40 s", "4 min"])
@pytest.mark.parametrize("max_flow", ["40 mL/min", "400 mL/min"])
@pytest.mark.parametrize("buffer_scale", [0.2, 1.0, 5.0])
def test_a_reservoir_is_approached_from_one_side(told, max_flow, buffer_scale):
    error = errors(simulate(reservoir(told, max_flow, buffer_scale=buffer_scale, load_scale=buffer_scale)))
    assert error.min() > -0.1
    assert error[-1] < 0.1


@pytest.mark.parametrize("over", ["10 s", "1 min", "4 min", "10 min"])
@pytest.mark.parametrize(("dead_time", "mixing"), [("10 s", "20 s"), ("30 s", "2 min"), ("2 min", "1 min")])
def test_a_top_up_that_soon_ends_leaves_no_overshoot(over, dead_time, mixing):
    top_up = step(7200, over=over, add={"NaHCO3": "300 mmol"})
    error = errors(
        simulate(reservoir(dead_time, "100 mL/min", dead_time=dead_time, mixing_lag=mixing, events=[top_up]))
    )
    assert error[1440:].max() > 0.05
    assert error.min() > -0.1
    assert error[-1] < 0.1


def test_a_small_top_up_in_a_slowly_mixed_tank_leaves_no_overshoot():
    top_up = step(3 * 3600, over="5 min", add={"NaHCO3": "120 mmol"})
    error = errors(simulate(reservoir("2 min", duration="5 h", events=[top_up])))
    assert error[2160:].max() > 0.1
    assert error.min() > -0.1


@pytest.mark.parametrize("load", ["1 mmol/h", "10 mmol/h"])
def test_a_batch_that_starts_at_its_setpoint_keeps_no_offset(load):
    plant = {"duration": "2 h", "start_ph": 7.0, "noise": 0.02, "makes": {"lactic acid": load}, "events": []}
    base = {"concentration": "2 M", "max_flow": "1 mL/min"}
    broth = {"tank": {"flow": None}, "feed": {"KH2PO4": "30 mM"}, "pumps": {"base": base}, "plant": plant}
    assert np.abs(errors(simulate(broth))[3600:]).mean() < 0.01  # half the noise of one reading


def test_it_learns_the_buffering_instead_of_emptying_the_bottle():
    """A field report: aiming for pH 6 from below, a controller reached 7.5 before its probe showed anything."""
    base = {"base": {"concentration": "1 M"}}
    run = simulate(reservoir("2 min", start_ph=5.0) | {"pumps": base})
    needed = -imbalance(run.plant.tank.chemistry, run.plant.tank.bulk, 6.0)[0] * 200
    assert errors(run).max() < 0.1
    assert run.summary()["base_ml"] == pytest.approx(1000 * needed, rel=0.15)


def test_a_band_saves_reagent_and_is_kept():
    low, high = ({"H2CO3": "3 mM", "NaOH": base} for base in ("2.3 mM", "2.6 mM"))
    swinging = [step(at, over="200 s", every="400 s", contains=to) for at, to in ((0, high), (200, low))]
    rig = {"pumps": {"acid": ACID}, "feed": low, "plant": {"start_ph": 7.0, "events": swinging}}
    tight, banded = simulate(rig), simulate(rig | {"control": {"band": 0.3}})
    tight.run()
    assert np.abs(errors(banded)).max() < 0.3
    used = [run.summary()["base_ml"] + 5 * run.summary()["acid_ml"] for run in (banded, tight)]
    assert used[0] < 0.2 * used[1]


def test_a_load_is_held_at_the_bands_edge():
    error = errors(simulate({"control": {"band": 0.5}, "plant": {"events": []}}))[300:]
    assert -0.5 < error.min() < error.max() < -0.3


def test_acid_and_base_do_not_fight_over_noise():
    still = {"tank": {"flow": None}, "pumps": {"acid": ACID}, "plant": {"duration": "4 h", "noise": 0.02, "events": []}}
    run = simulate(still)
    needed = -imbalance(run.plant.tank.chemistry, run.plant.tank.bulk, 7.0)[0] * 2.5
    dose = run.run().columns().dose[600:]
    assert np.where(dose > 0, 0.1 * dose, -0.5 * dose).sum() < 0.25 * needed
    assert run.plant.ph == pytest.approx(7, abs=0.1)


def test_a_week_of_quiet_leaves_it_ready():
    def after(quiet):
        plant = {"duration": f"{quiet + 1500} s", "events": [step(quiet, contains=feed(7))]}
        return errors(simulate({"control": {"period": "5 s"}, "plant": plant}))

    week, hour = after(7 * 86400), after(3600)
    assert np.abs(week[720:-300]).max() < 0.1
    assert np.abs(week[-300:]).sum() < 2 * np.abs(hour[-300:]).sum()


@pytest.mark.parametrize("seconds", [30, 600])
def test_doses_cut_by_the_guard_do_not_wind_it_up(seconds):
    run = simulate({"plant": {"events": []}})
    error = errors(run, lambda tick: tick.time == 400 and run.loop.guard.hold(400, seconds))
    assert error[400:].min() < -0.3
    assert error[400:].max() < 0.3
    assert np.abs(error[400 + seconds + 300 :]).max() < 0.05


def test_it_returns_from_manual_without_a_bump():
    run = simulate({"plant": {"duration": "900 s", "events": []}})

    def by_hand(tick):
        if tick.time == 400:
            run.loop.guard.dose_by_hand(400, HandDose("base", run.controller.learned().load / 0.1, 200, prime=False))

    assert np.abs(errors(run, by_hand)[400:]).max() < 0.05


def test_it_recovers_from_an_empty_bottle():
    empty = [step(300, stream="base", contains={}), step(700, stream="base", contains={"NaOH": "0.1 M"})]
    run = simulate({"plant": {"duration": "2400 s", "events": empty}})
    error = errors(run)
    assert error.max() < 3
    assert np.abs(error[-600:]).max() < 0.05


@pytest.mark.parametrize("log_capacity", [math.nan, 1.0, -12.0])
def test_a_ruined_estimate_is_replaced_and_reported(log_capacity):
    run = simulate({"plant": {"duration": "2400 s", "events": UPSETS[:1]}})

    def ruin(tick):
        if tick.time == 390:
            for f in run.controller._law.state.bank.filters:
                f.x[THETA:], f.p[THETA:], f.p[:, THETA:] = log_capacity, 0, 0

    error = errors(run, ruin)
    assert np.abs(error[-1200:]).max() < 0.05
    assert run.controller.recoveries >= 1


@pytest.fixture(scope="module")
def taught():
    moves = [step(200 * n, setpoint=7.3 if n % 2 else 6.3) for n in range(1, 8)]
    run = simulate(
        {
            "plant": {
                "dead_time": "8 s",
                "probe_lag": "3 s",
                "events": [*moves, step(1600, setpoint=7.0)],
                "duration": "1800 s",
            }
        }
    )
    run.run()
    return run


def test_what_it_learns_is_the_plant(taught):
    learned, tank = taught.controller.learned(), taught.plant.tank
    assert (learned.dead_time, learned.probe_lag) == pytest.approx((8, 3), abs=1)
    assert learned.load == pytest.approx(
        -576 * ML_PER_MIN * imbalance(tank.chemistry, taught.plant.liquids[0], 7.0)[0], rel=0.03
    )
    low, middle, high = (
        np.interp([6.3, 7.3, 9.0], learned.ph, each)
        for each in (learned.base_needed_low, learned.base_needed, learned.base_needed_high)
    )
    assert middle[:2] == pytest.approx([-imbalance(tank.chemistry, tank.bulk, ph)[0] for ph in (6.3, 7.3)], rel=0.15)
    assert 0 < ((high - low) / middle)[1] < ((high - low) / middle)[2]  # less sure where it has never been
    assert taught.controller.recoveries == 0


START = {
    "pumps": {"base": {"max_flow": "1 L/min"}},
    "plant": {"duration": "300 s", "dead_time": "8 s", "probe_lag": "3 s", "events": []},
}


def test_a_saved_state_gives_a_better_start(taught):
    cold, warm = simulate(START), simulate(START)
    warm.controller.restore(json.loads(json.dumps(taught.controller.save())))
    assert warm.controller.learned().base_needed == pytest.approx(taught.controller.learned().base_needed)
    assert np.abs(errors(warm)).sum() < np.abs(errors(cold)).sum()  # it must first be confirmed


def test_a_known_curve_gives_a_better_start():
    cold, warm = simulate(START), simulate(START | {"control": {"curve": "already read into the feed"}})
    assert np.abs(errors(warm)).sum() < 0.9 * np.abs(errors(cold)).sum()  # it must first be confirmed


def test_a_state_of_version_1_is_read():
    knots = [2.5 + 0.65 * knot for knot in range(15)]
    state = {"knot_ph": knots, "log_capacity": [math.log(2e-3)] * 15, "log_capacity_sd": [0.1] * 15}
    state |= {"ph": 7.0, "load_mol_s": 6e-5, "dead_mixing_probe_s": [7.0, 1.0, 5.0]}
    controller = Controller(simulate({}).scenario.rig)
    controller.restore({"version": 1, "law": "auto", "state": state})
    learned = controller.learned()
    assert (learned.load, learned.dead_time, learned.probe_lag) == pytest.approx((6e-5, 8, 5))
    assert np.interp(8.0, learned.ph, learned.base_needed) == pytest.approx(2e-3, rel=0.01)
