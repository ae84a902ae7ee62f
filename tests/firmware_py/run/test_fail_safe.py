"""Real processes are struck in mid-dose, and the pump is watched from its own side of the wire."""

import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest
from support_runtime import PERIOD, PHLOOP, ModbusRig, children, wait_for, with_module

from phloop.firmware_py.rig import load_rig
from phloop.firmware_py.run.priming import run_pump
from phloop.firmware_py.state.folder import is_locked
from phloop.inputs.errors import InputError
from support import words

PROMISED = 2 * PERIOD + 1.0
STRIKES = [signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM]


@pytest.fixture
def site(tmp_path):
    with ModbusRig(tmp_path) as site:
        yield site


def strike(site, kill, pid, number):
    wait_for(lambda: site.plc.speed)
    moment = time.monotonic()
    kill(pid, number)
    return moment


@pytest.mark.parametrize("number", STRIKES)
@pytest.mark.parametrize("kill", [os.kill, os.killpg], ids=["alone", "group"])
def test_the_pump_stops_without_the_control_process(site, kill, number):
    process = site.start_dosing()
    assert site.plc.stopped_after(strike(site, kill, process.pid, number)) < PROMISED
    if number == signal.SIGSTOP:
        os.kill(process.pid, signal.SIGCONT)
        assert wait_for(lambda: site.plc.speed and site.ask("status")["missed_ticks"])
    else:
        wait_for(lambda: not is_locked(site.state))
        assert (process.wait(), site.plc.speed) == (0 if number == signal.SIGTERM else -number, 0)


def test_the_pump_stops_without_the_keeper_and_control_resumes(site):
    process = site.start_dosing()
    assert "/scipy/" not in Path(f"/proc/{process.pid}/maps").read_text()
    for number in STRIKES:
        wait_for(lambda: site.plc.speed and not site.ask("status")["blocked_by"])
        keeper = children(process)["keeper"]
        assert "numpy" not in Path(f"/proc/{keeper}/maps").read_text()
        assert site.plc.stopped_after(strike(site, os.kill, keeper, number)) < PROMISED
        wait_for(lambda keeper=keeper: children(process).get("keeper", keeper) != keeper)
    wait_for(lambda: site.plc.speed)
    site.ask("off")
    time.sleep(2 * PERIOD)  # for the tick that counts the last of it
    assert site.ask("status")["pumps"]["base"]["used_ml"] >= 0.95 * 1e3 * site.plc.litres() > 0.0


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_pump_that_was_out_of_reach_at_the_end_is_stopped_when_it_is_back(site, number):
    process = site.start_dosing()
    site.plc.reachable = False
    os.kill(process.pid, number)
    assert process.wait() == (1 if number == signal.SIGTERM else -number)
    wait_for(lambda: not is_locked(site.state))
    assert site.plc.speed
    site.plc.reachable = True
    wait_for(lambda: not site.plc.speed, 30.0)


def test_control_goes_on_without_the_history_writer(site):
    process = site.start_dosing()
    for number in (signal.SIGTERM, signal.SIGKILL, signal.SIGSTOP):
        history_writer = wait_for(lambda: children(process).get("history_writer"))
        os.kill(history_writer, number)
        for ph in (9.0, 5.0):
            site.plc.ph = ph
            wait_for(lambda ph=ph: bool(site.plc.speed) == (ph < 7.0) and not site.ask("status")["blocked_by"])


def test_off_stops_a_long_dose_of_a_hung_controller_and_keeps_it_off(site, tmp_path):
    site.write_rig(period=600, limit="1000 L")
    process = site.start_dosing()
    os.kill(process.pid, signal.SIGSTOP)
    no_numpy = with_module(tmp_path, "numpy", "raise SystemExit('off must not import NumPy or Numba')")
    subprocess.run([*PHLOOP, "off", "--state", site.state], check=True, env=os.environ | no_numpy)
    writes = len(site.plc.writes)
    wait_for(lambda: len(site.plc.writes) > writes)  # the keeper rewrites its pumps every second
    os.kill(process.pid, signal.SIGCONT)
    wait_for(lambda: site.ask("status")["mode"] == "off")
    assert {speed for _, speed in site.plc.writes[writes - 1 :]} == {0}


def test_a_pump_left_running_is_stopped_before_numpy_is_imported(site, tmp_path):
    site.plc.writes.append((time.monotonic(), 700))
    process = site.start(**with_module(tmp_path, "numpy", "import os; os._exit(42)"))
    assert (process.wait(), site.plc.speed) == (42, 0)


def test_a_second_instance_is_refused_with_any_state_folder(site, phloop, tmp_path):
    site.state = state = tmp_path / "elsewhere"
    site.start_dosing("--state", state)
    writes = len(site.plc.writes)
    for flags in (["--state", state], []):
        status, _, error = phloop("run", site.path, *flags, "--duration", "1s")
        assert (status, "already running" in error) == (1, True)
    assert all(speed for _, speed in site.plc.writes[writes:])
    assert phloop("off", site.path)[0] == 0  # which finds the folder by itself
    assert (site.plc.speed, site.ask("status")["mode"]) == (0, "off")


def test_off_once_does_not_claim_to_have_stopped_a_running_controller(site, phloop):
    site.start_dosing()
    status, _, error = phloop("off", site.path, "--once")
    assert (status, "will start the pumps again" in error) == (1, True)


def test_off_stops_a_controller_whose_state_folder_has_gone(site, phloop, tmp_path):
    site.start_dosing()
    shutil.rmtree(site.state.rename(tmp_path / "gone"), ignore_errors=True)
    phloop("off", site.path)
    wait_for(lambda: words("off") in site.log.read_text() and not site.plc.speed, 30.0)


def test_systemd_hears_ready_then_the_watchdog_then_stopping(site, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0phloop-test-{os.getpid()}")
        systemd.settimeout(120.0)
        process = site.start(NOTIFY_SOCKET=f"@phloop-test-{os.getpid()}")
        assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        process.terminate()
        wait_for(lambda: systemd.recv(99) == b"STOPPING=1")


def test_priming_is_timed_and_counted_with_or_without_a_controller(site):
    rig, flow = load_rig(site.path), 0.001
    site.plc.ph = 0.0  # no usable reading
    litres = run_pump(rig, site.state, "base", flow, 0.6)
    assert (litres > 0.0, site.plc.speed) == (True, 0)
    with pytest.raises(InputError, match="at most 10 min"):
        run_pump(rig, site.state, "base", flow, 601.0)
    site.start()
    wait_for(site.status)
    litres += run_pump(rig, site.state, "base", flow, 0.6)
    assert site.ask("status")["pumps"]["base"]["used_ml"] == pytest.approx(1e3 * litres, rel=0.05)
    assert {speed for _, speed in site.plc.writes} == {0, 600}
    assert litres == pytest.approx(site.plc.litres(), rel=0.5)
