"""What Tasmota and Shelly devices share: relays whose timers run on the plant's clock, and a web server on loopback."""

import json
import math
import socket
import socketserver
import ssl
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from phloop.sim.emulators.bench import Terminal

BOOT_TIME, JOIN_TIME = 2.0, 8.0  # seconds from a restart until the firmware runs, and until it is on the network
_TLS_HELLO = b"\x16"


class Relay:
    def __init__(self, terminal: Terminal) -> None:
        self.terminal, self.timer, self._until = terminal, math.inf, -math.inf
        self.switchings = 0

    @property
    def remaining(self) -> float:
        return max(self._until - self.terminal.bench.catch_up(), 0.0)

    @property
    def on(self) -> bool:
        if self.terminal.device.kind == "input" and not self.switchings:  # someone else switches it
            return bool(self.terminal.measure())
        return self.remaining > 0.0

    @property
    def has_timer(self) -> bool:
        return 0.0 < self.remaining < math.inf

    def switch(self, on: bool, seconds: float = 0.0) -> None:
        if self.terminal.fault != "locked":
            self.switchings += 1
            self.timer = seconds if seconds and self.terminal.fault != "no-timer" else math.inf
            self._until = self.terminal.bench.catch_up() + self.timer if on else -math.inf
            self.terminal.drive(float(on), self.timer)


class _Request(BaseHTTPRequestHandler):
    server: "Plug"
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self) -> None:
        plug, url, secure = self.server, urlsplit(self.path), isinstance(self.connection, ssl.SSLSocket)
        self.close_connection = True
        with plug.lock:
            if plug.has("unplugged") or plug.now() < plug.back_at:
                return
            query, answer = dict(parse_qsl(url.query)), None
            if plug.tls and not secure:
                status, headers = 307, {"Location": f"https://{self.headers['Host']}{self.path}"}
            else:
                status, headers = plug.admit(self.path, query, self.headers.get("Authorization", ""))
            if status == 200 and (answer := plug.answer(url.path, query)) is None:
                status = 404
        if plug.has("silent"):
            return
        body = b"<html>" if plug.has("garbage") else json.dumps(answer).encode()
        self.close_connection = not secure or plug.has("hangs-up")
        self.send_response(status)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A path may hold a password."""


class Plug(socketserver.ThreadingTCPServer):
    FAULTS: tuple[str, ...] = ("silent", "garbage", "locked", "no-timer", "restores", "stores-nothing", "hangs-up")
    daemon_threads, block_on_close = True, False
    password = ""
    tls: ssl.SSLContext | None = None  # with one, its one port speaks HTTPS too, and redirects HTTP to that
    handshakes, back_at = 0, -math.inf

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Request)
        self.address, self.lock = f"127.0.0.1:{self.server_address[1]}", threading.Lock()
        self.relays: dict[str, Relay] = {}
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def finish_request(self, request: Any, client_address: Any) -> None:
        with suppress(OSError):
            if self.tls and request.recv(1, socket.MSG_PEEK) == _TLS_HELLO:
                self.handshakes += 1
                request = self.tls.wrap_socket(request, server_side=True)
            with request:
                super().finish_request(request, client_address)

    def attach(self, terminal: Terminal) -> None:
        self.relays[str(terminal.wiring.relay)] = Relay(terminal)

    def has(self, fault: str) -> bool:
        return any(relay.terminal.fault == fault for relay in self.relays.values())

    def now(self) -> float:
        return next(iter(self.relays.values())).terminal.bench.catch_up()

    def restart(self) -> None:
        """A crash or an update, with the power on. The relays keep their level, and their running timers are lost."""
        self.back_at = self.now() + JOIN_TIME
        for relay in self.relays.values():
            if relay.on:
                seconds = self._timer_at_boot(relay)
                relay.switch(True, seconds and BOOT_TIME + seconds)

    def _timer_at_boot(self, relay: Relay) -> float:
        raise NotImplementedError

    def admit(self, path: str, query: dict[str, str], authorization: str) -> tuple[int, dict[str, str]]:
        """The status and headers that its login gives."""
        raise NotImplementedError

    def answer(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        raise NotImplementedError

    def close(self) -> None:
        self.shutdown()
        self.server_close()
