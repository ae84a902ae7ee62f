import errno
import math
import threading
import time
import uuid
from pathlib import Path

import pytest
from support_guard import ACID, BROKEN, HALF, Guarded
from support_runtime import MAX_FLOW

from phloop.cli.reset import _reset_stored as reset_stored
from phloop.firmware_py.control.batch import Batch
from phloop.firmware_py.guard.modes import CALIBRATION
from phloop.firmware_py.guard.usage import Usage
from phloop.firmware_py.state import folder as storage
from phloop.firmware_py.state import guard_file, guard_record
from phloop.firmware_py.state.guard_record import GuardRecord
from phloop.inputs.errors import RunError
from support import codes


@pytest.fixture(autouse=True)
def quick_disk(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)


def start(folder, limit="1 L", **changes):
    rig = Guarded(1000.0, **{"pumps": {"base": {"daily_limit": limit}}} | changes)
    rig.record = GuardRecord(folder, rig.guard, rig.now)
    return rig


def dose(rig, ticks, patience=30.0):
    doses = []
    for _ in range(ticks):
        rig.record.keep(rig.now, patience)
        doses.append(rig.tick(7.0, MAX_FLOW / 2))
    return doses


def used(rig):
    return rig.guard.pumps["base"].used


def test_a_crash_at_any_tick_refunds_nothing_and_costs_little(tmp_path):
    rig = start(tmp_path)
    for _ in range(60):
        assert dose(rig, 1) == [MAX_FLOW / 2]
        given = rig.pumped["base"] + MAX_FLOW / 2  # the last dose runs for a second period
        assert given <= used(start(tmp_path)) <= given + 0.02 + 10 * MAX_FLOW


def test_a_clean_stop_returns_the_reserve_and_keeps_the_rest(tmp_path):
    rig = start(tmp_path)
    dose(rig, 10)
    rig.tick(dose=0.0)
    rig.guard.hold(rig.now, 1000.0)
    rig.guard.latch(BROKEN)
    rig.record.keep_setpoint(7.0, 6.5)
    rig.record.close(rig.now, stopped=True)
    again = start(tmp_path)
    GuardRecord(tmp_path, again.guard, again.now)  # loading twice counts once
    assert used(again) == pytest.approx(5 * MAX_FLOW)
    assert (again.guard.faults, again.guard.modes.hold_until) == ((BROKEN,), pytest.approx(2000.0, abs=60))
    assert (again.record.setpoint(7.0), again.record.setpoint(7.2)) == (6.5, 7.2)
    assert [reset_stored(tmp_path) for _ in range(2)] == [True, False]  # the first leaves the hold
    assert (start(tmp_path).guard.faults, used(start(tmp_path))) == ((), used(again))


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


def test_a_hung_disk_stops_dosing_at_the_reserve_but_not_the_loop(tmp_path, monkeypatch):
    rig, released = start(tmp_path), threading.Event()
    dose(rig, 1)
    monkeypatch.setattr(guard_file, "write_json", lambda *_: released.wait())
    try:
        assert dose(rig, 300, patience=0.0)[-1] == 0.0
        assert rig.why == ["waiting-for-disk"]
        rig.record.keep(rig.now, 0.01)  # nor does a command wait for ever
        assert rig.pumped["base"] <= used(start(tmp_path))
    finally:
        released.set()


