"""Publishes the controller's status and, if the rig file allows it, passes commands to it."""

import json
import math
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from phloop.drivers.broker import PASSWORD_VARIABLE
from phloop.firmware_py.remote.mqtt.discovery import discovery_messages
from phloop.firmware_py.remote.rate_limit import RateLimit
from phloop.firmware_py.remote.requests import FIELDS, check_fields, is_ticking, send_command
from phloop.firmware_py.rig.mqtt import Mqtt
from phloop.firmware_py.state import command_socket
from phloop.inputs.errors import InputError, suggest

COMMANDS = ("setpoint", "hold", "auto", "stop", "reset", "refill", "batch", "note")  # not `manual`: it could come late
MAX_PAYLOAD = 1024
MAX_PACKET = 65536  # the broker drops what is larger, so it never takes up memory here
KEEPALIVE = LONGEST_PAUSE = 15  # seconds
V5, V3 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311
URGENT = ("setpoint", "mode", "blocked_by", "alarms", "faults", "mixing", "interlocks")  # published without waiting


def parse_command(name: str, payload: bytes) -> dict[str, Any]:
    """The fields of a command: a JSON object, nothing, or the bare value of its first field."""
    if name not in COMMANDS:
        raise InputError(f"there is no such command; {suggest(name, COMMANDS)}")
    if name == "stop":
        return {}
    if len(payload) > MAX_PAYLOAD:
        raise InputError(f"it is longer than {MAX_PAYLOAD} bytes")
    try:
        value = json.loads(payload.strip() or "{}")
    except (ValueError, RecursionError):
        raise InputError("it is not valid JSON") from None
    fields = value if isinstance(value, dict) else dict.fromkeys(FIELDS[name][:1] or ("value",), value)
    check_fields(name, fields)
    return fields


def rounded(value: Any) -> Any:
    """To three decimals, or three digits where that is finer: Home Assistant shows and stores every digit."""
    if isinstance(value, dict):
        return {key: rounded(each) for key, each in value.items()}
    if isinstance(value, float):
        return round(value, 3) if abs(value) >= 1.0 else float(f"{value:.3g}")
    return value


