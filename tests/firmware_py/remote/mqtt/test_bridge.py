"""Real runs on a real Mosquitto."""

import json
import os
import re
import select
import signal
import socket
import socketserver
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support_runtime import children, wait_for
from support_web import QUICK_RIG, Broker, Run, find_program, free_port

from phloop.firmware_py.remote.mqtt.bridge import COMMANDS, Bridge, parse_command
from phloop.firmware_py.remote.requests import FIELDS, OPTIONAL
from phloop.inputs.errors import InputError
from support import make_rig, words


def rig_on(broker, name, more=""):
    table = f'[mqtt]\nbroker = "mqtt://127.0.0.1:{broker.port}"\nid = "{name}"\ninterval = "0.2 s"\n{more}'
    return f'name = "Tank {name}"\n{QUICK_RIG}\n[limits]\nalarm_delay = "0 s"\n{table}'


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A controller for bridges that live in the test's own process."""
    with Run(tmp_path_factory.mktemp("mqtt"), web=False) as running:
        yield running


@contextmanager
def bridged(run, **keys):
    bridge = Bridge(make_rig(mqtt={"id": "a"} | keys).mqtt, run.state)
    bridge.connect()
    try:
        yield bridge
    finally:
        bridge.client.disconnect()
        bridge.client.loop_stop()


def announced(broker, name):
    """By platform and key, for topics that Home Assistant's own pattern accepts."""
    topics = {re.fullmatch(rf"homeassistant/(\w+)/phloop_{name}/([\w-]+)/config", topic) for topic in [*broker.latest]}
    return {
        found.groups(): json.loads(broker.latest[found[0]]) for found in topics if found and broker.latest[found[0]]
    }


def test_three_rigs_share_a_broker_through_its_restart(tmp_path):
    broker = Broker(tmp_path)
    with ExitStack() as stack:  # they start while the broker is down
        commands = {"a": "commands = true", "b": "commands = true", "c": ""}
        runs = {
            name: stack.enter_context(Run(tmp_path / name, rig_on(broker, name, more), web=False))
            for name, more in commands.items()
        }
        for setpoint in (7.3, 6.8):
            with broker:
                for name in runs:
                    broker.expect(name, "online")
                broker.send("phloop/c/command/setpoint", "5")
                broker.send("phloop/a/command/setpoint", json.dumps({"setpoint": setpoint}))
                wait_for(lambda setpoint=setpoint: broker.state("a")["setpoint"] == setpoint)
                assert [run.ask("status")["setpoint"] for run in runs.values()] == [setpoint, 7.0, 7.0]
                assert [broker.state(name)["name"] for name in runs] == ["Tank a", "Tank b", "Tank c"]
                assert ("button", "stop") in announced(broker, "b")
                assert {platform for platform, _ in announced(broker, "c")} == {"sensor", "binary_sensor"}
            wait_for(lambda: runs["a"].logged("connection lost"))
            assert {run.ask("status")["mode"] for run in runs.values()} == {"auto"}

        with broker:
            for name in runs:
                broker.expect(name, "online")
            runs["a"].ask("emulate", action="break")
            wait_for(lambda: words("no-reading") in json.loads(broker.latest["phloop/a/alarms"])["alarms"])
            assert broker.state("a")["ph"] is None
            os.kill(children(runs["b"].process)["mqtt"], signal.SIGKILL)
            broker.expect("b", "offline")  # the will
            broker.expect("b", "online")
            runs["c"].process.send_signal(signal.SIGSTOP)
            try:
                broker.expect("c", "offline")  # a bridge that is alive does not vouch for a hung loop
            finally:
                runs["c"].process.kill()


def test_discovery_points_at_real_fields_and_its_controls_work(run, tmp_path):
    with Broker(tmp_path) as broker, bridged(run, broker=f"127.0.0.1:{broker.port}", commands=True) as bridge:
        wait_for(lambda: bridge.publish(0.0) or broker.latest.get("phloop/a/availability"))
        entities = announced(broker, "a")
        assert len({config["unique_id"] for config in entities.values()}) == len(entities)
        assert {key for _, key in entities} >= {"ph", "base_flow", "base_used", "alarm", "fault", "blocked_by"}
        assert not {key for _, key in entities} & {"acid_flow", "temperature"}
        for config in entities.values():
            if "state_topic" in config:
                keys = re.search(r"value_json\.([\w.]+)", config["value_template"])[1].split(".")
                assert reduce(dict.__getitem__, keys, json.loads(broker.latest[config["state_topic"]])) is not None
        for button, mode in [("hold", "hold"), ("auto", "auto"), ("stop", "off"), ("reset", "auto")]:
            broker.send(entities["button", button]["command_topic"], entities["button", button]["payload_press"])
            wait_for(lambda mode=mode: run.ask("status")["mode"] == mode)
        broker.send(entities["number", "setpoint"]["command_topic"], "7.25")
        wait_for(lambda: run.ask("status")["setpoint"] == 7.25)


