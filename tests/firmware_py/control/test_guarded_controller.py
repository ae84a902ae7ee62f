import math
import random

import pytest

from phloop.firmware_py import Dose, GuardedController, InputError
from phloop.inputs.units import ML_PER_MIN
from phloop.sim.runs.simulation import Simulation
from support import RIG_TEXT, make_rig, make_scenario, words

AT_ONCE = {"settle_time": "0 s"}


def test_it_gives_the_doses_of_the_loop_for_the_same_readings():
    scenario = make_scenario(limits=AT_ONCE, feed={"HCl": "4 mM"}, plant={"duration": "5 min", "dropouts": 0.05})
    ticks = []
    Simulation(scenario, "pid").run(ticks.append)
    controller = GuardedController(scenario.rig.with_law("pid"))
    doses = [controller.step(tick.senses.readings["probe"].value).base_ml_min for tick in ticks]
    assert doses == pytest.approx([tick.dose / ML_PER_MIN for tick in ticks])
    assert 0 < doses.count(0.0) < len(doses) / 2


def test_an_interlock_needs_only_a_name_and_dosing_waits_after_it(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text(RIG_TEXT.replace("[control]", '[control]\nlaw = "pid"') + "[interlocks.circulation]\n")
    controller = GuardedController.from_file(path)
    for opened in (("circulation",), "circulation"):
        assert controller.step(5.0, open_interlocks=opened) == Dose(0.0, 0.0)
        assert controller.blocked_by[0] == words("interlock-open", "circulation")
        assert [controller.step(5.0).base_ml_min > 0.0 for _ in range(31)] == [False] * 29 + [True] * 2


def test_a_pump_that_already_runs_is_not_stopped_for_the_default_wait():
    controller = GuardedController(make_rig(control={"law": "pid"}))
    assert controller.step(6.5, delivered=Dose(20.0, 0.0)).base_ml_min > 0.0


def test_what_was_delivered_counts_towards_the_daily_limit():
    rig = make_rig(control={"law": "pid"}, limits=AT_ONCE, pumps={"base": {"daily_limit": "10 mL"}})
    controller = GuardedController(rig)
    assert controller.step(5.0).base_ml_min > 0.0
    assert controller.step(5.0, delivered=Dose(600.0, 0.0)).base_ml_min == 0.0
    assert [(each.code, each.text) for each in controller.reasons if each.kind == "alarm"] == [
        ("daily-limit", *controller.alarms)
    ]


def test_a_dead_probe_latches_a_fault_until_reset():
    controller, noise = GuardedController(make_rig(control={"law": "pid"}, limits=AT_ONCE)), random.Random(0)
    doses = [controller.step(noise.gauss(5.0, 0.003)).base_ml_min for _ in range(3200)]
    assert (doses[-1], len(controller.faults)) == (0.0, 1)
    controller.reset()
    assert controller.step(5.0).base_ml_min > 0.0


def test_bad_input_is_refused_and_a_missing_reading_gives_no_dose():
    controller = GuardedController(make_rig(control={"law": "pid"}, limits=AT_ONCE))
    for bad in ({"setpoint": 15.0}, {"setpoint": math.nan}, {"delivered": Dose(math.inf, 0.0)}):
        with pytest.raises(InputError):
            controller.step(5.0, **bad)
    assert [controller.step(ph) for ph in (None, math.nan, math.inf, -1.0)] == [Dose(0.0, 0.0)] * 4
