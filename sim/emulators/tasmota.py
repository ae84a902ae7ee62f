"""Tasmota on an ESP8266, after `SetPowerOnState` in its support_tasmota.ino and the commands in support_command.ino."""

import math
import re
from typing import Any

from phloop.sim.emulators.plugs import Plug, Relay


def _seconds(pulse_time: int) -> float:
    return pulse_time - 100.0 if pulse_time > 111 else pulse_time / 10.0


class Tasmota(Plug):
    FAULTS = (*Plug.FAULTS, "old-firmware", "saves-state")
    saves_at_once = True  # false after `SaveData 0`

    def __init__(self) -> None:
        super().__init__()
        self.settings: dict[str, int] = {}
        self._flash: dict[str, int] = {}

    def restart(self) -> None:
        self.settings = dict(self.settings if self.saves_at_once else self._flash)
        super().restart()

    def _pulse_time(self, relay: Relay) -> float:
        return _seconds(self.settings.get(f"PulseTime{relay.terminal.wiring.relay}", 0))

    def _timer_at_boot(self, relay: Relay) -> float:
        """With SetOption63 or 47 it does not read the pin, and so does not know that the relay is on."""
        return 0.0 if self.settings.get("SetOption63") or self.settings.get("SetOption47") else self._pulse_time(relay)

    def admit(self, path: str, query: dict[str, str], authorization: str) -> tuple[int, dict[str, str]]:
        admitted = not self.password or (query.get("user"), query.get("password")) == ("admin", self.password)
        return 200 if admitted else 401, {}

    def _setting(self, key: str, value: str) -> int:
        if value and not self.has("stores-nothing"):
            self.settings[key] = int(value)
        return self.settings.get(key, 0)

    def answer(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        if path != "/cm" or not (words := re.fullmatch(r"([A-Za-z]+)(\d*) ?(\d*)", query.get("cmnd", ""))):
            return None
        name, index, value = words.groups()
        key = name + index
        match name:
            case "PowerOnState":
                return {name: 3 if self.has("restores") else 0}
            case "SetOption":
                on = self.has("saves-state") if index == "0" else self._setting(key, value)
                return {key: on if index == "47" else "ON" if on else "OFF"}
            case "PulseTime":
                return {key: {"Set": self._setting(key, value), "Remaining": 0}}
            case "SaveData":
                self._flash = dict(self.settings)
                return {name: "ON" if self.saves_at_once else "OFF"}
        if name not in ("Power", "TimedPower") or (name == "TimedPower" and self.has("old-firmware")):
            return {"Command": "Unknown"}
        if key == "TimedPower":
            left = {number: relay.remaining for number, relay in self.relays.items() if relay.has_timer}
            return {name: [{"Remaining": int(1e3 * left[n]), "Command": f"Power{n} 0"} for n in left] or "Empty"}
        if not (relay := self.relays.get(index)):
            return {"Command": "Error"}
        if value and name == "Power":
            relay.switch(value == "1", self._pulse_time(relay))
        elif value:
            relay.switch(True, min(max(int(value), 50) / 1000.0, self._pulse_time(relay) or math.inf))
        return {"POWER" if list(self.relays) == ["1"] else f"POWER{index}": "ON" if relay.on else "OFF"}
