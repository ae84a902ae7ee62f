"""What the guard keeps over a restart, when it is written, and what a bad disk does."""

import errno
import os
import re
import threading
import time

import pytest
from support_guard import ACID, BROKEN, HALF
from support_record import dose, full_disk, reset_stored, start, stored, used, writes_of
from support_runtime import MAX_FLOW

from phloop.firmware_py.control.batch import Batch
from phloop.firmware_py.state import folder as storage
from phloop.firmware_py.state import guard_file, guard_record
from phloop.firmware_py.state.guard_record import GuardRecord
from phloop.inputs.errors import RunError
from phloop.inputs.units import DAY, HOUR
from support import words

pytestmark = pytest.mark.usefixtures("quick_disk")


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
    for mode in ("hold", "auto"):  # the first reset leaves the hold
        reset_stored(tmp_path)
        after = start(tmp_path)
        after.tick()
        assert (after.guard.mode, after.guard.faults, used(start(tmp_path))) == (mode, (), used(again))


def test_a_full_disk_lets_control_go_on_and_stops_the_next_start(tmp_path, monkeypatch):
    rig = start(tmp_path)
    dose(rig, 1)
    with monkeypatch.context() as patch:
        patch.setattr(guard_file, "write_json", full_disk)
        assert 0.0 not in dose(rig, 100)
    assert "No space" in rig.record.problem.text
    assert start(tmp_path).faults == ["record-unwritten"]
    dose(rig, 20)
    assert (rig.record.problem, start(tmp_path).guard.faults) == (None, ())


def test_a_disk_that_takes_nothing_refuses_the_start(tmp_path):
    with pytest.raises(RunError, match=re.escape(words("state-unsaved", detail=os.strerror(errno.ENOENT)))):
        start(tmp_path / "gone").record.open(0.0)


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


def test_an_operators_setpoint_keeps_to_the_hard_limits_and_yields_to_the_rig_file(tmp_path):
    record = start(tmp_path).record
    for chosen, kept in ((2.0, 3.0), (12.0, 11.0), (6.5, 6.5)):
        record.keep_setpoint(7.0, chosen)
        assert record.setpoint(7.0) == kept
    assert (record.setpoint(7.2), record.setpoint(7.0)) == (7.2, 7.0)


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


def test_the_first_dose_of_a_run_stores_its_reading(tmp_path):
    rig = start(tmp_path, pumps={})
    rig.record.open(rig.now)
    rig.tick(6.5, noise=0.0)
    rig.record.keep(rig.now, 30.0)
    assert stored(tmp_path)["ph"] == 6.5


def test_a_first_start_takes_the_rig_files_setpoint(tmp_path):
    assert start(tmp_path).record.setpoint(7.2) == 7.2


def test_a_correction_is_stored_at_once_and_counts_for_a_day(tmp_path):
    rig = start(tmp_path)
    rig.record.open(rig.now)
    rig.recount(0.25)
    rig.record.changed()
    rig.record.keep(rig.now, 30.0)
    ((left, litres),) = stored(tmp_path)["lots"]["base"]
    assert (DAY <= left <= DAY + HOUR, litres) == (True, 0.25)


def test_a_quiet_record_is_written_seldom_but_a_power_cut_forgets_little_of_the_time(tmp_path, monkeypatch):
    rig, writes = start(tmp_path), writes_of(monkeypatch)
    for minute in range(24 * 60):
        rig.record.keep(rig.now + 60.0 * minute, 30.0)
    assert 12 <= len(writes) <= 48


def test_a_failed_write_is_tried_again_and_does_not_stop_a_start_or_hide_at_the_end(tmp_path, monkeypatch):
    rig, tries = start(tmp_path), writes_of(monkeypatch)
    assert rig.record.problem is None
    with monkeypatch.context() as patch:
        patch.setattr(guard_file, "write_json", full_disk)
        rig.record.open(rig.now)
        for second in range(60):
            rig.record.keep(rig.now + second, 30.0)
        assert 2 <= len(tries) <= 30
        problem = rig.record.problem
        assert (problem.code, rig.record.close(rig.now, stopped=True)) == ("state-unsaved", problem.text)
    assert rig.record.close(rig.now, stopped=True) == ""
