"""What a person starts ends with them. Real processes, watched from the pump's side of the wire."""

import json
import os
import pty
import signal
import socket
import subprocess
import time

import httpx
import pytest
from support_runtime import PHLOOP, ModbusRig, wait_for

from phloop.firmware_py.operator.calibration_hold import CalibrationHold
from phloop.firmware_py.rig import load_rig
from support import codes, text_of, words


@pytest.fixture
def rig(tmp_path):
    with ModbusRig(tmp_path) as rig:
        yield rig


def prime(rig, seconds, **more):
    line = [*PHLOOP, "prime", rig.path, "--duration", f"{seconds}s", "--flow", "77mL/min"]
    process = subprocess.Popen(line, **{"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | more)
    rig.processes.append(process)
    wait_for(lambda: 770 in [speed for _, speed in rig.plc.writes[-20:]])
    return process


def test_priming_ends_with_its_command_however_that_ends(rig):
    rig.write_rig(period=20)
    rig.start_dosing()
    for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGKILL):
        process = prime(rig, 300)
        wait_for(lambda: rig.plc.speed == 770)
        moment = time.monotonic()
        process.send_signal(number)
        assert rig.plc.stopped_after(moment) < 2.0
        assert process.wait() in (1, -signal.SIGKILL)


def test_after_priming_nothing_is_dosed_until_the_tube_is_back(rig, phloop):
    controller = rig.start_dosing()
    process = prime(rig, 2)
    assert (process.wait(), "phloop reset" in process.stderr.read()) == (0, True)
    writes = len(rig.plc.writes)
    controller.kill()
    rig.start()
    wait_for(lambda: (status := rig.status()) and status["ph"] and len(rig.plc.writes) > writes + 3)
    assert ({speed for _, speed in rig.plc.writes[writes:]}, rig.status()["mode"]) == ({0}, "hold")
    assert phloop("reset", rig.path)[0] == 0
    wait_for(lambda: rig.plc.speed)

    keyboard, terminal = pty.openpty()
    process = prime(rig, 0.5, stdin=terminal)
    wait_for(lambda: rig.status()["mode"] == "hold")
    os.write(keyboard, b"\n")
    assert (process.wait(), rig.status()["mode"]) == (0, "auto")


def test_priming_that_is_cut_short_fails_and_says_why(rig):
    rig.start_dosing()
    process = prime(rig, 300)
    rig.ask("recount", pump="base", ml=2000)
    assert (process.wait(60), rig.plc.speed) == (1, 0)
    assert words("daily-limit", "base") in process.stderr.read()


def test_finishing_a_calibration_ends_the_hold_of_one_that_was_interrupted(rig):
    def begin():
        return CalibrationHold(load_rig(rig.path), rig.state, "test", "probe")

    rig.start_dosing()
    begin().close()
    assert (rig.status()["mode"], wait_for(lambda: not rig.plc.speed)) == ("hold", True)
    assert begin().finish()["mode_left_s"] <= 30.0


def test_a_hold_pauses_dosing_and_its_end_clears_no_fault(rig, phloop):
    def stored():
        return json.loads(phloop("status", rig.path, "--json")[1])

    assert phloop("hold", rig.path, "--duration", "8d")[0] == 2
    assert phloop("hold", rig.path, "--duration", "1h")[0] == 0  # before the very first run
    assert stored()["mode_left_s"] == pytest.approx(3600, abs=60)
    rig.write_rig(limits='probe_timeout = "2 s"')
    rig.start()
    assert wait_for(rig.status)["mode"] == "hold"
    assert {speed for _, speed in rig.plc.writes} == {0}
    phloop("reset", rig.path)
    wait_for(lambda: rig.plc.speed)
    rig.plc.ph = 60.0
    wait_for(lambda: rig.status()["faults"])
    rig.plc.ph = 5.0
    wait_for(lambda: rig.status()["ph"])
    assert phloop("hold", rig.path, "--duration", "0.1s")[0] == 0
    time.sleep(0.5)
    assert (stored()["mode"], rig.plc.speed) == ("fault", 0)


def test_control_starts_with_the_dashboards_port_taken_and_the_dashboard_follows(rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        rig.start_dosing("--web", f"127.0.0.1:{port}")
        assert f"port {port}" in text_of(rig.status(), "cannot-listen")
    wait_for(lambda: not {"cannot-listen", "process-ended"} & set(codes(rig.status())))
    assert httpx.get(f"http://127.0.0.1:{port}/api/status", trust_env=False, timeout=30).json()["mode"] == "auto"
