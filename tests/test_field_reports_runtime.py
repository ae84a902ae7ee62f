"""Faults that users of other controllers have reported, in the guard, the keeper, storage and the clock."""

import json
import os
import random
import re
import signal
import time

import pytest
from support_guard import Guarded
from support_runtime import ACID, MAX_FLOW, PERIOD, ModbusRig, wait_for, with_module

from phloop.firmware_py.run.runner import Runner
from phloop.firmware_py.state import folder as storage
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.guard_record import GuardRecord
from phloop.firmware_py.state.history import events
from phloop.inputs.errors import InputError
from phloop.sim.runs.emulated_rig import open_emulated_rig
from support import codes, make_scenario, text_of, words

HALF = MAX_FLOW / 2


@pytest.fixture
def site(tmp_path):
    with ModbusRig(tmp_path) as site:
        yield site


def test_off_is_enforced_at_the_pump_and_outlives_a_restart(site, phloop):
    """Mycodo 1307: acid was dosed minutes after control was disabled."""
    process = site.start_dosing()
    assert phloop("off", site.path)[0] == 0
    writes = len(site.plc.writes) - 1
    process.kill()
    process.wait()
    site.start()
    assert wait_for(site.status)["mode"] == "off"
    with pytest.raises(InputError, match=re.escape(words("off"))):
        site.ask("manual", pump="base", seconds=1, prime=True)
    with pytest.raises(InputError, match="reset first"):
        site.ask("auto")
    assert {speed for _, speed in site.plc.writes[writes:]} == {0}
    assert phloop("reset", "--state", site.state)[0] == 0
    wait_for(lambda: site.plc.speed)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_quit_or_an_interrupt_stops_the_pump(site, number):
    """reef-pi 776 and Pioreactor 112."""
    process = site.start_dosing()
    os.killpg(process.pid, number)
    assert (process.wait(), site.plc.speed) == (0, 0)
    assert "Traceback" not in site.log.read_text()


def test_an_exception_in_the_loop_stops_the_pump():
    """The same reports: every exit."""
    with open_emulated_rig(make_scenario(control={"law": "pid"}), None, fast=True) as (open_rig, emulator):
        with pytest.raises(ZeroDivisionError):
            Runner(open_rig).run(100.0, lambda tick: 1 / (tick.time < 5.0 or not tick.dose))
        assert emulator.delivered("base") > 0.0
        assert emulator.plant.pump_flows == {"base": 0.0}


def test_a_dose_does_not_outlive_its_client_nor_is_it_refunded(site, phloop):
    """pigpio 88: PWM outlived its client."""
    process = site.start_dosing()
    moment = time.monotonic()
    process.kill()
    assert site.plc.stopped_after(moment) < 2 * PERIOD + 1.0
    status = json.loads(phloop("status", "--state", site.state, "--json")[1])
    assert status["pumps"]["base"]["used_ml"] >= 1e3 * site.plc.litres() > 0.0


def test_acid_and_base_never_run_together():
    """reef-pi 1223. The law is made to swing between them."""
    tuning = {"pid": {"gain": "10 L/min"}}
    scenario, seen = make_scenario(control={"law": "pid"}, pumps={"acid": ACID}, laws=tuning), set()
    with open_emulated_rig(scenario, None, fast=True) as (open_rig, emulator):
        flows = emulator.plant.pump_flows
        Runner(open_rig).run(300.0, lambda _: seen.add((flows["base"] > 0.0, flows["acid"] > 0.0)))
    assert seen - {(False, False)} == {(True, False), (False, True)}


def test_stagnant_water_is_not_dosed_nor_learned_from():
    """Mycodo 802."""
    rig = Guarded()
    assert set(rig.run(50, interlocks=("flow",))) == {0.0}
    assert rig.for_law != rig.for_law


def test_dosing_without_effect_latches_a_fault():
    """relayEquipmentManager 60: a pump cycled for weeks with no effect."""
    rig = Guarded(limits={"response_time": "10 min", "unanswered_base": None}, tank={"flow": None})
    for second in range(3000):
        rig.tick(6.0, HALF * (second % 3 == 0), noise=0.02)
    assert 0.0 < rig.pumped["base"] * 0.1 / rig.rig.tank.volume < 5e-3  # mol/L, in a tank that has never answered
    assert "no-effect" in rig.why
    assert set(rig.run(100, 6.5)) == {0.0}
    rig.guard.reset()
    assert rig.tick(6.5) == HALF


