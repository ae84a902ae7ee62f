"""What is approved is what comes out of the pump, and every count of it agrees."""

import json
from datetime import datetime

import pytest
from support_devices import ACID, PUMPS
from support_operator import exported, logged, operate

from phloop.firmware_py.devices.calibration import PumpCalibration, calibration_history, save_calibration
from phloop.inputs.errors import InputError
from phloop.inputs.units import ML_PER_MIN
from support import RIG_TEXT

LOW = {"start_ph": 6.0}  # and too well buffered to move, so the law runs the pump flat out
FLAT_OUT = {"plant": LOW, "laws": {"pid": {"gain": "10 L/min"}}}


def wait(seconds):
    def script(_):
        yield seconds

    return script


@pytest.mark.parametrize("period", ["0.5 s", "20 s"])
@pytest.mark.parametrize("pump", ["relay", "gpio-pwm", "ezo-pmp"])
def test_a_dose_by_hand_is_exact_and_starts_at_once(tmp_path, pump, period):
    def script(rig):
        yield 3.2
        rig.ask("manual", pump="base", flow_ml_min=20, seconds=4)
        yield 0.1
        assert rig.given_ml() > 0.0
        yield 4.2
        assert (rig.level(), rig.ask()["mode"]) == (0.0, "auto")
        assert rig.ask()["pumps"]["base"]["used_ml"] == pytest.approx(rig.given_ml(), abs=0.01)
        yield 45.0

    rig = operate(tmp_path, script, pumps={"base": PUMPS[pump]}, control={"period": period})
    assert rig.total_ml["base"] == pytest.approx(20 * 4 / 60, abs=0.011)


def test_the_exported_rows_add_up_to_what_was_pumped(tmp_path):
    def script(rig):
        rig.ask("hold", seconds=3600)
        yield 13.0
        rig.ask("manual", pump="base", flow_ml_min=20, seconds=2)
        yield 16.0
        rig.ask("manual", pump="acid", flow_ml_min=30, seconds=2)  # across a tick
        yield 30.0

    operate(tmp_path, script, pumps={"acid": ACID}, control={"period": "10 s"}, plant={"start_ph": 7.0, "noise": 0.0})
    rows = exported(tmp_path)
    times = [datetime.fromisoformat(row["time"]).timestamp() for row in rows]
    assert [later - times[0] for later in times] == pytest.approx(range(0, 60, 10), abs=0.01)
    for pump, millilitres in (("base", 20 * 2 / 60), ("acid", 30 * 2 / 60)):
        assert sum(float(row[f"{pump}_ml_min"]) for row in rows) * 10 / 60 == pytest.approx(millilitres, abs=1e-3)


def test_a_calibration_is_not_used_for_a_pump_that_is_described_anew(tmp_path):
    old = PumpCalibration(((1.0, 20 * ML_PER_MIN),), 20 * ML_PER_MIN)
    save_calibration(tmp_path, "base", old, emulated=True)
    pump = {"max_flow": "120 mL/min", "daily_limit": "5 mL"}
    rig = operate(tmp_path, wait(120.0), pumps={"base": pump}, **FLAT_OUT)
    assert 4.9 < rig.total_ml["base"] <= 5.0 + 1e-6
    assert ("calibration-outdated", "base") in [alarm.key for alarm in rig.runner.guard.alarms]
    assert calibration_history(tmp_path, "base", emulated=True) == [old]


def test_a_pump_that_is_left_out_for_a_run_keeps_its_count(tmp_path):
    def dose(rig):
        rig.ask("manual", pump="acid", flow_ml_min=60, seconds=5)
        yield 10.0

    def look(rig):
        assert rig.ask()["pumps"]["acid"]["used_ml"] >= 5.0 - 1e-6
        yield 0.0

    both = {"pumps": {"acid": ACID}, "laws": {"pid": {"gain": "1e-9 L/h"}}}
    operate(tmp_path, dose, **both)
    operate(tmp_path, wait(5.0))
    operate(tmp_path, look, **both)


@pytest.mark.parametrize(("seconds", "most_ml"), [(30.0, 50.0 + 1.2), (71.0, 120.0)])
def test_a_power_cut_charges_an_idle_pump_little_and_never_above_its_limit(tmp_path, seconds, most_ml):
    def script(rig):
        rig.ask("manual", pump="base", seconds=seconds)
        yield seconds + 10.0
        stored.append((tmp_path / "guard.json").read_bytes())

    def look(rig):
        assert given - 1e-6 <= rig.ask()["pumps"]["base"]["used_ml"] <= most_ml + 1e-6
        yield 0.0

    stored, pumps = [], {"base": {"daily_limit": "120 mL"}}
    given = operate(tmp_path, script, pumps=pumps).total_ml["base"]
    (tmp_path / "guard.json").write_bytes(stored[0])  # as the disk was when the power went
    operate(tmp_path, look, pumps=pumps)
    assert given == pytest.approx(seconds * 100 / 60)


def test_the_count_of_a_pump_that_lost_its_link_can_be_corrected(tmp_path):
    def script(rig):
        yield 6.0
        rig.emulator.break_device("base", "unplugged")
        yield 300.0
        rig.emulator.mend("base")
        yield 5.0
        assert (rig.level(), rig.ask()["pumps"]["base"]["used_ml"] > 500.0) == (0.0, True)
        for bad in ({"pump": "bass", "ml": 1}, {"pump": "base", "ml": -1}):
            with pytest.raises(InputError):
                rig.ask("recount", **bad)
        assert rig.ask("recount", pump="base", ml=10)["pumps"]["base"]["used_ml"] == pytest.approx(10.0)
        yield 1.5
        assert rig.level() == 1.0

    operate(tmp_path, script, pumps={"base": PUMPS["mcp4725"] | {"daily_limit": "100 mL"}}, **FLAT_OUT)
    assert [text for text in logged(tmp_path, "command") if "corrected from 5" in text and "to 10 mL" in text]


def test_a_limit_spent_on_priming_says_when_it_frees_and_how_to_correct_it(phloop, tmp_path):
    (rig := tmp_path / "rig.toml").write_text(RIG_TEXT + 'daily_limit = "50 mL"\n')
    prime = ("prime", rig, "--emulate", "--fast", "--state", tmp_path / "state", "--duration", "10s", "--json")
    for _ in range(3):
        assert json.loads(phloop(*prime)[1])["pumped_ml"] == pytest.approx(100 / 6)
    status, _, error = phloop(*prime)
    assert (status, "frees within 25 h" in error, "phloop recount" in error) == (2, True, True)
    assert phloop("recount", "acid", "--state", tmp_path / "state", "--used", "0mL")[0] == 2
    assert phloop("recount", "base", "--state", tmp_path / "state", "--used", "0mL")[0] == 0
    assert phloop(*prime)[0] == 0


def test_the_law_is_told_of_a_dose_by_hand_but_not_of_priming(tmp_path):
    def script(rig):
        for prime in (False, True):
            rig.ask("manual", pump="base", seconds=1, prime=prime)
            yield 5.5
            told.append(rig.runner.tick.delivered * 5.0 * 1e3)
            yield 4.5

    told = []
    operate(tmp_path, script, control={"period": "5 s"})
    assert told == [pytest.approx(100 / 60), 0.0]
