"""What guard.json holds, in this format and in earlier ones, and what a start makes of it."""

import time
import uuid
from pathlib import Path

import pytest
from support_record import dose, full_disk, start, stored, used

from phloop.firmware_py.control.batch import Batch
from phloop.firmware_py.guard.modes import CALIBRATION
from phloop.firmware_py.guard.usage import Usage
from phloop.firmware_py.state import folder as storage
from phloop.firmware_py.state import guard_file
from phloop.inputs.errors import RunError
from support import codes

pytestmark = pytest.mark.usefixtures("quick_disk")


@pytest.mark.parametrize(
    ("boot", "uptime", "forgotten"),
    [("a", 5e5 + 8e4, False), ("a", 5e5 + 9e4, True), ("b", 60, False), ("b", 9e4, True)],
)
def test_only_time_that_surely_passed_frees_the_budget(tmp_path, monkeypatch, boot, uptime, forgotten):
    monkeypatch.setattr(guard_file, "boot", lambda: ("a", 5e5))
    rig = start(tmp_path)
    dose(rig, 10)
    rig.record.close(rig.now, stopped=True)
    monkeypatch.setattr(guard_file, "boot", lambda: (boot, uptime))
    assert (used(start(tmp_path)) == 0.0) == forgotten


def test_a_lost_record_is_a_fault(tmp_path):
    storage.write_json(tmp_path / storage.RIG_COPY, 1, {})
    assert start(tmp_path).faults == ["record-missing"]


def test_a_corrupt_record_is_a_fault_that_names_it(tmp_path):
    (tmp_path / storage.GUARD).write_text("{")
    assert start(tmp_path).why == ["record-corrupt"]
    assert str(next(tmp_path.glob("*corrupt*"))) in start(tmp_path).guard.faults[0].text


def test_the_boot_is_named_and_timed_by_the_kernel(monkeypatch):
    name, uptime = guard_file.boot()
    assert (str(uuid.UUID(name)), uptime) == (name, pytest.approx(time.monotonic(), abs=60))
    monkeypatch.setattr(guard_file, "Path", lambda _: Path("/nowhere"))
    assert guard_file.boot() == ("", 0.0)


@pytest.mark.parametrize(("boot", "uptime", "passed"), [("a", 650.0, 150.0), ("a", 400.0, 0.0), ("b", 50.0, 50.0)])
def test_everything_comes_back_with_the_time_that_surely_passed(tmp_path, monkeypatch, boot, uptime, passed):
    monkeypatch.setattr(guard_file, "boot", lambda: ("a", 500.0))
    before = guard_file.Stored(setpoints=[7.0, 6.5], unchanged=3.0, ph=6.25, usage={"gone": Usage()})
    before.usage["gone"].charge(10.0, 2.0)
    before.batch = Batch(-70.0, 1.8e9)
    before.modes.hold(30.0, 900.0)
    before.modes.out_of_tank = frozenset({"acid"})
    guard_file.write(tmp_path, guard_file.snapshot(before, 30.0, {"gone": 0.5}))
    storage.set_off(tmp_path, True)
    monkeypatch.setattr(guard_file, "boot", lambda: (boot, uptime))
    after = guard_file.load(tmp_path, 7000.0)
    assert (after.batch, after.running, after.usage["gone"].drawn) == (Batch(6900.0 - passed, 1.8e9), False, 2.5)
    assert (after.setpoints, after.unchanged, after.ph) == ([7.0, 6.5], 3.0, 6.25)
    assert (after.modes.off, after.modes.hold_until, after.modes.out_of_tank) == (True, 7900.0 - passed, {"acid"})
    left = before.usage["gone"].lots[0].forgotten_at - 30.0
    assert (after.usage["gone"].used, after.usage["gone"].lots[0].forgotten_at) == (2.5, 7000.0 + left - passed)


def test_a_record_of_the_first_format_and_one_with_no_reading_are_read(tmp_path):
    record = {"boot": "", "uptime": 0.0, "hold": 0.0, "setpoints": [], "lots": {}, "reserves": {}, "faults": []}
    storage.write_json(tmp_path / storage.GUARD, 1, record)
    with guard_file.edited(tmp_path) as loaded:
        assert (loaded.measured, loaded.modes.at(0.0), loaded.ph != loaded.ph) == ({}, ("auto", ()), True)
    assert (stored(tmp_path)["ph"], stored(tmp_path)["hold"]) == (None, 0.0)


@pytest.mark.parametrize(("reserves", "crashed"), [({}, False), ({"base": 0.5}, True)])
def test_in_the_first_format_a_reserve_tells_of_a_crash(tmp_path, reserves, crashed):
    record = {"boot": "", "uptime": 0.0, "hold": 0.0, "setpoints": [], "lots": {"base": []}, "faults": []}
    storage.write_json(tmp_path / storage.GUARD, 1, record | {"reserves": reserves})
    loaded = guard_file.load(tmp_path, 0.0)
    assert (loaded.running, loaded.usage["base"].drawn) == (crashed, 0.5 * crashed)


def test_the_names_that_an_earlier_release_left_on_the_disk_are_understood(tmp_path):
    record = {"boot": "", "uptime": 0.0, "hold": 0.0, "setpoints": [], "lots": {}, "reserves": {}, "faults": []}
    storage.write_json(tmp_path / storage.GUARD, 2, record | {"out_of_tank": ["calibration"]})
    (tmp_path / "unrecorded").touch()
    modes = guard_file.load(tmp_path, 0.0).modes
    assert codes(modes.faults) == ["record-unwritten"]
    assert modes.out_of_tank == {CALIBRATION}


@pytest.mark.parametrize(
    ("sentence", "key", "detail"),
    [
        (
            "dosing acid for 15 min had no effect; check the bottle, tube, pump and probe",
            ("no-effect", "acid"),
            "15 min",
        ),
        ("no trusted pH reading for 2 h; check the probe", ("probe-timeout", "probe"), "2 h"),
        ("guard.json is missing, so the reagent used is unknown", ("record-missing", None), ""),
        ("guard.json is corrupt; a copy is kept as a, b, so the reagent used", ("record-corrupt", None), "a, b"),
        ("the disk could not be written in the last run, so the reagent", ("record-unwritten", None), ""),
        ("a {curious} fault", ("earlier-fault", None), "a {curious} fault"),
    ],
)
def test_a_fault_that_was_stored_as_a_sentence_still_latches_and_has_its_remedy(tmp_path, sentence, key, detail):
    record = {"boot": "", "uptime": 0.0, "hold": 0.0, "setpoints": [], "lots": {}, "reserves": {}}
    storage.write_json(tmp_path / storage.GUARD, 2, record | {"faults": [sentence]})
    for _ in range(2):  # the second time it has been written anew
        rig = start(tmp_path)
        rig.record.open(rig.now)
        (fault,) = rig.guard.faults
        assert (rig.tick(), fault.key, bool(fault.remedy), detail in fault.text) == (0.0, key, True, True)


def test_a_record_of_a_newer_format_refuses_the_start(tmp_path):
    storage.write_json(tmp_path / storage.GUARD, guard_file.VERSION + 1, {})
    with pytest.raises(RunError, match="from a newer phloop"):
        start(tmp_path)


def test_a_failure_is_told_by_its_own_cause_even_if_no_marker_can_be_left(tmp_path, monkeypatch):
    monkeypatch.setattr(guard_file, "write_json", full_disk)
    with pytest.raises(OSError, match="No space"):
        guard_file.write(tmp_path / "gone", {})
