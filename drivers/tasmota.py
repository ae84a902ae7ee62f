"""A pump or valve on a relay of a Tasmota device."""

from typing import Any
from urllib.parse import quote, urlencode

from pydantic import Field

from phloop.drivers.errors import DeviceError
from phloop.drivers.plug import Plug, PlugWiring


class TasmotaWiring(PlugWiring):
    relay: int = Field(default=1, ge=1, le=32)  # 0 would mean all of them


class Tasmota(Plug):
    """`TimedPower` is one command, so firmware that does not know it switches nothing on."""

    Settings = TasmotaWiring

    def _command(self, command: str) -> dict[str, Any]:
        login = {"user": self._wiring.username, "password": self._password} if self._password else {}
        status, _, body = self._request(f"/cm?{urlencode(login | {'cmnd': command}, quote_via=quote)}")
        answer = self._decode(status, body)
        if "password" in str(answer.get("WARNING")):
            raise self._wrong_password()
        if answer.get("Command") == "Unknown":
            raise DeviceError(f"it does not know {command.split()[0]}; it needs Tasmota 13.4 or later")
        return answer

    def _is_on_after(self, command: str) -> bool:
        answer, relay = self._command(command), self._wiring.relay
        state = answer.get(f"POWER{relay}", answer.get("POWER") if relay == 1 else None)
        if state not in ("ON", "OFF"):
            raise DeviceError("it answered neither ON nor OFF; check `relay`, and its StateText1 and StateText2")
        return state == "ON"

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
        return self._is_on_after(f"Power{relay}"), None

    def _check_settings(self) -> None:
        self._command("TimedPower")
        if self._command("PowerOnState").get("PowerOnState") != 0:
            raise DeviceError("after a power cut it may come on with no timer; enter `PowerOnState 0` in its console")
        # PowerOnState is for a power cut alone. After a crash the saved state comes back, and the timer does not.
        if self._command("SetOption0").get("SetOption0") != "OFF":
            raise DeviceError("after a restart it may come on with no timer; enter `SetOption0 0` in its console")
