"""A pump or valve on a relay of a Tasmota device."""

from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlencode

from pydantic import Field

from phloop.drivers.errors import DeviceError, Refused
from phloop.drivers.plug import LONGEST_TIMER, Plug, PlugWiring

_PULSE_TIME = 10 * LONGEST_TIMER  # tenths of a second, as far as 111


class TasmotaWiring(PlugWiring):
    relay: int = Field(default=1, ge=1, le=32)  # 0 would mean all of them


class Tasmota(Plug):
    """`TimedPower` is one command, so firmware that does not know it switches nothing on."""

    Settings = TasmotaWiring

    def _command(self, command: str) -> dict[str, Any]:
        login = {"user": self._wiring.username, "password": self._password} if self._password else {}
        answer = self._decode(self._request(f"/cm?{urlencode(login | {'cmnd': command}, quote_via=quote)}"))
        if "password" in str(answer.get("WARNING")):
            self._refuse_password()
        if answer.get("Command") == "Unknown":
            raise Refused(f"it does not know {command.split()[0]}; it needs Tasmota 13.4 or later")
        return answer

    def _is_on_after(self, command: str) -> bool:
        answer, relay = self._command(command), self._wiring.relay
        state = answer.get(f"POWER{relay}", answer.get("POWER") if relay == 1 else None)
        if state not in ("ON", "OFF"):
            raise DeviceError("it answered neither ON nor OFF; check `relay`, and its StateText1 and StateText2")
        return state == "ON"

    def is_on(self) -> bool:
        return self._is_on_after(f"Power{self._wiring.relay}")

    def _switch_off(self) -> bool:
        return self._is_on_after(f"Power{self._wiring.relay} 0")

    def _switch_on(self, seconds: int) -> tuple[bool, float | None]:
        relay = self._wiring.relay
        if not self._is_on_after(f"TimedPower{relay} {seconds * 1000}"):
            return False, None
        timers = self._command("TimedPower").get("TimedPower")
        for timer in timers if isinstance(timers, list) else []:
            if timer["Command"] == f"Power{relay} 0":
                return True, max(timer["Remaining"], 0) / 1000.0
        return self.is_on(), None

    def _check_settings(self) -> None:
        self._command("TimedPower")
        if self._command("PowerOnState").get("PowerOnState") != 0:
            raise DeviceError("after a power cut it may come on with no timer; enter `PowerOnState 0` in its console")
        # PowerOnState is for a power cut alone. After a crash the saved state comes back, and the timer does not.
        if self._command("SetOption0").get("SetOption0") != "OFF":
            raise DeviceError("after a restart it may come on with no timer; enter `SetOption0 0` in its console")
        # Even so, an ESP8266 keeps its pins through a crash. At boot it arms PulseTime for a relay that it finds on,
        # and either of these options would stop it looking.
        self._store("SetOption63", 0)
        with suppress(Refused):  # by a build without that delay
            self._store("SetOption47", 0)
        self._store(f"PulseTime{self._wiring.relay}", _PULSE_TIME)

    def _setting(self, name: str) -> object:
        value = self._command(name).get(name)
        return value.get("Set") if isinstance(value, dict) else value

    def _store(self, name: str, value: int) -> None:
        shown_as = value or "OFF"
        if self._setting(name) in (value, shown_as):
            return
        self._command(f"{name} {value}")
        self._command("SaveData")  # to flash, even where its owner has switched saving off
        if self._setting(name) not in (value, shown_as):
            raise DeviceError(f"after a restart it may stay on with no timer; enter `{name} {value}` in its console")
