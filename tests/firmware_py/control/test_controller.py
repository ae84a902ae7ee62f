import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phloop.firmware_py import Controller, Dose, InputError
from support import RIG_TEXT, make_rig

ACID = {"reagent": "HCl", "concentration": "0.2 M", "max_flow": "40 mL/min"}
LAWS = ["auto", "pid", "sae"]


def controller(law, **changes):
    return Controller(make_rig(**{"control": {"law": law}, "feed": {"NaHCO3": "2 mM"}} | changes))


def test_the_documented_call(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG_TEXT)
    under_test = Controller.from_file(str(tmp_path / "rig.toml"))
    _, dose = (under_test.step(6.42, setpoint=7.0) for _ in range(2))  # `auto` gives nothing at first
    assert dose.acid_ml_min == 0 < dose.base_ml_min <= 100


@pytest.mark.parametrize("law", LAWS)
@settings(max_examples=40)
@given(st.lists(st.tuples(st.none() | st.floats() | st.floats(0, 14), st.floats(0, 14)), max_size=60))
def test_any_readings_give_a_possible_dose(law, ticks):
    under_test = controller(law, pumps={"acid": ACID})
    for ph, setpoint in ticks:
        base, acid, _ = under_test.step(ph, setpoint)
        assert 0 <= base <= 100 + 1e-9
        assert 0 <= acid <= 40 + 1e-9
        assert base * acid == 0
        if ph is None or not -2 <= ph <= 16:
            assert base == acid == 0


def test_pid_follows_its_formula():
    tuning = {"gain": "10 mL/min", "reset_time": "20 s"}
    pid = controller("pid", laws={"pid": tuning})
    assert [pid.step(6.5).base_ml_min for _ in range(3)] == pytest.approx([5, 5.25, 5.5])


@pytest.mark.parametrize("law", ["pid", "sae"])
def test_doses_that_are_not_delivered_do_not_wind_up(law):
    cut = controller(law)
    doses = [cut.step(6.9, delivered=Dose(0, 0)).base_ml_min for _ in range(5000)]
    assert 0 < doses[-1] == pytest.approx(doses[2500], rel=1e-3)
    assert doses[-1] < 10


def test_doses_below_a_pumps_least_add_up():
    tuning = {"pid": {"gain": "10 mL/min", "reset_time": "1000 h"}}
    pid = controller("pid", laws=tuning, pumps={"base": {"min_dose": "0.5 mL"}})
    doses = [pid.step(6.6).base_ml_min for _ in range(800)]
    assert all(dose == 0 or dose >= 30 for dose in doses)
    assert sum(doses) / 800 == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("setpoint", [math.nan, -1, 15])
def test_an_impossible_setpoint_is_refused(setpoint):
    with pytest.raises(InputError, match="setpoint"):
        controller("pid").step(7, setpoint)


def test_a_state_of_another_law_or_version_is_refused():
    saved = json.loads(json.dumps(controller("auto").save()))
    with pytest.raises(InputError, match="saved by law 'auto'"):
        controller("pid").restore(saved)
    with pytest.raises(InputError, match="version"):
        controller("auto").restore(saved | {"version": 2})


def test_a_law_says_what_it_lacks():
    with pytest.raises(InputError, match="feed: is missing"):
        Controller(make_rig(control={"law": "sae"}))
