"""A real `phloop run --emulate` and a real broker, both on loopback, for the dashboard's and the bridge's tests."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import suppress

import pytest
from support_runtime import wait_for

from phloop.firmware_py.state import command_socket, history
from support import RIG_TEXT

FEED = '\n[feed]\nHCl = "4 mM"\nH2CO3 = "3 mM"\n'
QUICK_RIG = RIG_TEXT.replace('period = "1 s"', 'period = "100 ms"\nlaw = "sae"') + FEED


def find_program(*names):
    """Its path. Without it the test is skipped."""
    folders = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    for name in names:
        if path := shutil.which(name, path=folders):
            return path
    return pytest.skip(f"{names[0]} is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as trial:
        return trial.getsockname()[1]


def answers(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True


class Run:
    def __init__(self, folder, text=QUICK_RIG, *, web=True, env=()):
        folder.mkdir(exist_ok=True)
        self.rig, self.state, self._log = folder / "rig.toml", folder / "state", folder / "log"
        self.rig.write_text(text)
        words = [sys.executable, "-m", "phloop.cli", "run", self.rig, "--emulate", "--state", self.state]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                words + ["--web", "127.0.0.1:0"] * web, stdout=log, stderr=log, env=os.environ | dict(env)
            )
        self._web = web

    def __enter__(self):
        try:
            wait_for(self._started, 400)  # the law may have to be compiled
            if self._web:
                self.url, port = re.search(r"(http://127.0.0.1:(\d+))/", self.log()).groups()
                self.port = int(port)
                wait_for(lambda: answers(self.port))
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(60)
        assert "Traceback" not in self.log()

    def _started(self):
        assert self.process.poll() is None, self.log()
        with suppress(command_socket.NoAnswer):
            return self.ask("status")

    def log(self):
        return self._log.read_text()

    def ask(self, command, **fields):
        return command_socket.request(self.state, {"command": command, "source": "test", **fields}, timeout=30)

    def logged(self, words):
        self.ask("flush")
        return [event for event in history.events(self.state) if words in event["text"]]


class Broker:
    """Mosquitto, and a client that hears all that is published on it."""

    def __init__(self, folder, more=""):
        self.port, self.heard, self.latest = free_port(), [], {}
        self._words = [find_program("mosquitto"), "-c", folder / "mosquitto.conf"]
        user = "user root" if os.geteuid() == 0 else ""  # or else it could not read the test's files
        lines = ["per_listener_settings true", user, f"listener {self.port} 127.0.0.1", "allow_anonymous true", more]
        self._words[-1].write_text("\n".join(lines) + "\n")

    def __enter__(self):
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        self.process = subprocess.Popen(self._words, stderr=subprocess.DEVNULL)
        wait_for(lambda: answers(self.port))
        self.heard.clear()
        self.latest.clear()
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = self._hear
        self._client.connect("127.0.0.1", self.port)
        self._client.subscribe("#")
        self._client.loop_start()
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self.process.kill()
        self.process.wait()
        self._client.loop_stop()

    def _hear(self, client, _, message):
        self.heard.append(message.topic)
        self.latest[message.topic] = message.payload.decode(errors="replace")

    def send(self, topic, payload="", retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def state(self, rig):
        return json.loads(self.latest.get(f"phloop/{rig}/state", "{}"))

    def expect(self, rig, availability):
        wait_for(lambda: self.latest.get(f"phloop/{rig}/availability") == availability)