def test_retained_malformed_and_out_of_range_commands_are_ignored_and_logged(run, tmp_path):
    run.ask("setpoint", setpoint=7.0)
    with Broker(tmp_path) as broker:
        broker.send("phloop/a/command/setpoint", "5", retain=True)
        with bridged(run, broker=f"127.0.0.1:{broker.port}", commands=True):
            wait_for(lambda: run.logged("'setpoint': it is retained"))
            broker.send("phloop/a/command/note", " " * 1_000_000)  # it must not cost the connection
            for name, payload, retain, refusal in [
                ("hold", "600", True, "'hold': it is retained"),  # this one arrives live
                ("setpoint", b"\xff{", False, "not valid JSON"),
                ("setpoint", "NaN", False, "finite number"),
                ("setpoint", "13", False, "from 3 to 11"),
                ("setpoint", '{"setpoint": 5, "source": "me"}', False, "unknown field 'source'"),
                ("setpoint", "5" + " " * 2000, False, "longer than 1024"),
                ("manual", '{"pump": "base", "seconds": 5, "flow_ml_min": 9}', False, "no such command"),
            ]:
                broker.send(f"phloop/a/command/{name}", payload, retain)
                event = wait_for(lambda refusal=refusal: run.logged(refusal))[0]
                assert (event["kind"], event["source"]) == ("refused", "mqtt")
            status = run.ask("status")
            assert (status["mode"], status["setpoint"]) == ("auto", 7.0)
            assert not run.logged("'note'")

            for _ in range(100):
                broker.send("phloop/a/command/setpoint", "7.1")
            broker.send("phloop/a/command/stop", "now!")
            wait_for(lambda: run.ask("status")["mode"] == "off")
            assert len(wait_for(lambda: run.logged("switched off") and run.logged("setpoint 7.1"))) < 100
    run.ask("reset")


@contextmanager
def strict_3_1_1(broker, refusal):
    """Mosquitto, behind a door that takes only what the 3.1.1 standard obliges a broker to take."""

    class Door(socketserver.BaseRequestHandler):
        def handle(self):
            connect = self.request.recv(4096)
            header = connect[connect.index(b"MQTT") + 4 :]
            client_id = header[6 : 6 + int.from_bytes(header[4:6])]
            if header[0] != 4 or not re.fullmatch(rb"[0-9a-zA-Z]{1,23}", client_id):
                self.request.sendall(refusal)
                return
            with socket.create_connection(("127.0.0.1", broker.port)) as inner, suppress(OSError):
                inner.sendall(connect)
                while data := (source := select.select([inner, self.request], [], [])[0][0]).recv(4096):
                    (self.request if source is inner else inner).sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Door) as door:
        door.daemon_threads = True
        threading.Thread(target=door.serve_forever, args=(0.05,), daemon=True).start()
        yield f"127.0.0.1:{door.server_address[1]}"
        door.shutdown()


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""], ids=["refuses", "hangs up"])
def test_a_broker_that_speaks_only_3_1_1(run, tmp_path, refusal):
    run.ask("setpoint", setpoint=7.0)
    with Broker(tmp_path) as broker, strict_3_1_1(broker, refusal) as address:
        broker.send("phloop/a/command/stop", "old", retain=True)
        with bridged(run, broker=address, commands=True) as bridge:
            wait_for(lambda: bridge.publish(0.0) or broker.state("a"), 30)
            broker.send("phloop/a/command/setpoint", "7.4")
            wait_for(lambda: run.ask("status")["setpoint"] == 7.4, 30)
    assert run.ask("status")["mode"] == "auto"


def test_nothing_piles_up_for_a_broker_that_has_stalled(run, tmp_path, monkeypatch):
    status = run.ask("status") | {"name": "x" * 50_000}  # so that the sockets' buffers fill soon
    with Broker(tmp_path) as broker, bridged(run, broker=f"127.0.0.1:{broker.port}", discovery=False) as bridge:
        wait_for(bridge.client.is_connected)
        monkeypatch.setattr("phloop.firmware_py.state.command_socket.request", lambda *_: status)
        broker.process.send_signal(signal.SIGSTOP)
        for second in range(1000):
            bridge.publish(10.0 * second)
            time.sleep(0.001)
        waiting = len(bridge.client._out_packet)
        broker.process.send_signal(signal.SIGCONT)
        assert waiting <= 3


def test_tls_checks_the_broker_and_the_broker_checks_the_password(run, tmp_path, monkeypatch):
    def certificate(name):
        paths = str(tmp_path / f"{name}.pem"), str(tmp_path / f"{name}.key")
        words = f"req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={name}"
        words += " -addext subjectAltName=IP:127.0.0.1"
        subprocess.run([find_program("openssl"), *words.split(), "-out", paths[0], "-keyout", paths[1]], check=True)
        return paths

    (server, server_key), (mine, my_key), port = certificate("broker"), certificate("rig"), free_port()
    subprocess.run([find_program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "rig", "right"], check=True)
    listener = [f"listener {port} 127.0.0.1", f"certfile {server}", f"keyfile {server_key}", f"cafile {mine}"]
    listener += ["require_certificate true", f"password_file {tmp_path / 'users'}"]
    keys = {"broker": f"mqtts://127.0.0.1:{port}", "username": "rig", "cert_file": mine, "key_file": my_key}
    with Broker(tmp_path, "\n".join(listener)) as broker:
        with bridged(run, **keys, ca_file=mine, password="right"):
            wait_for(lambda: run.logged("certificate verify failed"))
        with bridged(run, **keys, ca_file=server, password="wrong"):
            wait_for(lambda: run.logged("refused the connection"))
        assert not broker.state("a")
        monkeypatch.setenv("PHLOOP_MQTT_PASSWORD", "right")
        with bridged(run, **keys, ca_file=server) as bridge:
            wait_for(lambda: bridge.publish(0.0) or broker.state("a"))
    assert not run.logged("right")


@given(st.sampled_from(COMMANDS), st.binary() | st.text('{}[]":,0.-e setpoinxcd').map(str.encode))
def test_any_payload_gives_the_commands_own_fields_or_a_reason(name, payload):
    try:
        fields = parse_command(name, payload)
    except InputError:
        return
    assert set(FIELDS[name]) - set(OPTIONAL) <= set(fields) <= set(FIELDS[name])
