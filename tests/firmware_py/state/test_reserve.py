"""Reagent is paid for in advance: a crash refunds none and costs little, and the disk is seldom written."""

import threading

import pytest
from support_guard import HALF
from support_record import dose, start, used, writes_of
from support_runtime import MAX_FLOW

from phloop.firmware_py.state import folder as storage
from phloop.firmware_py.state import guard_file

pytestmark = pytest.mark.usefixtures("quick_disk")
PUMPS = {
    "a wide limit": {"daily_limit": "10 L"},
    "a narrow limit": {"daily_limit": "300 mL"},
    "a large least dose": {"daily_limit": "300 mL", "min_dose": "0.8 mL"},
}


def charged_for_a_crash(folder, rig):
    """Litres that a start now would count, beyond those that the pump has given."""
    return guard_file.load(folder, rig.now).usage["base"].used - rig.pumped["base"]


def rest(rig, seconds):
    for _ in range(seconds):
        rig.record.keep(rig.now, 30.0)
        rig.tick(7.0, 0.0)


@pytest.mark.parametrize("period", [1, 4])
@pytest.mark.parametrize("pump", PUMPS)
def test_a_crash_at_any_tick_refunds_nothing_and_costs_little(tmp_path, pump, period):
    rig = start(tmp_path, pumps={"base": PUMPS[pump]}, control={"period": f"{period} s"})
    limit, one_dose = rig.rig.pumps.base.daily_limit, HALF * period
    assert dose(rig, 1) > [0.0]  # from rest, the reserve may cut it short
    for _ in range(60):
        assert dose(rig, 1) == [pytest.approx(HALF)]
        # The last dose runs for a second period. A board that crashes soon after each start loses least.
        most = min(rig.pumped["base"], 0.03 * limit) + 16 * one_dose
        assert one_dose - 1e-12 <= charged_for_a_crash(tmp_path, rig) <= most


def test_a_crash_charges_no_more_than_the_limit(tmp_path):
    dose(start(tmp_path, "3 mL"), 2)
    assert 2 * HALF <= used(start(tmp_path, "3 mL")) <= 0.003 + 1e-12


@pytest.mark.parametrize("pump", PUMPS)
def test_a_pump_at_rest_can_start_without_the_disk_once_the_record_is_open(tmp_path, pump):
    rig = start(tmp_path, pumps={"base": PUMPS[pump]})
    assert (rig.tick(7.0), rig.why) == (0.0, ["waiting-for-disk"])
    rest(rig, 10)
    assert rig.tick(7.0) == pytest.approx(HALF)


@pytest.mark.parametrize("is_switched_off", [False, True])
def test_a_pump_that_has_come_to_rest_is_charged_no_more_than_one_that_never_ran(tmp_path, is_switched_off):
    rig = start(tmp_path)
    rest(rig, 1)
    unused = charged_for_a_crash(tmp_path, rig)
    assert 0.0 < unused <= 0.01  # of 1 L
    for seconds in (10, 10 if is_switched_off else 1800):
        dose(rig, 20)
        assert charged_for_a_crash(tmp_path, rig) > unused
        if is_switched_off:
            rig.guard.switch_off()
        rest(rig, seconds)
        assert charged_for_a_crash(tmp_path, rig) == pytest.approx(unused)
        rig.guard.reset()


def test_a_pump_that_keeps_starting_and_stopping_does_not_write_each_time(tmp_path, monkeypatch):
    rig, writes = start(tmp_path, "100 L"), writes_of(monkeypatch)
    for _ in range(100):
        assert dose(rig, 1) == [HALF]
        rest(rig, 10)
    assert len(writes) < 30


def test_a_hung_disk_lets_no_more_be_dosed_than_the_smaller_reserve_that_it_is_writing(tmp_path, monkeypatch):
    def hanging(*words):
        storage.write_json(*words)
        written.set()
        released.wait()

    rig, written, released = start(tmp_path), threading.Event(), threading.Event()
    dose(rig, 50)
    rig.run(4, 7.0, 0.0)
    monkeypatch.setattr(guard_file, "write_json", hanging)
    try:
        assert dose(rig, 100, patience=0.0)[-1] == 0.0
        assert written.wait(30.0)
        assert charged_for_a_crash(tmp_path, rig) >= -1e-12
    finally:
        released.set()


def test_a_disk_that_has_failed_and_then_hangs_does_not_stop_the_dosing(tmp_path, monkeypatch):
    def broken(*_):
        raise ValueError("odd")

    rig, released = start(tmp_path), threading.Event()
    monkeypatch.setattr(guard_file, "write_json", broken)
    dose(rig, 1)
    assert rig.record.problem.detail == "odd"
    monkeypatch.setattr(guard_file, "write_json", lambda *_: released.wait())
    try:
        assert 0.0 not in dose(rig, 300, patience=0.0)
    finally:
        released.set()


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


def test_a_reserve_always_covers_the_order_that_is_running(tmp_path):
    rig = start(tmp_path)
    dose(rig, 5)
    rig.recount(1.0)
    rig.record.changed()
    rig.record.keep(rig.now, 30.0)
    assert used(start(tmp_path)) == pytest.approx(1.0 + MAX_FLOW)
    rig.record.close(rig.now, stopped=False)
    assert used(start(tmp_path)) == pytest.approx(1.0 + MAX_FLOW)


def test_a_pump_with_no_limit_needs_no_reserve(tmp_path):
    rig = start(tmp_path, pumps={})
    assert rig.tick(7.0) == MAX_FLOW / 2


def test_a_pump_with_none_of_its_limit_left_costs_no_writes(tmp_path, monkeypatch):
    rig, writes = start(tmp_path), writes_of(monkeypatch)
    rig.recount(1.0)
    assert (dose(rig, 5), len(writes)) == ([0.0] * 5, 1)
