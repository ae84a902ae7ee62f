"""What an owner does in a week: new fills, schedules and calibrations."""

import time

import pytest
from support_operator import STILL_TANK, Operator, exported, operate

from phloop.firmware_py.devices.calibration import ProbeCalibration, save_calibration
from phloop.firmware_py.operator import calibration_hold
from phloop.firmware_py.operator.report.contents import recorded_batches
from phloop.firmware_py.state.folder import lock
from phloop.inputs.errors import InputError
from phloop.inputs.toml import validate
from phloop.sim.emulators.i2c import ELECTRODE_SLOPE
from phloop.sim.plant.scenario import Event
from phloop.sim.runs.emulated_rig import open_emulated_rig
from support import make_scenario, merged, words

HOUR = 3600.0
HUNGRY = {"plant": {"start_ph": 6.0}, "control": {"period": "10 s"}, "pumps": {"base": {"daily_limit": "50 L"}}}
SLOW = {"control": {"period": "60 s"}}


@pytest.mark.parametrize("ends_early", [False, True])
def test_one_action_pauses_for_the_refill_and_then_begins_the_batch(tmp_path, ends_early):
    def script(rig):
        yield 1
        rig.ask("batch", name="week 1")
        yield 300
        status = rig.ask("batch", name=" week\n2 ", pause_s=900)
        given = rig.given_ml()
        assert (status["mode"], status["batch"], given > 0) == ("hold", {"name": "week 2", "age_s": None}, True)
        yield 600 if ends_early else 895
        assert rig.given_ml() == given
        if ends_early:
            assert rig.ask("reset")["batch"]["age_s"] == 0
        yield 300
        status = rig.ask()
        assert status["batch"]["age_s"] == pytest.approx(300, abs=20)
        assert given < rig.given_ml() == pytest.approx(status["pumps"]["base"]["used_ml"], rel=0.02)

    operate(tmp_path, script, **HUNGRY)
    first, second = recorded_batches(tmp_path)
    assert (first.name, first.end - first.start, second.name) == ("week 1", pytest.approx(300), "week 2")
    assert second.start - first.end == pytest.approx(600 if ends_early else 900, abs=11)


@pytest.mark.parametrize(("command", "alarms"), [("batch", 0), ("hold", 1)])
def test_a_fresh_fill_is_no_alarm_during_its_pause(tmp_path, command, alarms):
    def script(rig):
        yield 1
        rig.ask(command, pause_s=HOUR, seconds=HOUR)
        yield 120
        rig.emulator.schedule(validate(Event, {"at": "0 s", "add": {"HCl": "1.1 mol"}}))
        yield 0.8 * HOUR
        assert 4.0 < rig.emulator.true_ph() < 5.9
        assert len(rig.ask()["alarms"]) == alarms

    operate(tmp_path, script, plant={"start_ph": 7.02}, **SLOW)


@pytest.mark.parametrize("seconds", [10, 60])
def test_naming_the_batch_just_after_the_first_start_causes_no_overdose(tmp_path, seconds):
    def script(rig):
        yield seconds
        rig.ask("batch", name="week 1")
        for _ in range(90):
            yield 20
            assert rig.emulator.true_ph() > 5.6
        assert rig.emulator.true_ph() < 6.0

    acid = {"reagent": "H3PO4", "concentration": "5 %", "max_flow": "40 mL/min"}
    water = {"H3PO4": None, "NaHCO3": "1 mM", "KH2PO4": "1.5 mM"}
    rig = {"tank": {"dead_time": "2 min"}, "control": {"law": "auto", "setpoint": 5.8, "period": "6 s"}}
    plant = {"start_ph": 6.6, "dead_time": "1 min", "mixing_lag": "1 min"}
    scenario = make_scenario(
        **merged(STILL_TANK, rig | {"feed": water, "plant": plant}), pumps={"base": None, "acid": acid}
    )
    with open_emulated_rig(scenario, tmp_path, fast=True) as opened:
        Operator(*opened).follow(script)


def test_a_new_batch_lifts_no_stop_and_shortens_no_hold(tmp_path):
    def script(rig):
        yield 1
        rig.ask("hold", seconds=HOUR)
        assert rig.ask("batch", pause_s=60)["mode_left_s"] == pytest.approx(HOUR)
        rig.ask("off")
        assert rig.ask("batch")["mode"] == "off"
        for fields in ({"name": 5}, {"name": "x" * 81}, {"name": "\x1b[2J"}, {"pause_s": -1}, {"pause_s": 1e9}):
            with pytest.raises(InputError):
                rig.ask("batch", **fields)

    operate(tmp_path, script)
    assert len(recorded_batches(tmp_path)) == 1