class Bridge:
    """paho's thread connects, reconnects and takes commands; the caller's thread publishes."""

    def __init__(self, settings: Mqtt, state_dir: Path) -> None:
        self._settings, self._state_dir, self._topic = settings, state_dir, settings.topic
        self._commands, self._complaints, self._reports = (
            RateLimit(2.0, burst=20),
            RateLimit(0.2, burst=20),
            RateLimit(0.01, burst=10),
        )
        self._wake, self._new_connection = threading.Event(), threading.Event()
        self._sent: dict[str, str] = {}
        self._state_due, self._urgent, self._reported = -math.inf, [None], ""
        self._accepted = self._was_refused = self._version_in_doubt = False
        self._switch_due = -math.inf
        # Only version 5 marks a retained command that arrives live, and lets a client bound what it is sent.
        self.client = self._new_client(V3 if settings.version == "3.1.1" else V5)

    def _new_client(self, protocol: MQTTProtocolVersion) -> Client:
        settings = self._settings
        client = Client(CallbackAPIVersion.VERSION2, settings.client, protocol=protocol)
        client.will_set(f"{self._topic}/availability", "offline", qos=1, retain=True)
        client.username_pw_set(settings.username, os.environ.get(PASSWORD_VARIABLE, settings.password))
        if settings.secure:
            client.tls_set_context(settings.tls_context())
        client.reconnect_delay_set(1, LONGEST_PAUSE)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_connect_fail = lambda *_: self._report(f"cannot connect: {sys.exception()}")
        client.on_disconnect = self._on_disconnect
        return client

    def connect(self) -> None:
        # A clean start, which paho gives 3.1.1 by itself: commands sent while this rig was away must not be waiting.
        properties = Properties(PacketTypes.CONNECT)
        properties.MaximumPacketSize = MAX_PACKET
        options: dict[str, Any] = {"clean_start": True, "properties": properties} if self.client.protocol == V5 else {}
        self.client.connect_async(*self._settings.endpoint(), KEEPALIVE, **options)
        self.client.loop_start()

    def _try_other_version(self, now: float) -> None:
        """A broker that does not speak a version may say so, or only hang up."""
        if self._settings.version == "auto" and self._version_in_doubt and now >= self._switch_due:
            self.client.disconnect()
            self.client.loop_stop()
            self._version_in_doubt, self._switch_due = False, now + LONGEST_PAUSE
            self.client = self._new_client(V3 if self.client.protocol == V5 else V5)
            self.connect()

    def run(self) -> None:
        """However the process ends, the broker publishes the will."""
        self.connect()
        while True:
            self._wake.wait(min(self._settings.interval, 1.0))
            self._wake.clear()
            self.publish(time.monotonic())

    def publish(self, now: float) -> None:
        """Nothing is queued for a broker that is down or behind: only the latest state matters."""
        self._try_other_version(now)
        if not self.client.is_connected() or self.client.want_write():
            return
        if self._new_connection.is_set():  # the broker may have forgotten everything
            self._new_connection.clear()
            self._sent, self._state_due = {}, -math.inf
        status = None
        with suppress(command_socket.NoAnswer):
            status = command_socket.request(self._state_dir, {"command": "status"})
        if status is None or not is_ticking(status):
            self._update({f"{self._topic}/availability": "offline"})
            return
        if self._settings.discovery:
            self._update(discovery_messages(self._settings, status))
        urgent = [*(status[key] for key in URGENT), status["discharge"] and status["discharge"]["state"]]
        if now >= self._state_due or urgent != self._urgent:
            self._state_due, self._urgent = now + self._settings.interval - 0.05, urgent
            self.client.publish(f"{self._topic}/state", json.dumps(rounded(status)), retain=True)
        alarms = json.dumps({key: status[key] for key in ("alarms", "faults")})
        self._update({f"{self._topic}/alarms": alarms, f"{self._topic}/availability": "online"})

    def _update(self, messages: dict[str, str]) -> None:
        for topic, payload in messages.items():
            if self._sent.get(topic) != payload:
                self.client.publish(topic, payload, retain=True)
                self._sent[topic] = payload

    def _on_connect(self, client: Client, _: object, flags: object, reason: ReasonCode, properties: object) -> None:
        self._accepted, self._version_in_doubt = not reason.is_failure, reason == "Unsupported protocol version"
        self._was_refused = reason.is_failure
        self._report("connected" if self._accepted else f"refused the connection: {reason}")
        if self._accepted:
            if self._settings.commands:
                options = SubscribeOptions(retainAsPublished=True) if client.protocol == V5 else None
                client.subscribe(f"{self._topic}/command/+", options=options)
            self._new_connection.set()
            self._wake.set()

    def _on_disconnect(self, *_: object) -> None:
        if self._accepted:
            self._report("connection lost; if this keeps happening, check that no other rig has the same mqtt.id")
        elif not self._was_refused:
            self._version_in_doubt = True
            self._report("closed the connection; check the port, mqtt:// or mqtts://, and the certificates")
        self._accepted = False

    def _on_message(self, client: Client, _: object, message: MQTTMessage) -> None:
        name = message.topic.rpartition("/")[2]
        if message.retain and not message.payload:  # someone is clearing a retained command
            return
        try:
            if message.retain:
                raise InputError("it is retained, so it may be old")
            fields = parse_command(name, bytes(message.payload))
            if name != "stop" and self._commands.book(time.monotonic()) is None:
                raise InputError("commands are coming too fast")
        except InputError as error:
            if self._complaints.book(time.monotonic()) is not None:
                self._log("refused", f"ignored the MQTT command {name!r:.40}: {error}")
            return
        with suppress(InputError, command_socket.NoAnswer):  # the controller logs what it refuses
            send_command(self._state_dir, "mqtt", name, fields)
        self._wake.set()

    def _report(self, news: str) -> None:
        if news != self._reported and self._reports.book(time.monotonic()) is not None:
            self._reported = news
            self._log("note", f"{self._settings.broker}: {news}")
            if news != "connected":
                print(f"phloop: {self._settings.broker}: {news}", file=sys.stderr)

    def _log(self, kind: str, text: str) -> None:
        with suppress(InputError, command_socket.NoAnswer):
            command_socket.request(self._state_dir, {"command": "note", "source": "mqtt", "kind": kind, "text": text})
