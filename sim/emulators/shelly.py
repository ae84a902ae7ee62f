"""A Shelly of the first generation, or a later one with the login of firmware 2.0, after Shelly's API documentation."""

import base64
import hashlib
import json
import math
import re
from typing import Any

from phloop.sim.emulators.plugs import Plug, Relay

NONCES, NONCE_LIFE, THROTTLE = 32, 3600.0, 2.0
FAILURE_WINDOW, FREE_FAILURES = 600.0, 10  # the window is Shelly's; the number is a guess
_ADMITTED: tuple[int, dict[str, str]] = 200, {}
_TOO_MANY: tuple[int, dict[str, str]] = 429, {}


def _sha(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class Shelly(Plug):
    FAULTS = (*Plug.FAULTS, "auto-on", "busy")
    generation = 2
    arms_auto_off_at_boot = True  # Shelly does not say

    def __init__(self) -> None:
        super().__init__()
        self.nonces: dict[str, tuple[float, int]] = {}  # when each was issued, and its last count
        self.issued = 0
        self.failed_logins: list[float] = []
        self._evicts_at = math.inf
        self._auto_off: dict[Relay, float] = {}

    def restart(self) -> None:
        self.nonces.clear()
        super().restart()

    def _timer_at_boot(self, relay: Relay) -> float:
        return self._auto_off.get(relay, 0.0) * self.arms_auto_off_at_boot

    def _challenge(self, now: float, anonymous: bool) -> tuple[int, dict[str, str]]:
        if len(self.nonces) >= NONCES:
            if not anonymous:  # users found that only a request with no login makes room
                return _TOO_MANY
            self._evicts_at = min(self._evicts_at, now + THROTTLE)
            if now < self._evicts_at:
                return _TOO_MANY
            del self.nonces[min(self.nonces, key=lambda nonce: self.nonces[nonce][1])]
        self.issued, self._evicts_at = self.issued + 1, math.inf
        self.nonces[nonce := f"{self.issued:08x}"] = now, 0
        return 401, {"WWW-Authenticate": f'Digest qop="auth", realm="shelly", nonce="{nonce}", algorithm=SHA-256'}

    def admit(self, path: str, query: dict[str, str], authorization: str) -> tuple[int, dict[str, str]]:
        if self.has("busy"):
            return _TOO_MANY
        if path == "/shelly" or not self.password:
            return _ADMITTED
        if self.generation == 1:
            basic = "Basic " + base64.b64encode(f"admin:{self.password}".encode()).decode()
            return _ADMITTED if authorization == basic else (401, {"WWW-Authenticate": 'Basic realm="plug"'})
        now, said = self.now(), dict(re.findall(r'(\w+)="?([^",]*)', authorization))
        if sum(now - at < FAILURE_WINDOW for at in self.failed_logins) > FREE_FAILURES:
            return _TOO_MANY
        self.nonces = {nonce: each for nonce, each in self.nonces.items() if now - each[0] < NONCE_LIFE}
        if said:
            nonce, count = said["nonce"], said["nc"]
            secret, request = _sha(f"admin:shelly:{self.password}"), _sha(f"GET:{path}")
            if said["response"] != _sha(f"{secret}:{nonce}:{count}:{said['cnonce']}:auth:{request}"):
                self.failed_logins.append(now)
            elif nonce in self.nonces and int(count, 16) > self.nonces[nonce][1]:
                self.nonces[nonce] = self.nonces[nonce][0], int(count, 16)
                return _ADMITTED
        return self._challenge(now, anonymous=not said)

    def answer(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        if path == "/shelly":
            return {"type": "SHPLG-S"} if self.generation == 1 else {"gen": self.generation}
        return self._first_generation(path, query) if self.generation == 1 else self._call(path, query)

    def _store(self, relay: Relay, seconds: float) -> None:
        if not self.has("stores-nothing"):
            self._auto_off[relay] = seconds

    def _switch(self, relay: Relay, on: bool, seconds: str) -> None:
        relay.switch(on, float(seconds) or self._auto_off.get(relay, 0.0))

    def _first_generation(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        page, _, index = path.rpartition("/")
        if not (relay := self.relays.get(index)) or page not in ("/relay", "/settings/relay"):
            return None
        if page == "/settings/relay":
            if "auto_off" in query:
                self._store(relay, float(query["auto_off"]))
            timers = {"auto_on": 60.0 * self.has("auto-on"), "auto_off": self._auto_off.get(relay, 0.0)}
            return {"default_state": "last" if self.has("restores") else "off"} | timers
        if "turn" in query:
            self._switch(relay, query["turn"] == "on", query.get("timer", "0"))
        return {"ison": relay.on, "has_timer": relay.has_timer, "timer_duration": relay.timer if relay.has_timer else 0}

    def _call(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        if not (relay := self.relays.get(query.get("id", ""))):
            return None
        match path:
            case "/rpc/Switch.GetConfig":
                state, delay = "restore_last" if self.has("restores") else "off", self._auto_off.get(relay, 0.0)
                timers = {"auto_on": self.has("auto-on"), "auto_off": bool(delay), "auto_off_delay": delay or 60.0}
                return {"initial_state": state} | timers
            case "/rpc/Switch.SetConfig":
                config = json.loads(query["config"])
                self._store(relay, config["auto_off"] * config["auto_off_delay"])
                return {"restart_required": False}
            case "/rpc/Switch.GetStatus":
                return {"output": relay.on} | ({"timer_duration": relay.timer} if relay.has_timer else {})
            case "/rpc/Switch.Set":
                was_on = relay.on
                self._switch(relay, query["on"] == "true", query.get("toggle_after", "0"))
                return {"was_on": was_on}
        return None
