"""An interlock whose state is published to an MQTT broker."""

from contextlib import suppress
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from phloop.drivers.errors import NoReading
from phloop.drivers.mqtt import MqttSensor, MqttWiring, parse_payload, value_at
from phloop.inputs.toml import BadKey, Number

_ON, _OFF = ("on", "true", "1"), ("off", "false", "0")


class SwitchWiring(MqttWiring):
    least_gap: ClassVar[float] = 0.25
    ok_when: str | None = Field(default=None, min_length=1, max_length=80)  # the one message that allows dosing
    at_least: Number | None = None  # or the least number that does, such as a pump's watts

    @model_validator(mode="after")
    def _check_one_test(self) -> Self:
        if self.ok_when is not None and self.at_least is not None:
            raise BadKey("at_least", "give this or ok_when, not both")
        return self

    def for_period(self, period: float) -> Self:
        """A long period is no reason to believe an old message."""
        return self


class MqttSwitch(MqttSensor):
    Settings = SwitchWiring
    _wiring: SwitchWiring

    def _counts(self, message: Any) -> bool:
        """A retained message may be old, so it can open the interlock but never close it."""
        with suppress(NoReading):
            return not (message.retain and self._value(message.payload))
        return True

    def _value(self, payload: bytes) -> float:
        wiring = self._wiring
        if wiring.at_least is not None:
            return float(parse_payload(payload, wiring.field) >= wiring.at_least)
        if (found := value_at(payload, wiring.field)) is None:
            raise NoReading(f"its last message has nothing at {wiring.field}" if wiring.field else "it sent no text")
        word, good = str(found).strip().lower(), (wiring.ok_when or "on").strip().lower()
        if wiring.ok_when is None and word not in _ON + _OFF:
            raise NoReading("its last message is neither on nor off; give `ok_when`, and for JSON `field`")
        return float(word in next((alike for alike in (_ON, _OFF) if good in alike), (good,)))
