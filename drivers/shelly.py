"""A pump or valve on a relay of a Shelly, of the first generation or a later one."""

import base64
import hashlib
import os
import re
from typing import Any

from pydantic import Field

from phloop.drivers.errors import DeviceError
from phloop.drivers.plug import Plug, PlugWiring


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
    _challenge, _uses = "", 0

    def _is_first_generation(self) -> bool:
        if not self._generation:
            self._generation = self._get("/shelly").get("gen", 1)
        return self._generation == 1

    def _authorization(self, path: str) -> str:
        user = self._wiring.username
        if self._password and self._generation == 1:
            return f"Basic {base64.b64encode(f'{user}:{self._password}'.encode()).decode()}"
        offer = dict(re.findall(r'(\w+)="([^"]*)"', self._challenge))
        if not (self._password and "realm" in offer and "nonce" in offer):
            return ""
        self._uses += 1
        realm, nonce, count, cnonce = offer["realm"], offer["nonce"], f"{self._uses:08x}", os.urandom(8).hex()
        response = digest_response(user, self._password, realm, nonce, count, cnonce, path)
        return (
            f'Digest username="{user}", realm="{realm}", nonce="{nonce}", uri="{path}", algorithm=SHA-256, '
            f'response="{response}", qop=auth, nc={count}, cnonce="{cnonce}"'
        )

    def _get(self, path: str) -> dict[str, Any]:
        status, challenge, body = self._request(path, self._authorization(path))
        if status == 401 and self._password and challenge.startswith("Digest"):  # the first nonce, or a fresh one
            self._challenge, self._uses = challenge, 0
            status, _, body = self._request(path, self._authorization(path))
        return self._decode(status, body)

    def _switch(self, method: str, arguments: str = "") -> dict[str, Any]:
        return self._get(f"/rpc/Switch.{method}?id={self._wiring.relay}{arguments}")

    def _switch_off(self) -> bool:
        if self._is_first_generation():
            return _flag(self._get(f"/relay/{self._wiring.relay}?turn=off"), "ison")
        self._switch("Set", "&on=false")  # its answer is only the state before
        return _flag(self._switch("GetStatus"), "output")

    def _switch_on(self, seconds: int) -> tuple[bool, float | None]:
        if self._is_first_generation():
            state = self._get(f"/relay/{self._wiring.relay}?turn=on&timer={seconds}")
            # Early firmware says only that there is a timer.
            return _flag(state, "ison"), state.get("timer_duration", seconds) if state.get("has_timer") else None
        self._switch("Set", f"&on=true&toggle_after={seconds}")
        state = self._switch("GetStatus")
        return _flag(state, "output"), state.get("timer_duration")

    def _check_settings(self) -> None:
        if self._is_first_generation():
            settings, key = self._get(f"/settings/relay/{self._wiring.relay}"), "default_state"
        else:
            settings, key = self._switch("GetConfig"), "initial_state"
        if settings.get(key) != "off":
            raise DeviceError("after a power cut it may come on with no timer; set its power-on default to off")
        if settings.get("auto_on"):
            raise DeviceError("it is set to switch itself on; disable its Auto ON timer")
