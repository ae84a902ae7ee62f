"""What smart plugs have in common: HTTP, and that they are only ever switched on together with their own timer."""

import json
import os
import re
import time
from contextlib import suppress
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from phloop.drivers.base import Driver, Wiring
from phloop.drivers.errors import DeviceError, NoTimer, Unreachable
from phloop.drivers.hardware import Hardware
from phloop.inputs.toml import BadKey
from phloop.inputs.units import Duration

_HOST = re.compile(r"(?:http://)?([A-Za-z0-9_-]{1,63}(?:\.[A-Za-z0-9_-]{1,63})*)(?::([0-9]{1,5}))?/?")
_MAX_REPLY = 65536


class PlugWiring(Wiring):
    timed: ClassVar[bool] = True
    host: str
    relay: int
    username: str = Field(default="admin", pattern=r"^[A-Za-z0-9_.@-]+$")
    password_variable: str = Field(default="PHLOOP_PLUG_PASSWORD", pattern=r"^PHLOOP_[A-Z0-9_]+$")
    timeout: Duration = Field(default=2.0, ge=0.01, le=2.0)

    @model_validator(mode="after")
    def _check_host(self) -> Self:
        found = _HOST.fullmatch(self.host)
        if not found or not 0 < int(found[2] or 80) < 65536:  # not quoted, since it may hold a password
            raise BadKey("host", 'must be a name or an address such as "192.168.1.40", with no password or path')
        return self

    @property
    def connection(self) -> str:
        name, _, port = self.host.removeprefix("http://").rstrip("/").lower().partition(":")
        return f"{name}:{int(port or 80)}"

    @property
    def place(self) -> str:
        return f"{self.connection} relay {self.relay}"

    @property
    def steps(self) -> int:
        return 1


class Plug(Driver):
    """The makers' own libraries need an event loop and a session; these are a few plain requests."""

    def __init__(self, wiring: PlugWiring, hardware: Hardware) -> None:
        self._wiring, self._address = wiring, hardware.port(wiring.connection)
        self._password = os.environ.get(wiring.password_variable, "")
        self._checked = False

    def _switch_off(self) -> bool:
        """Gives whether it is still on."""
        raise NotImplementedError

    def _switch_on(self, seconds: int) -> tuple[bool, float | None]:
        """Gives whether it is on, and the seconds of the timer that it reports."""
        raise NotImplementedError

    def _check_settings(self) -> None:
        """Raise if it is set to switch itself on."""
        raise NotImplementedError

    def check(self) -> None:
        if not self._checked:
            self._check_settings()
            self._checked = True

    def write(self, level: float) -> None:
        if level > 0.0:
            raise DeviceError("a plug is never switched on without its timer")
        if self._switch_off():
            raise DeviceError("it did not switch off; unplug it")

    def run_for(self, seconds: int) -> None:
        if seconds < 1:  # to a Shelly, zero means for ever
            raise DeviceError("a plug is never switched on without its timer")
        self.check()
        began = time.monotonic()
        on, timer = self._switch_on(seconds)
        if on and (timer is None or not 0.0 <= timer <= seconds):
            with suppress(DeviceError):  # the stop is retried; the missing timer is what must be remembered
                self._switch_off()
            raise NoTimer("it switched on without confirming its timer; update its firmware, and restart phloop")
        if not on and time.monotonic() - began < seconds:  # on a slow network the timer may have run out
            raise DeviceError("it did not switch on; see its own page for a lock or an overload")

    def _request(self, path: str, authorization: str = "") -> tuple[int, str, bytes]:
        """The status, the challenge and the body. No error quotes the path or the reply, which may hold a password."""
        import http.client

        link = http.client.HTTPConnection(self._address, timeout=self._wiring.timeout)
        try:
            link.request("GET", path, headers={"Authorization": authorization} if authorization else {})
            reply = link.getresponse()
            return reply.status, reply.getheader("WWW-Authenticate", ""), reply.read(_MAX_REPLY)
        except (OSError, http.client.HTTPException):
            raise Unreachable("no answer; check its power, its Wi-Fi and `host`") from None
        finally:
            link.close()

    def _wrong_password(self) -> DeviceError:
        problem = "it refused the password in" if self._password else "it needs a password; set"
        return DeviceError(f"{problem} the environment variable {self._wiring.password_variable}")

    def _decode(self, status: int, body: bytes) -> dict[str, Any]:
        if status == 401:
            raise self._wrong_password()
        try:
            answer = json.loads(body) if status == 200 else None
        except ValueError:
            answer = None
        if not isinstance(answer, dict):
            raise DeviceError(f"an answer that cannot be read (HTTP {status}); check `driver`, `host` and `relay`")
        return answer
