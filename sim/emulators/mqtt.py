"""As much of an MQTT 5 broker as a sensor's driver needs, on loopback. Its sensors publish whenever it is asked."""

import json
import math
import socketserver
import threading
from contextlib import suppress
from typing import Any

from phloop.sim.emulators.bench import Terminal

_CONNECT, _CONNACK, _PUBLISH, _SUBSCRIBE, _SUBACK, _PINGREQ, _PINGRESP = 0x10, 0x20, 0x30, 0x82, 0x90, 0xC0, 0xD0
_NOT_AUTHORIZED = 0x87


def _packet(kind: int, body: bytes) -> bytes:
    length, left = bytearray(), len(body)
    while left > 127:
        length.append(left & 127 | 128)
        left >>= 7
    return bytes([kind, *length, left]) + body


def _switch(wiring: Any, closed: bool) -> object:
    if wiring.at_least is not None:
        return wiring.at_least + (1.0 if closed else -1.0)
    if wiring.ok_when is not None:
        return wiring.ok_when if closed else f"not {wiring.ok_when}"
    return "ON" if closed else "OFF"


class _Session(socketserver.StreamRequestHandler):
    server: "MqttBroker"

    def _body(self) -> bytes:
        length = 0
        for shift in (0, 7, 14, 21):
            byte = int.from_bytes(self.rfile.read(1))
            length |= (byte & 127) << shift
            if byte < 128:
                break
        return self.rfile.read(length)

    def handle(self) -> None:
        with suppress(OSError):
            while (kind := self.rfile.read(1)) and self.server.terminal.fault != "unplugged":
                self.wfile.write(self.server.answer(kind[0], self._body()))


class MqttBroker(socketserver.ThreadingTCPServer):
    FAULTS = ("silent", "retained", "garbage", "stalled", "refuses")
    daemon_threads = True

    def __init__(self, terminal: Terminal) -> None:
        super().__init__(("127.0.0.1", 0), _Session)
        self.terminal, self.address = terminal, f"mqtt://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def _message(self) -> bytes:
        wiring, fault, number = self.terminal.wiring, self.terminal.fault, self.terminal.measure()
        if fault == "silent":
            return b""
        content: Any = number
        if fault == "garbage" or math.isnan(number):
            content = "unavailable"
        elif self.terminal.device.kind == "input":
            content = _switch(wiring, bool(number))
        for key in reversed(wiring.field.split(".") if wiring.field else ()):
            content = {key: content}
        topic, payload = wiring.topic.encode(), (content if isinstance(content, str) else json.dumps(content)).encode()
        return _packet(_PUBLISH | (fault == "retained"), len(topic).to_bytes(2) + topic + b"\0" + payload)

    def answer(self, kind: int, body: bytes) -> bytes:
        fault = self.terminal.fault
        reason = _NOT_AUTHORIZED if fault == "refuses" else 0
        if fault == "stalled":
            return b""
        if kind == _CONNECT:
            return _packet(_CONNACK, bytes([0, reason, 0]))
        if kind == _SUBSCRIBE:
            return self._message() + _packet(_SUBACK, body[:2] + bytes([0, reason]))
        return _packet(_PINGRESP, b"") if kind == _PINGREQ else b""

    def close(self) -> None:
        self.shutdown()
        self.server_close()
