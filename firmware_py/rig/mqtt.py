"""The rig file's `[mqtt]` table."""

import hashlib
import os
import re
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from phloop.inputs.toml import BadKey, Table
from phloop.inputs.units import Duration

if TYPE_CHECKING:
    from ssl import SSLContext

PASSWORD_VARIABLE = "PHLOOP_MQTT_PASSWORD"
_BROKER = re.compile(r"(?:(mqtts?)://)?(?:\[([0-9a-fA-F:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*))(?::(\d{1,5}))?/?", re.A)
_WORD = "[A-Za-z0-9_-]{1,64}"  # what Home Assistant allows in a discovery topic


class Mqtt(Table):
    broker: str
    id: str  # no default: two rigs that shared one would obey each other's commands
    prefix: str = "phloop"
    version: Literal["auto", "5", "3.1.1"] = "auto"
    client_id: str | None = Field(default=None, min_length=1, max_length=256)
    interval: Duration = Field(default=5.0, ge=0.1, le=3600.0)
    commands: bool = False
    discovery: bool = True
    discovery_prefix: str = "homeassistant"
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @property
    def secure(self) -> bool:
        return self.broker.startswith("mqtts://")

    @property
    def topic(self) -> str:
        return f"{self.prefix}/{self.id}"

    @property
    def client(self) -> str:
        """Every broker must take an id of up to 23 letters and digits; none need take any other."""
        return self.client_id or f"phloop{hashlib.sha256(self.topic.encode()).hexdigest()[:17]}"

    def endpoint(self) -> tuple[str, int]:
        found = _BROKER.fullmatch(self.broker)
        if not found or not 0 < int(found[4] or 1) < 65536:
            raise BadKey("broker", 'must be like "mqtt://host:1883", or "mqtts://host:8883" for TLS')
        return found[2] or found[3], int(found[4] or (8883 if self.secure else 1883))

    def _files(self) -> dict[str, str]:
        return {key: path for key, path in self if key.endswith("_file") and path is not None}

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        self.endpoint()
        if not re.fullmatch(_WORD, self.id):
            raise BadKey("id", f"must be up to 64 letters, digits, - and _, not {self.id!r:.70}")
        for key in ("prefix", "discovery_prefix"):
            if not re.fullmatch(f"{_WORD}(/{_WORD}){{0,7}}", getattr(self, key)):
                raise BadKey(key, "must be words of letters, digits, - and _, with / between them")
        for key, path in self._files().items():
            if not self.secure:
                raise BadKey(key, "is for TLS, so broker must begin with mqtts://")
            if not os.path.isabs(path):
                raise BadKey(key, f"must be a full path, not {path!r}")
        for key, needed in (("password", "username"), ("key_file", "cert_file")):
            if getattr(self, key) is not None and getattr(self, needed) is None:
                raise BadKey(needed, f"is missing, and {key} needs it")
        return self

    def tls_context(self) -> "SSLContext":
        """Checks the broker's certificate and name, against `ca_file` or else the system's authorities."""
        import ssl

        for key, path in self._files().items():
            if not (os.path.isfile(path) and os.access(path, os.R_OK)):
                raise BadKey(f"mqtt.{key}", f"cannot read {path!r}")
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError:
            raise BadKey("mqtt.ca_file", f"{self.ca_file!r} holds no PEM certificate") from None
        try:
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password="")  # so that it never prompts
        except OSError:
            raise BadKey("mqtt.cert_file", "must be a PEM certificate, with its unencrypted key in key_file") from None
        return context
