"""The five papers' laws with their default tunings, on rigs that are not the papers'."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from phloop.firmware_py import Controller
from phloop.firmware_py.control.controller import build_law
from phloop.inputs.errors import InputError
from phloop.kernels.blend import Blend, advance_blend
from phloop.kernels.law import Now
from phloop.kernels.weak_acid import dither_size, fictitious_acid
from phloop.sim.papers.experiment import altered, experiment, retuned
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario
from support import make_rig, make_scenario, merged

LAWS = ["glc1", "glc2", "ekf", "weak-acid", "irbf"]
ACID = {"reagent": "HCl", "concentration": "0.1 M", "max_flow": "100 mL/min"}
SOUR, SOURER = {"HCl": "3 mM", "H2CO3": "3 mM"}, {"HCl": "6 mM", "H2CO3": "4 mM"}
SWEET = {"NaOH": "3 mM", "NaHCO3": "3 mM"}
LEVEL = {
    "pumps": {"feed": {"max_flow": "2 L/min"}},
    "sensors": {"level": {}, "inlet": {}},
    "laws": {"ph-level": {"level": "25 cm"}},
    "plant": {"drain": {"area": "100 cm2", "level": "25 cm", "flow": "600 mL/min"}},
}


def upset(contains, at="30 min"):
    return {"events": [{"at": at, "contains": contains}]}


RIGS = {
    "plain": {},
    "long dead time": {"tank": {"dead_time": "45 s"}, "plant": {"duration": "120 min"}},
    "slow probe": {"probe": {"lag": "30 s"}, "plant": {"duration": "100 min"}},
    "no lag": {"tank": {"dead_time": "0 s"}, "probe": {"lag": "0 s"}},
    "rough figures": {"plant": {"volume": "1.8 L", "dead_time": "9 s", "pump_gain": 1.2}},
    "missed readings": {"plant": {"dropouts": 0.05}},
    "weak reagent": {"pumps": {"base": {"reagent": "Na2CO3"}}},
    "acid only": {"pumps": {"base": None, "acid": ACID}, "feed": {"HCl": None, "NaOH": "8 mM"}, "plant": upset(SWEET)},
    "two pumps": {"pumps": {"acid": ACID}, "plant": upset(SWEET)},
}


def scenario_for(law, *changes):
    tables = {"control": {"law": law}, "feed": SOUR, "plant": {"duration": "60 min"} | upset(SOURER)}
    for change in (LEVEL if law == "ph-level" else {}, *changes):
        tables = merged(tables, change) | {"pumps": tables.get("pumps", {}) | change.get("pumps", {})}
    return make_scenario(**tables)


def final_error(run):
    return run.mean_error(0.9 * run.minutes[-1])


@pytest.mark.parametrize("name", RIGS)
@pytest.mark.parametrize("law", [*LAWS, "ph-level"])
def test_it_rejects_an_upset(law, name):
    run = experiment(scenario_for(law, RIGS[name]))
    assert final_error(run) < 0.05
    assert run.mean_error(20.0, 30.0) < 0.1


@pytest.mark.parametrize("law", LAWS)
def test_it_holds_a_batch_that_makes_acid(law):
    plant = {"makes": {"lactic acid": "1 mmol/min"}, "events": []}
    feed = {"HCl": None, "H2CO3": None, "NaH2PO4": "20 mM"}
    assert final_error(experiment(scenario_for(law, {"tank": {"flow": "0 L/h"}, "feed": feed, "plant": plant}))) < 0.05


@pytest.mark.parametrize("law", ["ekf", "weak-acid", "irbf"])
def test_it_needs_no_feed_table(law):
    scenario = scenario_for(law, {"feed": None, "plant": {"streams": {"feed": {"contains": SOUR}}}})
    assert final_error(experiment(scenario)) < 0.05


@pytest.mark.parametrize("law", LAWS)
def test_it_learns_a_buffer_that_the_rig_file_leaves_out(law):
    plant = {"streams": {"feed": {"contains": SOUR}}, "duration": "90 min"}
    assert final_error(experiment(scenario_for(law, {"feed": {"H2CO3": None}, "plant": plant}))) < 0.05


@pytest.mark.parametrize("lag", [0.0, 1.0, 5.0])
@pytest.mark.parametrize("law", ["auto", "sae", *LAWS])
def test_it_returns_after_c0_to_c1_with_dead_time(law, lag):
    scenario = load_scenario("nejati/dead-time")
    rig = scenario.rig.model_copy(update={"probe": scenario.rig.probe.model_copy(update={"lag": lag})})
    assert experiment(replace(scenario, rig=rig), law).worst_error(11.0) < 0.1


@pytest.mark.parametrize("law", [*LAWS, "ph-level"])
def test_a_day_of_steady_state_does_no_harm(law):
    plant = {"duration": "25 h", "noise": 0.01} | upset(SOURER, "24 h")
    late = experiment(scenario_for(law, {"control": {"period": "4 s"}, "plant": plant}))
    early = experiment(scenario_for(law, {"control": {"period": "4 s"}, "plant": {"noise": 0.01}}))
    assert late.worst_error(60.0, 1440.0) < 0.1
    assert late.mean_error(1440.0, 1470.0) < 2.0 * early.mean_error(30.0)
    state = late.law.state
    if law != "ph-level":
        covariance = (state.model.kalman if law == "ekf" else state.identifier.rls).covariance
        used = np.diag(covariance) != 0.0
        assert np.isfinite(np.linalg.cholesky(covariance[np.ix_(used, used)])).all()


class Bench:
    def __init__(self, scenario):
        self.plant, self.controller, self.dose = Plant(scenario), Controller(scenario.rig), None

    def run(self, seconds, blind=False, cut=False):
        """Gives the true pH at each tick."""
        plant, ph = self.plant, []
        for _ in range(seconds):
            plant.advance_to(plant.time + 1.0)
            reading, sensors = (
                None if blind else plant.measure("probe"),
                (plant.measure("inlet"), plant.measure("level")),
            )
            dose = self.controller.step(reading, delivered=self.dose, inlet_ph=sensors[0], level_m=sensors[1])
            self.dose = dose._replace(base_ml_min=0.0) if cut else dose
            for name, flow in zip(("base", "acid", "feed"), self.dose, strict=True):
                if name in plant.pump_flows:
                    plant.set_pump(name, flow / 60e3)
            ph.append(plant.ph)
        return np.array(ph)


@pytest.mark.parametrize("gap", ["blind", "cut"])
@pytest.mark.parametrize("law", [*LAWS, "ph-level"])
def test_it_resumes_without_wind_up(law, gap):
    bench = Bench(scenario_for(law, {"plant": {"events": []}}))
    bench.run(1200)
    bench.run(60, **{gap: True})
    after = bench.run(600)[10:]  # once its doses have come through the pipe
    assert after.max() - 7.0 < 0.25 * (7.0 - after.min())
    assert abs(after[-1] - 7.0) < 0.05
    assert bench.controller.recoveries == 0


@pytest.mark.parametrize("law", LAWS)
def test_without_readings_its_model_forecasts_the_fall(law):
    bench = Bench(scenario_for(law, {"plant": {"events": [], "start_ph": 6.5}}))
    bench.run(900)
    truth = bench.run(25, blind=True)[-1]
    assert abs(bench.controller._law.state.expected_ph - truth) < 0.6 * abs(7.0 - truth)


@pytest.mark.parametrize("law", [*LAWS, "ph-level"])
def test_what_it_learned_is_true_and_survives_a_restart(law):
    bench = Bench(scenario_for(law, {"plant": upset(SOURER, "5 min")}))
    bench.run(2400)
    learned = bench.controller.learned()
    assert np.diff(learned.base_needed).min() > 0.0
    assert learned.load == pytest.approx(0.0096 * (6e-3 + 4e-3 * 0.817), rel=0.12)
    saved = json.loads(json.dumps(bench.controller.save()))
    errors = []
    for restored in (False, True):
        again = Bench(scenario_for(law, {"plant": {"start_ph": 7.0} | upset(SOURER, "0 s")}))
        if restored:
            again.controller.restore(saved)
            assert again.controller.save() == saved
        errors.append(np.abs(again.run(300) - 7.0).mean())
    assert errors[1] < errors[0] * (1.01 if law == "ph-level" else 0.9)  # its inlet probe tells it the load anyway
    with pytest.raises(InputError, match="another feed"):
        Controller(scenario_for(law, {"feed": {"H2CO3": "9 mM"}}).rig).restore(saved)


@pytest.mark.parametrize(
    ("law", "changes", "words"),
    [
        ("glc1", {}, "must know the liquid"),
        ("ph-level", {}, r"needs \[pumps.feed\], \[sensors.level\], \[sensors.inlet\] or \[feed\], the level"),
        ("ph-level", merged(LEVEL, {"pumps": {"feed": {"max_flow": "0.1 L/min"}}}), "cannot hold the level"),
        ("ph-level", merged(LEVEL, {"laws": {"ph-level": {"response": "1 s"}}}), "twice control.period"),
        ("ekf", {"laws": {"ekf": {"buffer_flow": "1 L/min"}}}, "less than tank.flow"),
        ("ekf", {"feed": SOUR, "laws": {"ekf": {"background": "1 M"}}}, "less than the buffer"),
        (
            "glc2",
            {"feed": dict.fromkeys(("HAc", "NH3", "CO2", "HF", "H2S", "tris", "KHP", "H3PO4", "HCOOH"), "1 mM")},
            "takes 8",
        ),
    ],
)
def test_it_says_what_it_lacks(law, changes, words):
    with pytest.raises(InputError, match=words):
        Controller(make_rig(control={"law": law}, **changes))


@pytest.mark.parametrize("name", RIGS)
def test_ph_level_needs_no_inlet_probe_for_an_upset(name):
    scenario = altered(scenario_for("ph-level", RIGS[name]), "sensors", inlet=None)
    ours, theirs = experiment(scenario), experiment(retuned(scenario, published=True))
    assert final_error(ours) < 0.05
    assert ours.mean_error(30.0) < 0.7 * theirs.mean_error(30.0)


def test_ph_level_stops_the_feed_without_a_level():
    controller = Controller(scenario_for("ph-level").rig)
    assert controller.step(6.0, level_m=0.2).feed_ml_min > 576.0
    assert controller.step(6.0, level_m=math.nan) == (0.0, 0.0, 0.0)


def test_ph_level_does_not_flood_the_tank_for_a_ph_that_it_cannot_reach():
    scenario = scenario_for("ph-level", {"feed": {"HCl": "20 mM"}, "plant": {"start": {"NaOH": "0.5 M"}}})
    levels = experiment(scenario, watch=lambda state, plant: [plant.measure("level")]).watched[0]
    assert levels.max() < 0.25 * 1.11


def test_the_reduced_state_follows_eq_6():
    known = build_law(make_rig(control={"law": "irbf"}, probe={"lag": "0 s"})).state.known
    blend, flow, dose = Blend(), 0.0096, 0.001
    for _ in range(106):
        advance_blend(blend, known, Now(7.0, 7.0, dose, flow))
    assert blend.seen.of_base == pytest.approx(dose / (flow + dose) * -math.expm1(-(flow + dose) * 100.0 / 2.5))


@pytest.mark.parametrize("published", [False, True])
def test_weak_acid_finds_a_true_weak_acid(published):
    plant = {"streams": {"feed": {"contains": {"CH3COOH": "10 mM"}}}, "noise": 0.0, "start_ph": 5.0}
    tank, laws = {"dead_time": "1.4 s"}, {"weak-acid": {"published": published}}
    scenario = make_scenario(control={"law": "weak-acid"}, tank=tank, probe={"lag": "0 s"}, laws=laws, plant=plant)
    state = experiment(scenario, open_loop=lambda minute: 8e-4 if minute % 1 < 0.5 else 5e-4).law.state
    total, weakness = fictitious_acid(state)
    assert total == pytest.approx(0.01, rel=0.05)
    assert math.log10(weakness / state.unit) == pytest.approx(4.76, abs=0.05 if published else 0.1)


def test_the_dither_solves_eqs_19_to_25():
    state = build_law(make_rig(control={"law": "weak-acid", "setpoint": 5.0}, feed={"CH3COOH": "5 mM"})).state
    total, weakness = fictitious_acid(state)
    ka, flow, seconds = state.unit / weakness, 0.0096, float(state.dither.hold)

    def share(ph):  # Eq. 28
        y = 10.0**-ph
        return (-(y**3) - ka * y**2 + (1e-14 + ka * total) * y + ka * 1e-14) / (0.1 * y**2 + (0.1 + total) * ka * y)

    def dose_to_rise(ph):
        def miss(u):
            kept = math.exp(-(flow + u) * seconds / 2.5)
            return share(ph) * kept + (1.0 - kept) * u / (flow + u) - share(ph + 0.03)

        return brentq(miss, 0.0, 0.1)

    state.blend.seen.of_base, state.total = share(5.0), total * (1.0 - share(5.0))
    expected = 0.1 * abs(dose_to_rise(5.03) - dose_to_rise(5.0))
    assert dither_size(state, 5.0, dose_to_rise(5.0)) == pytest.approx(expected, rel=0.01)


def test_irbf_doses_the_right_way_on_a_falling_curve():
    for reading in (5.0, 6.9, 7.1, 9.0):
        law = build_law(make_rig(control={"law": "irbf"}, pumps={"acid": ACID}))
        law.state.identifier.rls.estimate[1:] = -0.1
        assert law.step(law.state, Now(reading, 7.0, 0.0, 0.0096)) * (7.0 - reading) > 0.0
        assert np.diff(law.learned(7.0).base_needed).min() > 0.0
