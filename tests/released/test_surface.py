"""Every command, flag, key, function and route of each release is still there."""

import json
import runpy
import socket
import subprocess
from pathlib import Path

import httpx
import pytest
from support_runtime import PHLOOP, ModbusRig
from support_web import Run

from phloop.sim.plant import scenario

SURFACES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("*/surface.json")]
KINDS = {kind for surface in SURFACES for kind in surface}
OFFERED = {kind: sorted({name for surface in SURFACES for name in surface.get(kind, ())}) for kind in KINDS}


@pytest.mark.parametrize("kind", ["flags", "python", "rig_keys", "scenarios"])
def test_no_name_is_gone(kind):
    surface = runpy.run_path(Path(__file__).with_name("surface.py"))["surface"]
    names = set(surface(scenario)[kind])
    for name in OFFERED[kind]:
        command_and_flag, choice = name.split()[:2], name.split()[2:]
        assert name in names or (choice and " ".join([*command_and_flag, "*"]) in names)


def test_no_route_or_field_is_gone(tmp_path):
    with Run(tmp_path) as run, httpx.Client(base_url=run.url, trust_env=False, timeout=30) as client:
        answers = {route: client.get(route) for route in OFFERED["get"]}
        assert {route for route, answer in answers.items() if answer.status_code != 200} == set()
        status = answers["/api/status"].json()
        assert set(OFFERED["status"]) <= status.keys()
        assert set(OFFERED["pump_status"]) <= status["pumps"]["base"].keys()
        assert set(OFFERED["learned"]) <= answers["/api/learned"].json()["learned"].keys()
        assert [name for name in OFFERED["metrics"] if f"# TYPE {name} " not in answers["/metrics"].text] == []
        for route in OFFERED["post"]:
            assert client.post(route, json={}).status_code in (200, 400), route


def test_the_released_unit_still_starts_feeds_the_watchdog_and_stops(tmp_path):
    """Its ExecStart and ExecStopPost, word for word, with a socket in place of systemd."""
    with ModbusRig(tmp_path) as rig, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path}")
        systemd.settimeout(60)
        process = rig.start_dosing("--state", rig.state, NOTIFY_SOCKET=f"@{tmp_path}")
        assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
        process.terminate()
        assert process.wait(60) == 0
        assert PHLOOP[1:] == ["-P", "-m", "phloop.cli"]
        subprocess.run([*PHLOOP, "off", rig.path, "--state", rig.state, "--once"], check=True)
        assert rig.plc.speed == 0
