"""The rig file's `[mqtt]` table."""

import hashlib
import re
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from phloop.drivers.broker import BrokerKeys
from phloop.inputs.toml import BadKey, under
from phloop.inputs.units import Duration

if TYPE_CHECKING:
    from ssl import SSLContext

_WORD = "[A-Za-z0-9_-]{1,64}"  # what Home Assistant allows in a discovery topic


class Mqtt(BrokerKeys):
    id: str  # no default: two rigs that shared one would obey each other's commands
    prefix: str = "phloop"
    version: Literal["auto", "5", "3.1.1"] = "auto"
    client_id: str | None = Field(default=None, min_length=1, max_length=256)
    interval: Duration = Field(default=5.0, ge=0.1, le=3600.0)
    commands: bool = False
    discovery: bool = True
    discovery_prefix: str = "homeassistant"
    password: str | None = Field(default=None, repr=False)

    @property
    def topic(self) -> str:
        return f"{self.prefix}/{self.id}"

    @property
    def client(self) -> str:
        """Every broker must take an id of up to 23 letters and digits; none need take any other."""
        return self.client_id or f"phloop{hashlib.sha256(self.topic.encode()).hexdigest()[:17]}"

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if not re.fullmatch(_WORD, self.id):
            raise BadKey("id", f"must be up to 64 letters, digits, - and _, not {self.id!r:.70}")
        for key in ("prefix", "discovery_prefix"):
            if not re.fullmatch(f"{_WORD}(/{_WORD}){{0,7}}", getattr(self, key)):
                raise BadKey(key, "must be words of letters, digits, - and _, with / between them")
        if self.password is not None and self.username is None:
            raise BadKey("username", "is missing, and password needs it")
        return self

    def tls_context(self) -> "SSLContext":
        with under("mqtt"):
            return super().tls_context()