def test_it_settles_after_a_start_a_return_of_flow_and_a_long_loss_of_the_reading():
    """PoolMaster 19: control acted on old water."""
    rig = Guarded(limits={"settle_time": "20 s"})
    assert rig.run(21).index(HALF) == 20
    rig.tick(interlocks=("flow",))
    assert rig.run(21).index(HALF) == 19
    rig.run(30, "no answer")
    assert rig.run(21).index(HALF) == 20
    assert Guarded(limits={"settle_time": None}).run(31).index(HALF) == 30


def test_impossible_jumps_are_rejected():
    """raspipool 11: wild readings once a second probe shared the water."""
    rig, chance = Guarded(), random.Random(1)
    rig.run(10)
    assert [rig.tick(ph) for ph in (3.0, 6.0, 6.0)] == [0.0, HALF, HALF]
    rig.run(10)
    assert not any(rig.tick(chance.uniform(1.0, 10.0)) for _ in range(1000))
    assert "jumped" in rig.why
    assert rig.run(11)[-1] == HALF


@pytest.mark.parametrize("damage", [b"", b"\0" * 300, b"{}", b'{"version": 1, "crc32": 0, "data": {}}'])
def test_wiped_state_never_turns_into_defaults_that_dose(tmp_path, damage):
    """relayEquipmentManager 52."""
    (tmp_path / storage.GUARD).write_bytes(damage)
    for _ in range(2):  # the fault outlives the file's being written anew
        rig = Guarded()
        GuardRecord(tmp_path, rig.guard, 0.0).open(0.0)
        assert (rig.tick(), "record-corrupt" in rig.why) == (0.0, True)
    assert [path.read_bytes() for path in tmp_path.glob("*.corrupt-*")] == [damage]


def test_the_wall_clock_only_labels_records(site, tmp_path):
    """simple-pid 1. Here the date leaps by days, either way, each time that it is read."""
    site.write_rig(limit="1 mL")
    leaping = "import random, time\nreal = time.time\ntime.time = lambda: real() + random.uniform(-1e6, 1e6)"
    for _ in range(2):
        process = site.start(**with_module(tmp_path, "sitecustomize", leaping))
        wait_for(lambda: (status := site.status()) and "daily-limit" in codes(status, "blocked"))
        process.terminate()
        assert process.wait() == 0
    assert 0.5e-3 < site.plc.litres() < 1.05e-3


def test_state_is_not_rewritten_every_cycle(tmp_path, monkeypatch):
    """kiln-controller 143. A day that uses the whole limit: a write for each 1 % of it, and one an hour."""
    writes = []
    monkeypatch.setattr(guard_file, "write_json", lambda *given: writes.append(given))
    rig = Guarded(control={"period": "5 s"}, pumps={"base": {"daily_limit": "2 L"}})
    book = GuardRecord(tmp_path, rig.guard, 0.0)
    for _ in range(86400 // 5):
        book.keep(rig.now, 30.0)
        rig.tick(7.0, 2.0 / 86400)
    assert rig.pumped["base"] > 1.99
    assert len(writes) <= 100 + 24


def test_the_owner_can_always_tell_why_it_does_not_dose(site, phloop):
    """nodejs-poolController 268."""
    site.write_rig_that_soon_latches()
    process = site.start()
    wait_for(lambda: (status := site.status()) and status["faults"])
    fault = text_of(site.status(), "no-effect")
    assert fault in phloop("status", site.path)[1]
    process.kill()
    process.wait()
    shown = phloop("status", site.path)[1]
    assert (fault in shown, words("not-running") in shown) == (True, True)
    wait_for(lambda: any(fault in event["text"] for event in events(site.state)))


def test_dosing_is_paused_by_a_timed_hold_and_not_by_a_wild_setpoint():
    """homeassistant-neopool-modbus 141."""
    rig = Guarded()
    with pytest.raises(InputError, match="from 3 to 11"):
        rig.guard.check_setpoint(14.0)
    rig.guard.hold(rig.now, 60.0)
    assert rig.run(61).index(HALF) == 60
