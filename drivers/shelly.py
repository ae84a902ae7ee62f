"""A pump or valve on a relay of a Shelly, of the first generation or a later one."""

import base64
import hashlib
import json
import os
import re
from typing import Any
from urllib.parse import quote

from pydantic import Field

from phloop.drivers.errors import DeviceError
from phloop.drivers.plug import LONGEST_TIMER, Plug, PlugWiring


class ShellyWiring(PlugWiring):
    relay: int = Field(default=0, ge=0, le=31)


def _sha256(*parts: str) -> str:
    return hashlib.sha256(":".join(parts).encode()).hexdigest()


def digest_response(user: str, password: str, realm: str, nonce: str, count: str, cnonce: str, path: str) -> str:
    """RFC 7616, section 3.4.1, for a GET."""
    return _sha256(_sha256(user, realm, password), nonce, count, cnonce, "auth", _sha256("GET", path))


def _flag(answer: dict[str, Any], key: str) -> bool:
    if not isinstance(answer.get(key), bool):
        raise DeviceError("it did not say whether it is on; check `relay`, and that it is in relay mode")
    return answer[key]


class Shelly(Plug):
    Settings = ShellyWiring
    _generation = 0

    def _is_first_generation(self) -> bool:
        if not self._generation:
            self._generation = self._get("/shelly").get("gen", 1)
        return self._generation == 1

    def _authorization(self, path: str) -> str:
        user, session = self._wiring.username, self._session
        if self._password and self._generation == 1:
            return f"Basic {base64.b64encode(f'{user}:{self._password}'.encode()).decode()}"
        offer = dict(re.findall(r'(\w+)="([^"]*)"', session.challenge))
        if not (self._password and "realm" in offer and "nonce" in offer):
            return ""
        session.uses += 1
        realm, nonce, count, cnonce = offer["realm"], offer["nonce"], f"{session.uses:08x}", os.urandom(8).hex()
        response = digest_response(user, self._password, realm, nonce, count, cnonce, path)
        return (
            f'Digest username="{user}", realm="{realm}", nonce="{nonce}", uri="{path}", algorithm=SHA-256, '
            f'response="{response}", qop=auth, nc={count}, cnonce="{cnonce}"'
        )

    def _get(self, path: str) -> dict[str, Any]:
        reply = self._request(path, self._authorization(path))
        challenge = reply.headers.get("WWW-Authenticate", "")
        if reply.status == 401 and self._password and challenge.startswith("Digest"):  # the first nonce, or a fresh one
            self._session.challenge, self._session.uses = challenge, 0
            reply = self._request(path, self._authorization(path))
        return self._decode(reply)

    def _switch(self, method: str, arguments: str = "") -> dict[str, Any]:
        return self._get(f"/rpc/Switch.{method}?id={self._wiring.relay}{arguments}")

    def is_on(self) -> bool:
        if self._is_first_generation():
            return _flag(self._get(f"/relay/{self._wiring.relay}"), "ison")
        return _flag(self._switch("GetStatus"), "output")

    def _switch_off(self) -> bool:
        if self._is_first_generation():
            return _flag(self._get(f"/relay/{self._wiring.relay}?turn=off"), "ison")
        self._switch("Set", "&on=false")  # its answer is only the state before
        return self.is_on()

    def _switch_on(self, seconds: int) -> tuple[bool, float | None]:
        if self._is_first_generation():
            state = self._get(f"/relay/{self._wiring.relay}?turn=on&timer={seconds}")
            # Early firmware says only that there is a timer.
            return _flag(state, "ison"), state.get("timer_duration", seconds) if state.get("has_timer") else None
        self._switch("Set", f"&on=true&toggle_after={seconds}")
        state = self._switch("GetStatus")
        return _flag(state, "output"), state.get("timer_duration")

    def _settings(self) -> dict[str, Any]:
        if self._is_first_generation():
            return self._get(f"/settings/relay/{self._wiring.relay}")
        return self._switch("GetConfig")

    def _check_settings(self) -> None:
        first, settings = self._is_first_generation(), self._settings()
        if settings.get("default_state" if first else "initial_state") != "off":
            raise DeviceError("after a power cut it may come on with no timer; set its power-on default to off")
        if settings.get("auto_on"):
            raise DeviceError("it is set to switch itself on; disable its Auto ON timer")
        auto_off = {"auto_off": LONGEST_TIMER} if first else {"auto_off": True, "auto_off_delay": LONGEST_TIMER}
        if auto_off.items() <= settings.items():
            return
        if first:
            self._get(f"/settings/relay/{self._wiring.relay}?auto_off={LONGEST_TIMER}")
        else:
            self._switch("SetConfig", f"&config={quote(json.dumps(auto_off))}")
        if not auto_off.items() <= self._settings().items():
            raise DeviceError(f"after a restart it may stay on with no timer; set its Auto OFF to {LONGEST_TIMER} s")
