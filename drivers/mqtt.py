"""A sensor that publishes its readings to an MQTT broker."""

import json
import math
import os
import time
from collections.abc import Callable
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from phloop.drivers.base import Driver, Wiring
from phloop.drivers.broker import PASSWORD_VARIABLE, BrokerKeys
from phloop.drivers.errors import DeviceError, NoReading, NoReadingYet
from phloop.drivers.hardware import Hardware
from phloop.inputs.toml import BadKey
from phloop.inputs.units import Duration

_MAX_PACKET = 65536
_KEEPALIVE = 30  # seconds; paho also gives a TLS handshake this long


class MqttWiring(BrokerKeys, Wiring):
    slow: ClassVar[bool] = True
    topic: str = Field(min_length=1, max_length=256)
    field: str | None = Field(default=None, min_length=1)  # in a JSON message, with dots between its levels
    max_age: Duration = Field(default=30.0, ge=3.0, le=86400.0)
    password_variable: str = Field(default=PASSWORD_VARIABLE, pattern=r"^PHLOOP_[A-Z0-9_]+$")
    timeout: Duration = Field(default=2.0, ge=0.01, le=2.0)

    @model_validator(mode="after")
    def _check_topic(self) -> Self:
        if set(self.topic) & set("+#") or self.topic.startswith("$") or not self.topic.isprintable():
            raise BadKey("topic", "must name one sensor's topic, with no +, # or leading $")
        return self

    @property
    def connection(self) -> str:
        host, port = self.endpoint()
        return f"{host}:{port} topic {self.topic}{f' field {self.field}' if self.field else ''}"

    def for_period(self, period: float) -> Self:
        if "max_age" in self.model_fields_set:
            return self
        return self.model_copy(update={"max_age": max(self.max_age, 2.0 * period + 3.0)})  # as the guard allows

    @property
    def longest_gap(self) -> float:
        return min(self.max_age, _KEEPALIVE) / 3.0


def value_at(payload: bytes, field: str | None) -> Any:
    """None if the message has no such field."""
    try:
        found: Any = json.loads(payload) if field else payload.decode()
        for key in field.split(".") if field else ():
            found = found[key]
    except (ValueError, TypeError, KeyError, RecursionError):
        return None
    return found


def parse_payload(payload: bytes, field: str | None) -> float:
    """No error quotes the message, since a mistaken topic may carry anything."""
    found = value_at(payload, field)
    try:
        number = math.nan if isinstance(found, bool) else float(found)
    except (ValueError, TypeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        where = f"has no number at {field}" if field else "is not a number; for JSON, give `field`"
        raise NoReading(f"its last message {where}")
    return number


class MqttSensor(Driver):
    """Each read asks the broker something and takes all that comes before the answer. What it takes was sent after the
    question before, and is dated then: so no stall of the network or of this computer makes a message look young.
    """

    Settings: ClassVar[type[Wiring]] = MqttWiring

    def __init__(self, wiring: MqttWiring, hardware: Hardware) -> None:
        from paho.mqtt.client import Client, MQTTv5
        from paho.mqtt.enums import CallbackAPIVersion
        from paho.mqtt.subscribeoptions import SubscribeOptions

        self._wiring, self._payload = wiring, b""
        self._answer: Any = None
        self._first_asked = self._last_asked = math.inf
        self._saw_retained = False
        # Only version 5 marks a retained message that arrives live, as from a bridge that has just reconnected.
        self._options = SubscribeOptions(qos=0, retainAsPublished=True, retainHandling=1)
        self._client = Client(CallbackAPIVersion.VERSION2, f"phloop{os.urandom(8).hex()}", protocol=MQTTv5)
        self._client.on_connect, self._client.on_subscribe = self._on_connect, self._on_subscribe
        self._client.on_message = self._on_message
        try:
            self._connect(wiring.model_copy(update={"broker": hardware.broker(wiring.broker, wiring.place)}))
        except BaseException:
            self.close()
            raise

    def _connect(self, wiring: MqttWiring) -> None:
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        client, properties = self._client, Properties(PacketTypes.CONNECT)
        client.connect_timeout, properties.MaximumPacketSize = wiring.timeout, _MAX_PACKET
        client.username_pw_set(wiring.username, os.environ.get(wiring.password_variable))
        try:
            if wiring.secure:
                client.tls_set_context(wiring.tls_context())
            # With a clean start, the broker has kept nothing for us.
            self._ask(lambda: client.connect(*wiring.endpoint(), _KEEPALIVE, clean_start=True, properties=properties))
        except BadKey as error:
            raise DeviceError(str(error)) from None
        except OSError as error:
            raise DeviceError(f"cannot connect: {error.strerror or error}; check `broker`") from None
        if self._answer.is_failure:
            cure = f"it must speak MQTT 5; check `username` and the variable {wiring.password_variable}"
            raise DeviceError(f"the broker refused the connection ({self._answer}); {cure}")

    def _on_connect(self, _: object, __: object, flags: object, reason: Any, properties: object) -> None:
        self._answer = reason

    def _on_subscribe(self, _: object, __: object, number: int, reasons: list[Any], properties: object) -> None:
        self._answer = reasons[0]

    def _on_message(self, _: object, __: object, message: Any) -> None:
        self._saw_retained = bool(message.retain)
        if self._counts(message):
            self._payload, self.measured_at = message.payload, min(self._last_asked, self.now)

    def _counts(self, message: Any) -> bool:
        return not message.retain

    def _value(self, payload: bytes) -> float:
        return parse_payload(payload, self._wiring.field)

    def _ask(self, send: Callable[[], object]) -> None:
        self._answer = None
        send()
        deadline = time.monotonic() + self._wiring.timeout
        while self._answer is None:
            if time.monotonic() > deadline:
                raise DeviceError("the broker does not answer; check the network")
            if self._client.loop(self._wiring.timeout / 4.0) and self._answer is None:
                raise DeviceError("the broker hung up; check its port, mqtt:// or mqtts://, and that it speaks MQTT 5")

    def read(self) -> float:
        wiring = self._wiring
        self._ask(lambda: self._client.subscribe(wiring.topic, options=self._options))  # again, which changes nothing
        self._first_asked, self._last_asked = min(self._first_asked, self.now), self.now
        if self._answer.is_failure:
            raise DeviceError(f"the broker refused the topic ({self._answer})")
        if self.measured_at is not None and self.now - self.measured_at <= wiring.max_age:
            return self._value(self._payload)
        retained = "; a retained one does not count, so publish without retain" * self._saw_retained
        if self.now - self._first_asked <= wiring.max_age:
            raise NoReadingYet(f"no message yet{retained}")
        raise NoReading(f"no message for {wiring.max_age:g} s{retained or '; check the sensor, `topic` and `max_age`'}")

    def close(self) -> None:
        self._client.disconnect()
        # paho frees its sockets only when nothing refers to it.
        self._client.on_connect = self._client.on_subscribe = self._client.on_message = None
