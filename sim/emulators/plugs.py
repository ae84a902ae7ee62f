"""Tasmota and Shelly devices, as HTTP servers on loopback. Their timers run on the plant's clock."""

import base64
import hashlib
import json
import math
import re
import socketserver
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from phloop.sim.emulators.bench import Terminal


class _Relay:
    def __init__(self, terminal: Terminal) -> None:
        self.terminal, self.timer, self._until = terminal, math.inf, -math.inf

    @property
    def remaining(self) -> float:
        return max(self._until - self.terminal.bench.catch_up(), 0.0)

    @property
    def on(self) -> bool:
        return self.remaining > 0.0

    @property
    def has_timer(self) -> bool:
        return 0.0 < self.remaining < math.inf

    def switch(self, on: bool, seconds: float = 0.0) -> None:
        if self.terminal.fault != "locked":
            self.timer = seconds if seconds and self.terminal.fault != "no-timer" else math.inf
            self._until = self.terminal.bench.catch_up() + self.timer if on else -math.inf
            self.terminal.drive(float(on), self.timer)


class _Request(BaseHTTPRequestHandler):
    server: "_Plug"

    def do_GET(self) -> None:
        plug, url = self.server, urlsplit(self.path)
        if plug.has("unplugged"):
            return
        query = dict(parse_qsl(url.query))
        answer, status = None, 401
        if not plug.password or plug.admits(self.path, query, self.headers.get("Authorization", "")):
            answer = plug.answer(url.path, query)
            status = 404 if answer is None else 200
        if plug.has("silent"):
            return
        with suppress(OSError):
            self.send_response(status)
            if status == 401:
                self.send_header("WWW-Authenticate", plug.challenge())
            self.end_headers()
            self.wfile.write(b"<html>" if plug.has("garbage") else json.dumps(answer).encode())

    def log_message(self, format: str, *args: Any) -> None:
        """A path may hold a password."""


class _Plug(socketserver.TCPServer):
    FAULTS: tuple[str, ...] = ("silent", "garbage", "locked", "no-timer", "restores")
    password = ""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Request)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.relays: dict[str, _Relay] = {}
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def attach(self, terminal: Terminal) -> None:
        self.relays[str(terminal.wiring.relay)] = _Relay(terminal)

    def has(self, fault: str) -> bool:
        return any(relay.terminal.fault == fault for relay in self.relays.values())

    def challenge(self) -> str:
        return 'Basic realm="plug"'

    def admits(self, path: str, query: dict[str, str], authorization: str) -> bool:
        raise NotImplementedError

    def answer(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        raise NotImplementedError

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class Tasmota(_Plug):
    FAULTS = (*_Plug.FAULTS, "old-firmware", "saves-state")

    def admits(self, path: str, query: dict[str, str], authorization: str) -> bool:
        return (query.get("user"), query.get("password")) == ("admin", self.password)

    def answer(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        if path != "/cm" or not (words := re.fullmatch(r"([A-Za-z]+)(\d*) ?(\d*)", query.get("cmnd", ""))):
            return None
        name, index, value = words.groups()
        if name == "PowerOnState":
            return {name: 3 if self.has("restores") else 0}
        if (name, index) == ("SetOption", "0"):
            return {"SetOption0": "ON" if self.has("saves-state") else "OFF"}
        if name not in ("Power", "TimedPower") or (name == "TimedPower" and self.has("old-firmware")):
            return {"Command": "Unknown"}
        if name == "TimedPower" and not index:
            left = {key: relay.remaining for key, relay in self.relays.items() if relay.has_timer}
            return {name: [{"Remaining": int(1e3 * left[key]), "Command": f"Power{key} 0"} for key in left] or "Empty"}
        if not (relay := self.relays.get(index)):
            return {"Command": "Error"}
        if value and name == "Power":
            relay.switch(value == "1")
        elif value:
            relay.switch(True, max(int(value), 50) / 1000.0)
        return {"POWER" if list(self.relays) == ["1"] else f"POWER{index}": "ON" if relay.on else "OFF"}


class Shelly(_Plug):
    FAULTS = (*_Plug.FAULTS, "auto-on")
    generation, nonce = 2, "60dc59c6"

    def challenge(self) -> str:
        digest = f'Digest qop="auth", realm="shelly", nonce="{self.nonce}", algorithm=SHA-256'
        return super().challenge() if self.generation == 1 else digest

    def admits(self, path: str, query: dict[str, str], authorization: str) -> bool:
        def sha(text: str) -> str:
            return hashlib.sha256(text.encode()).hexdigest()

        if path == "/shelly":
            return True
        if self.generation == 1:
            return authorization == "Basic " + base64.b64encode(f"admin:{self.password}".encode()).decode()
        said = dict(re.findall(r'(\w+)="?([^",]*)', authorization))
        secret, request = sha(f"admin:shelly:{self.password}"), sha(f"GET:{path}")
        expected = sha(f"{secret}:{self.nonce}:{said.get('nc')}:{said.get('cnonce')}:auth:{request}")
        return said.get("response") == expected

    def answer(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        if path == "/shelly":
            return {"type": "SHPLG-S"} if self.generation == 1 else {"gen": self.generation}
        return self._first_generation(path, query) if self.generation == 1 else self._call(path, query)

    def _first_generation(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        page, _, index = path.rpartition("/")
        if not (relay := self.relays.get(index)) or page not in ("/relay", "/settings/relay"):
            return None
        if page == "/settings/relay":
            return {"default_state": "last" if self.has("restores") else "off", "auto_on": 60.0 * self.has("auto-on")}
        if "turn" in query:
            relay.switch(query["turn"] == "on", int(query.get("timer", 0)))
        return {"ison": relay.on, "has_timer": relay.has_timer, "timer_duration": relay.timer if relay.has_timer else 0}

    def _call(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        if not (relay := self.relays.get(query.get("id", ""))):
            return None
        match path:
            case "/rpc/Switch.GetConfig":
                state = "restore_last" if self.has("restores") else "off"
                return {"initial_state": state, "auto_on": self.has("auto-on")}
            case "/rpc/Switch.GetStatus":
                return {"output": relay.on} | ({"timer_duration": relay.timer} if relay.has_timer else {})
            case "/rpc/Switch.Set":
                was_on = relay.on
                relay.switch(query["on"] == "true", float(query.get("toggle_after", 0)))
                return {"was_on": was_on}
        return None
