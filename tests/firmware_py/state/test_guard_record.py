import errno
import threading
import time

import pytest
from support_guard import Guarded
from support_runtime import MAX_FLOW

from phloop.cli.reset import _reset_stored as reset_stored
from phloop.firmware_py.state import folder as storage
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.guard_record import GuardRecord
from phloop.inputs.errors import RunError


def start(folder, limit="1 L", **changes):
    rig = Guarded(pumps={"base": {"daily_limit": limit}}, **changes)
    rig.record = GuardRecord(folder, rig.guard, rig.now)
    return rig


def dose(rig, ticks, patience=30.0):
    doses = []
    for _ in range(ticks):
        rig.record.keep(rig.now, patience)
        doses.append(rig.tick(7.0, MAX_FLOW / 2))
    return doses


def used(rig):
    return rig.guard.pumps["base"].daily.usage.litres


def test_a_crash_at_any_tick_refunds_nothing_and_costs_little(tmp_path):
    rig = start(tmp_path)
    for _ in range(300):
        assert dose(rig, 1) == [MAX_FLOW / 2]
        given = rig.pumped["base"] + MAX_FLOW / 2  # the last dose runs for a second period
        assert given <= used(start(tmp_path)) <= given + 0.02 + 10 * MAX_FLOW


def test_a_clean_stop_returns_the_reserve_and_keeps_the_rest(tmp_path):
    rig = start(tmp_path)
    dose(rig, 10)
    rig.tick(dose=0.0)
    rig.guard.modes.hold(rig.now, 1000.0)
    rig.guard.modes.latch("empty bottle")
    rig.record.keep_setpoint(7.0, 6.5)
    rig.record.close(rig.now, stopped=True)
    again = start(tmp_path)
    GuardRecord(tmp_path, again.guard, 0.0)  # loading twice counts once
    assert used(again) == pytest.approx(5 * MAX_FLOW)
    assert (again.guard.faults, again.guard.modes.hold_until) == (("empty bottle",), pytest.approx(1000.0, abs=60))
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
        assert "disk" in rig.why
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
    assert "No space" in rig.record.problem
    assert "could not be written" in start(tmp_path).guard.faults[0]
    dose(rig, 20)
    assert (rig.record.problem, start(tmp_path).guard.faults) == ("", ())


def test_a_disk_that_takes_nothing_refuses_the_start(tmp_path):
    with pytest.raises(RunError, match="cannot be saved"):
        start(tmp_path / "gone").record.open(0.0)


def test_a_lost_record_is_a_fault(tmp_path):
    storage.write_json(tmp_path / storage.RIG_COPY, 1, {})
    assert "missing" in start(tmp_path).guard.faults[0]


@pytest.mark.parametrize("clean", [False, True])
@pytest.mark.parametrize(("ph", "noise", "why", "most"), [(5.0, 0.003, "no effect", 200), (7.0, 0.0, "frozen", 100)])
def test_restarts_do_not_prolong_dosing_without_effect_or_on_a_frozen_reading(tmp_path, clean, ph, noise, why, most):
    doses = []
    for _ in range(32):
        rig = start(tmp_path, "100 L", limits={"response_time": "100 s"})
        rig.record.open(rig.now)
        for _ in range(7):
            doses.append(rig.tick(ph, noise=noise))
            rig.record.keep(rig.now, 30.0)
        if clean:
            rig.record.close(rig.now, stopped=True)
    assert why in rig.why
    assert (0.99 if clean else 0.6) * most <= len(doses) - doses.count(0.0) <= most
    reset_stored(tmp_path)
    assert not any(start(tmp_path).guard.timers().values())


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
    rig.guard.modes.hold(rig.now, 1000.0)
    rig.record.keep(rig.now, 30.0)
    assert start(tmp_path).guard.mode == "hold"