def test_a_full_disk_lets_control_go_on_and_stops_the_next_start(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    rig = start(tmp_path)
    dose(rig, 1)
    with monkeypatch.context() as patch:
        patch.setattr(guard_file, "write_json", full)
        assert 0.0 not in dose(rig, 100)
    assert "No space" in rig.record.problem.text
    assert start(tmp_path).faults == ["record-unwritten"]
    dose(rig, 20)
    assert (rig.record.problem, start(tmp_path).guard.faults) == (None, ())


def test_a_disk_that_takes_nothing_refuses_the_start(tmp_path):
    with pytest.raises(RunError, match="cannot be saved"):
        start(tmp_path / "gone").record.open(0.0)


def test_a_lost_record_is_a_fault(tmp_path):
    storage.write_json(tmp_path / storage.RIG_COPY, 1, {})
    assert start(tmp_path).faults == ["record-missing"]


def dose_over_restarts(folder, clean, limits, ph, noise, ticks=7):
    doses = []
    for _ in range(32):
        rig = start(folder, "100 L", limits=limits, tank={"flow": None, "volume": "1000 L"})
        rig.record.open(rig.now)
        for _ in range(ticks):
            doses.append(rig.tick(ph, noise=noise))
            rig.record.keep(rig.now, 30.0)
        if clean:
            rig.record.close(rig.now, stopped=True)
    return rig, doses


@pytest.mark.parametrize("clean", [False, True])
def test_restarts_do_not_prolong_dosing_on_a_frozen_reading(tmp_path, clean):
    rig, doses = dose_over_restarts(tmp_path, clean, {"frozen_time": "100 s"}, 7.0, 0.0)
    assert rig.why == ["frozen"] or not clean  # each crash counts against the unanswered dose too
    assert (99 if clean else 1) <= len(doses) - doses.count(0.0) <= 100
    reset_stored(tmp_path)
    ticks = 7 if clean else 100  # the crashes have earned a wait for an answer, which no reset ends
    assert any(dose_over_restarts(tmp_path, clean, {"frozen_time": "100 s"}, 7.0, 0.0, ticks)[1])


@pytest.mark.parametrize("clean", [False, True])
@pytest.mark.parametrize("ticks", [3, 200])
def test_restarts_renew_none_of_the_unanswered_dose_and_a_reset_of_its_fault_does(tmp_path, clean, ticks):
    limits = {"unanswered_base": "20 mL", "response_time": "100 s"}
    rig, doses = dose_over_restarts(tmp_path, clean, limits, 5.0, 0.003, ticks)
    assert 0.005 < sum(doses) <= 0.020 + HALF
    assert rig.faults == ["no-effect"] * (ticks == 200)
    reset_stored(tmp_path)
    assert any(dose_over_restarts(tmp_path, clean, limits, 5.0, 0.003, 1)[1]) == (ticks == 200)


def test_timers_that_start_and_clear_often_cost_no_writes(tmp_path, monkeypatch):
    rig, writes = start(tmp_path, "1000 L"), []
    monkeypatch.setattr(guard_file, "write_json", lambda *_: writes.append(rig.now))
    for second in range(3000):
        rig.tick(6.9 if second % 20 < 10 else 6.7, MAX_FLOW / 1000)
        rig.record.keep(rig.now, 30.0)
    assert len(writes) < 10  # the reserve's own; the timers started over a hundred times


def test_a_hold_given_during_another_write_is_stored_at_once(tmp_path, monkeypatch):
    rig = start(tmp_path)
    monkeypatch.setattr(guard_file, "write_json", lambda *words: (time.sleep(0.05), storage.write_json(*words)))
    rig.record.keep(rig.now)
    rig.guard.hold(rig.now, 1000.0)
    rig.record.keep(rig.now, 30.0)
    assert start(tmp_path).guard.mode == "hold"


def stored(folder):
    return storage.read_json(folder / storage.GUARD, guard_file.VERSION)


def writes_of(monkeypatch):
    writes, write = [], guard_file.write
    monkeypatch.setattr(guard_file, "write", lambda folder, content: (writes.append(content), write(folder, content)))
    return writes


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
    assert (after.usage["gone"].used, after.usage["gone"].lots[0].forgotten_at) == (2.5, 7000.0 + 87280.0 - passed)


def test_a_record_of_the_first_format_and_one_with_no_reading_are_read(tmp_path):
    record = {"boot": "", "uptime": 0.0, "hold": 0.0, "setpoints": [], "lots": {}, "reserves": {}, "faults": []}
    storage.write_json(tmp_path / storage.GUARD, 1, record)
    with guard_file.edited(tmp_path) as loaded:
        assert (loaded.measured, loaded.modes.at(0.0), loaded.ph != loaded.ph) == ({}, ("auto", ()), True)
    assert (stored(tmp_path)["ph"], stored(tmp_path)["hold"]) == (None, 0.0)


def test_a_corrupt_record_is_a_fault_that_names_it(tmp_path):
    (tmp_path / storage.GUARD).write_text("{")
    assert start(tmp_path).why == ["record-corrupt"]
    assert str(next(tmp_path.glob("*corrupt*"))) in start(tmp_path).guard.faults[0].text


def test_an_operators_setpoint_keeps_to_the_hard_limits_and_yields_to_the_rig_file(tmp_path):
    record = start(tmp_path).record
    for chosen, used in ((2.0, 3.0), (12.0, 11.0), (6.5, 6.5)):
        record.keep_setpoint(7.0, chosen)
        assert record.setpoint(7.0) == used
    assert (record.setpoint(7.2), record.setpoint(7.0)) == (7.2, 7.0)


@pytest.mark.parametrize(
    ("pump", "resting_ml", "working_ml"),
    [
        ({"daily_limit": "10 L"}, 3.75, 2.5 * 3.75),  # 2.25 s at full flow
        ({"daily_limit": "100 mL"}, 1.0, 2.5 * 1.875),  # 1 % of the limit; 2.25 s at the flow that is wanted
        ({"daily_limit": "100 mL", "min_dose": "1.5 mL"}, 3.0, 2.5 * 3.0),
        ({"daily_limit": "3 mL"}, 0.03, 3.0),
    ],
)
def test_the_size_of_the_reserve(tmp_path, pump, resting_ml, working_ml):
    rig = start(tmp_path, pumps={"base": pump})
    assert rig.tick(7.0, 0.0) == rig.guard.pumps["base"].covered == 0.0
    rig.record.open(rig.now)
    assert 1e3 * stored(tmp_path)["reserves"]["base"] == pytest.approx(resting_ml)
    rig.tick(7.0)
    rig.record.keep(rig.now, 30.0)
    assert 1e3 * stored(tmp_path)["reserves"]["base"] == pytest.approx(working_ml)


def test_the_reserve_grows_with_use_and_is_renewed_when_half_is_gone(tmp_path, monkeypatch):
    rig, writes = start(tmp_path), writes_of(monkeypatch)
    dose(rig, 200)
    full = 2.5 * 3.75e-3 + 0.02
    assert writes[-1]["reserves"]["base"] == pytest.approx(full)
    given = [sum(litres for _, litres in write["lots"]["base"]) for write in writes[-2:]]
    assert given[1] - given[0] == pytest.approx(full / 2, abs=MAX_FLOW / 2)


def test_a_pump_at_rest_gives_its_reserve_back_but_not_again_and_again(tmp_path):
    def reserve_after_a_dose(idle_ticks):
        dose(rig, 3)
        reserves = []
        for _ in range(idle_ticks):
            rig.tick(7.0, 0.0)
            rig.record.keep(rig.now - 1.0, 30.0)
            reserves.append(stored(tmp_path)["reserves"]["base"] == pytest.approx(3.75e-3))
        return reserves.index(True)

    rig = start(tmp_path)
    assert (reserve_after_a_dose(10), reserve_after_a_dose(700)) == (2, 600 - 10 - 1)
    assert rig.guard.pumps["base"].covered == pytest.approx(rig.pumped["base"] + 3.75e-3)
    reserve_after_a_dose(700)
    dose(rig, 3)
    rig.guard.switch_off()
    dose(rig, 4)
    assert stored(tmp_path)["reserves"]["base"] == pytest.approx(3.75e-3)


def test_a_reserve_always_covers_the_order_that_is_running(tmp_path):
    rig = start(tmp_path)
    dose(rig, 5)
    rig.recount(1.0)
    rig.record.changed()
    rig.record.keep(rig.now, 30.0)
    assert used(start(tmp_path)) == pytest.approx(1.0 + MAX_FLOW)
    rig.record.close(rig.now, stopped=False)
    assert used(start(tmp_path)) == pytest.approx(1.0 + MAX_FLOW)


def test_a_correction_is_stored_at_once_and_a_quiet_record_hourly(tmp_path, monkeypatch):
    rig, writes = start(tmp_path), writes_of(monkeypatch)
    for seconds, count in ((0.0, 1), (3599.0, 1), (3600.0, 2)):
        rig.record.keep(rig.now + seconds, 30.0)
        assert len(writes) == count
    rig.now += 3600.0
    rig.recount(0.25)
    rig.record.changed()
    rig.record.keep(rig.now, 30.0)
    assert writes[-1]["lots"]["base"] == [[87300.0, 0.25]]


def test_a_failed_write_is_tried_again_and_does_not_stop_a_start_or_hide_at_the_end(tmp_path, monkeypatch):
    def full(*_):
        tries.append(True)
        raise OSError(errno.ENOSPC, "No space left on device")

    rig, tries = start(tmp_path), []
    assert rig.record.problem is None
    with monkeypatch.context() as patch:
        patch.setattr(guard_file, "write_json", full)
        rig.record.open(rig.now)
        for seconds, count in ((9.0, 1), (10.0, 2)):
            rig.record.keep(rig.now + seconds, 30.0)
            assert len(tries) == count
        problem = rig.record.problem
        assert (problem.code, rig.record.close(rig.now, stopped=True)) == ("state-unsaved", problem.text)
    assert rig.record.close(rig.now, stopped=True) == ""


def test_a_pump_with_no_limit_needs_no_reserve(tmp_path):
    rig = start(tmp_path, pumps={})
    assert rig.tick(7.0) == MAX_FLOW / 2


@pytest.mark.parametrize(("reserves", "crashed"), [({}, False), ({"base": 0.5}, True)])
def test_in_the_first_format_a_reserve_tells_of_a_crash(tmp_path, reserves, crashed):
    record = {"boot": "", "uptime": 0.0, "hold": 0.0, "setpoints": [], "lots": {"base": []}, "faults": []}
    storage.write_json(tmp_path / storage.GUARD, 1, record | {"reserves": reserves})
    loaded = guard_file.load(tmp_path, 0.0)
    assert (loaded.running, loaded.usage["base"].drawn) == (crashed, 0.5 * crashed)


def test_a_start_knows_whether_the_last_run_ended_cleanly_and_keeps_its_batch_and_bottle(tmp_path):
    changes = {"schedule": [{"after": "1 h", "setpoint": 6.5}], "pumps": {"base": {"bottle": "1 L"}, "acid": ACID}}
    rig = start(tmp_path, **changes)
    assert (rig.record.crashed, rig.record.batch) == (False, Batch(1000.0))
    rig.record.open(rig.now)
    rig.record.batch.began_wall = 1.8e9
    rig.record.keep(rig.now + 100.0, 30.0)
    again = start(tmp_path, **changes).record
    assert (again.crashed, again.batch) == (True, Batch(pytest.approx(900.0, abs=60), 1.8e9))
    rig.guard.count(rig.now, {"base": 0.25, "acid": 0.25})
    rig.record.close(rig.now, stopped=True)
    assert stored(tmp_path)["drawn"] == {"base": 0.25, "acid": 0.0}
    again = start(tmp_path, schedule=[{"at": "8:00", "setpoint": 6.5}]).record
    again.close(1000.0, stopped=True)
    assert (again.crashed, stored(tmp_path)["batch"]) == (False, None)


def test_a_write_is_waited_for_only_as_long_as_was_asked(tmp_path, monkeypatch):
    rig, released, waits = start(tmp_path), threading.Event(), []
    monkeypatch.setattr(guard_file, "write_json", lambda *_: released.wait())
    monkeypatch.setattr(guard_record, "wait", lambda _, seconds: waits.append(seconds))
    try:
        rig.record.keep(rig.now, 0.25)
        rig.record.keep(rig.now)
        rig.record.keep(rig.now, 0.5)
    finally:
        released.set()
    assert waits == [0.25, 0.5]


def test_a_failure_is_told_by_its_own_cause_even_if_no_marker_can_be_left(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(guard_file, "write_json", full)
    with pytest.raises(OSError, match="No space"):
        guard_file.write(tmp_path / "gone", {})


def test_a_smaller_reserve_holds_before_it_is_written_but_not_on_a_disk_that_has_failed(tmp_path, monkeypatch):
    def broken(*_):
        released.wait()
        raise ValueError("odd")

    rig, released = start(tmp_path), threading.Event()
    dose(rig, 50)
    rig.run(4, 7.0, 0.0)
    monkeypatch.setattr(guard_file, "write_json", broken)
    try:
        rig.record.keep(rig.now)
        assert rig.guard.pumps["base"].covered == pytest.approx(rig.pumped["base"] + 3.75e-3)
    finally:
        released.set()
    rig.record.keep(rig.now, 30.0)
    assert rig.record.problem.detail == "odd"
    rig.record.keep(rig.now + 10.0)
    assert rig.guard.pumps["base"].covered == math.inf


def test_the_reserve_follows_the_period_and_the_limit(tmp_path):
    rig = start(tmp_path, "2 L", control={"period": "4 s"})
    dose(rig, 60)
    assert stored(tmp_path)["reserves"]["base"] == pytest.approx(2.5 * 8.25 * MAX_FLOW + 0.04)


def test_the_first_dose_of_a_run_stores_its_reading(tmp_path):
    rig = start(tmp_path, pumps={})
    rig.record.open(rig.now)
    rig.tick(6.5, noise=0.0)
    rig.record.keep(rig.now, 30.0)
    assert stored(tmp_path)["ph"] == 6.5


def test_a_pump_with_none_of_its_limit_left_costs_no_writes(tmp_path, monkeypatch):
    rig, writes = start(tmp_path), writes_of(monkeypatch)
    rig.recount(1.0)
    assert (dose(rig, 5), len(writes)) == ([0.0] * 5, 1)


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


def test_a_first_start_takes_the_rig_files_setpoint(tmp_path):
    assert start(tmp_path).record.setpoint(7.2) == 7.2


def test_a_record_of_a_newer_format_refuses_the_start(tmp_path):
    storage.write_json(tmp_path / storage.GUARD, guard_file.VERSION + 1, {})
    with pytest.raises(RunError, match="from a newer phloop"):
        start(tmp_path)
