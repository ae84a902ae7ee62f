"""What smart plugs have in common: HTTP, and that they are only ever switched on together with their own timer."""

import json
import math
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

from pydantic import Field, field_validator, model_validator

from phloop.drivers.base import Driver, Wiring
from phloop.drivers.errors import DeviceError, NoTimer, Unreachable
from phloop.drivers.hardware import Hardware
from phloop.inputs.toml import BadKey
from phloop.inputs.units import Duration

if TYPE_CHECKING:
    from phloop.drivers.plug_link import Reply

LONGEST_TIMER = 10  # seconds that a plug stays on with no word from here; also its stored timer, for after a restart
_HOST = re.compile(r"(?:https?://)?([A-Za-z0-9_-]{1,63}(?:\.[A-Za-z0-9_-]{1,63})*)(?::([0-9]{1,5}))?/?")
# Seconds of silence, which double each time. A Shelly that has no nonce to spare finds one after 2 s, and it counts
# failed logins over ten minutes.
_BUSY_PAUSE, _LOGIN_PAUSE, _LONGEST_PAUSE = 2.5, 10.0, 120.0


class PlugWiring(Wiring):
    timed: ClassVar[bool] = True
    slow: ClassVar[bool] = True
    least_gap: ClassVar[float] = 1.0
    host: str
    relay: int
    username: str = Field(default="admin", pattern=r"^[A-Za-z0-9_.@-]+$")
    password_variable: str = Field(default="PHLOOP_PLUG_PASSWORD", pattern=r"^PHLOOP_[A-Z0-9_]+$")
    timeout: Duration = Field(default=2.0, ge=0.01, le=2.0)
    fingerprint: str | None = None  # SHA-256 of its certificate
    ca_file: str | None = None

    @field_validator("fingerprint")
    @classmethod
    def _bare_digits(cls, text: str | None) -> str | None:
        return text and re.sub(r"[:\s]", "", text).lower()

    @model_validator(mode="after")
    def _check(self) -> Self:
        found = _HOST.fullmatch(self.host)
        if not found or not 0 < int(found[2] or 80) < 65536:  # not quoted, since it may hold a password
            raise BadKey("host", 'must be a name or an address such as "192.168.1.40", with no password or path')
        trust = [key for key in ("fingerprint", "ca_file") if getattr(self, key) is not None]
        if trust and not self.secure:
            raise BadKey(trust[0], "is for HTTPS, so host must begin with https://")
        if len(trust) > 1:
            raise BadKey("ca_file", "give this or fingerprint, not both")
        if self.fingerprint is not None and not re.fullmatch(r"[0-9a-f]{64}", self.fingerprint):
            raise BadKey("fingerprint", "must be 64 hexadecimal digits; leave it out, and `phloop check` shows it")
        if self.ca_file is not None and not os.path.isabs(self.ca_file):
            raise BadKey("ca_file", f"must be a full path, not {self.ca_file!r}")
        return self

    @property
    def secure(self) -> bool:
        return self.host.startswith("https://")

    @property
    def connection(self) -> str:
        name, _, port = self.host.rpartition("//")[2].rstrip("/").lower().partition(":")
        return f"{name}:{int(port or (443 if self.secure else 80))}"

    @property
    def place(self) -> str:
        return f"{self.connection} relay {self.relay}"

    def aliases(self, addresses: Callable[[str], list[str]]) -> list[str]:
        name, _, port = self.connection.partition(":")
        port = "80" if port == "443" else port  # one plug answers on both
        return [f"{host}:{port} relay {self.relay}" for host in (name, *addresses(name))]

    @property
    def steps(self) -> int:
        return 1


@dataclass
class Session:
    """What must outlast a driver, which is made anew after each failure."""

    challenge: str = ""
    uses: int = 0  # of the challenge
    throttled: bool = False
    complaint: str = ""  # why it is left alone
    pause: float = 0.0
    quiet_until: float = -math.inf


class Plug(Driver):
    """The makers' own libraries need an event loop and a session; these are a few plain requests."""

    def __init__(self, wiring: PlugWiring, hardware: Hardware) -> None:
        from phloop.drivers.plug_link import Link, SecureLink

        self._wiring, self._checked = wiring, False
        self._password = os.environ.get(wiring.password_variable, "")
        login = wiring.connection, wiring.username, self._password
        self._session: Session = hardware.connections.setdefault(login, Session())
        address, secure = hardware.web_server(wiring.connection, wiring.secure)
        trust = wiring.fingerprint, wiring.ca_file
        self._link = SecureLink(address, wiring.timeout, *trust) if secure else Link(address, wiring.timeout)

    def is_on(self) -> bool:
        raise NotImplementedError

    def read(self) -> float:
        """As an interlock it runs something else, such as a filter, so it is never switched and nothing is stored."""
        on = self.is_on()
        self._session.throttled, self._session.pause = False, 0.0
        return float(on)

    def _switch_off(self) -> bool:
        """Gives whether it is still on."""
        raise NotImplementedError

    def _switch_on(self, seconds: int) -> tuple[bool, float | None]:
        """Gives whether it is on, and the seconds of the timer that it reports."""
        raise NotImplementedError

    def _check_settings(self) -> None:
        """Raise if it is set to switch itself on, and store the timer that is to end a dose after a restart."""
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
        self._session.throttled, self._session.pause = False, 0.0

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

    def _back_off(self, complaint: str, least: float) -> NoReturn:
        session = self._session
        session.pause = min(max(2.0 * session.pause, least), _LONGEST_PAUSE)
        session.complaint, session.quiet_until = complaint, self.now + session.pause
        raise Unreachable(complaint)

    def _request(self, path: str, authorization: str = "") -> "Reply":
        from phloop.drivers.plug_link import Untrusted

        session = self._session
        if self.now < session.quiet_until:
            raise Unreachable(session.complaint)
        try:
            reply = self._link.get(path, authorization)
        except Untrusted as error:
            self._back_off(str(error), _LOGIN_PAUSE)
        if reply.status == 429:
            complaint = "it has had too many requests or failed logins; if that lasts, see what else talks to it"
            if not session.throttled:
                session.throttled = True
                raise Unreachable(complaint)
            session.challenge = ""  # it may have forgotten the nonce, and makes room only for a request without one
            self._back_off(complaint, _BUSY_PAUSE)
        return reply

    def _refuse_password(self) -> NoReturn:
        problem = "it refused the password in" if self._password else "it needs a password; set"
        self._session.challenge = ""
        self._back_off(f"{problem} the environment variable {self._wiring.password_variable}", _LOGIN_PAUSE)

    def _decode(self, reply: "Reply") -> dict[str, Any]:
        if reply.status == 401:
            self._refuse_password()
        if 300 <= reply.status < 400 and reply.headers.get("Location", "").startswith("https:"):
            name = self._wiring.connection.partition(":")[0]
            raise Unreachable(f'it redirects to HTTPS; set host = "https://{name}", and run `phloop check`')
        try:
            answer = json.loads(reply.body) if reply.status == 200 else None
        except ValueError:
            answer = None
        if not isinstance(answer, dict):
            cure = "check `driver`, `host` and `relay`"
            raise DeviceError(f"an answer that cannot be read (HTTP {reply.status}); {cure}")
        return answer

    def close(self) -> None:
        self._link.close()