def test_a_batch_that_is_named_between_runs_begins_with_the_next_and_outlasts_it(phloop, tmp_path):
    def script(rig):
        yield 600
        seen.append(rig.ask()["batch"])

    seen = []
    operate(tmp_path, script, **SLOW)
    assert phloop("batch", "--state", tmp_path, "--name", "LB", "--pause", "2min")[0] == 0
    operate(tmp_path, script, **SLOW)
    operate(tmp_path, script, **SLOW)
    assert seen == [None, *({"name": "LB", "age_s": pytest.approx(age, abs=61)} for age in (480, 1080))]
    assert [each.name for each in recorded_batches(tmp_path)] == ["LB"]


def test_a_chosen_setpoint_outlasts_a_restart_until_the_schedules_next(tmp_path):
    def script(rig):
        yield 1
        if not seen:
            rig.ask("setpoint", setpoint=6.8)
        seen.append(rig.ask()["setpoint"])
        yield 0.4 * HOUR
        seen.append(rig.ask()["setpoint"])

    seen = []
    for _ in range(4):
        operate(tmp_path, script, schedule=[{"after": "1 h", "setpoint": 6.5}], **SLOW)
    assert seen == [6.8, 6.8, 6.8, 6.8, 6.8, 6.5, 6.5, 6.5]


def test_the_status_gives_the_next_step_and_the_end_of_a_rest(tmp_path):
    def at(hours):
        return time.strftime("%H:%M:%S", time.gmtime(time.time() + hours * HOUR))

    def script(rig):
        yield 1
        schedule = rig.ask()["schedule"]
        assert schedule["next"] == {"in_s": pytest.approx(HOUR, abs=60), "setpoint": 6.5, "ramp_s": 0, "dosing": None}
        assert schedule["rest_left_s"] == pytest.approx(22 * HOUR, abs=60)

    entries = [{"at": at(-1), "dosing": False}, {"at": at(1), "setpoint": 6.5}, {"at": at(22), "dosing": True}]
    operate(tmp_path, script, schedule=entries, timezone="UTC", **SLOW)


def test_a_calibration_falls_due_as_advice_and_a_new_one_ends_that(tmp_path):
    def advice(rig):
        return [(each["kind"], each["code"], each["device"]) for each in rig.ask()["reasons"]]

    def script(rig):
        yield 1.9 * HOUR
        assert advice(rig) == []
        yield 0.4 * HOUR
        assert advice(rig) == [("advice", "calibration-due", "probe")]
        assert f"slope {100 * ELECTRODE_SLOPE:.1f} %" in rig.ask()["advice"][0]
        old = rig.emulator.calibrations.probes["probe"]
        save_calibration(tmp_path, "probe", ProbeCalibration(**vars(old) | {"at": rig.ask()["time"]}), emulated=True)
        rig.ask("reload-calibration")
        assert advice(rig) == []

    operate(tmp_path, script, probe={"calibrate_every": "2 h"}, **SLOW)


def test_a_calibration_reads_every_second_and_alarms_only_once_it_is_left(tmp_path):
    def script(rig):
        yield 1
        with lock(tmp_path / calibration_hold.LOCK):
            rig.ask("take-out", device="probe")
            moments = set()
            for _ in range(30):
                yield 1
                moments.add(rig.ask()["readings"]["probe"]["at"])
            assert len(moments) >= 29
            yield 900
            assert rig.ask()["alarms"] == ()
        yield 480
        assert words("out-of-tank") in rig.ask()["alarms"][0]

    operate(tmp_path, script, **SLOW)


def test_a_pumps_calibration_leaves_the_probe_in_the_tank(tmp_path):
    def script(rig):
        yield 1
        rig.ask("take-out", device="base")
        yield 200
        assert not rig.ask()["in_buffer"]
        assert not rig.ask("auto")["in_buffer"]
        yield 100

    operate(tmp_path, script, **SLOW)
    assert all(row["ph"] for row in exported(tmp_path))


def test_the_status_tells_of_the_test_dose_for_about_as_long_as_it_is_watched(tmp_path):
    def script(rig):
        for _ in range(400):
            yield 10
            waits.append(rig.ask()["test_dose_wait_s"])

    waits = []
    operate(tmp_path, script, **HUNGRY | {"control": {"law": "auto", "period": "10 s"}, "tank": {"dead_time": "2 min"}})
    watched = [wait for wait in waits if wait]
    assert (len(watched) > 12, waits[-1]) == (True, None)


def test_a_check_with_no_rig_file_says_that_it_was_of_the_demo(phloop, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    verdict = phloop("check", "--emulate", "--fast", "--quick")[1].splitlines()[-1]
    assert ("the built-in rig demo" in verdict, "Ready" in verdict) == (True, False)
