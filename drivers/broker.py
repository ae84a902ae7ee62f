"""The keys that say where an MQTT broker is, for a sensor and for the rig file's `[mqtt]` table."""

import os
import re
from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from phloop.inputs.toml import BadKey, Table

if TYPE_CHECKING:
    from ssl import SSLContext

PASSWORD_VARIABLE = "PHLOOP_MQTT_PASSWORD"
_BROKER = re.compile(r"(?:(mqtts?)://)?(?:\[([0-9a-fA-F:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*))(?::(\d{1,5}))?/?", re.A)


class BrokerKeys(Table):
    broker: str
    username: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @property
    def secure(self) -> bool:
        return self.broker.startswith("mqtts://")

    def endpoint(self) -> tuple[str, int]:
        found = _BROKER.fullmatch(self.broker)
        if not found or not 0 < int(found[4] or 1) < 65536:
            raise BadKey("broker", 'must be like "mqtt://host:1883", or "mqtts://host:8883" for TLS')
        return found[2] or found[3], int(found[4] or (8883 if self.secure else 1883))

    def _files(self) -> dict[str, str]:
        return {key: path for key, path in self if key.endswith("_file") and path is not None}

    @model_validator(mode="after")
    def _check_broker(self) -> Self:
        self.endpoint()
        for key, path in self._files().items():
            if not self.secure:
                raise BadKey(key, "is for TLS, so broker must begin with mqtts://")
            if not os.path.isabs(path):
                raise BadKey(key, f"must be a full path, not {path!r}")
        if self.key_file is not None and self.cert_file is None:
            raise BadKey("cert_file", "is missing, and key_file needs it")
        return self

    def tls_context(self) -> "SSLContext":
        """Checks the broker's certificate and name, against `ca_file` or else the system's authorities."""
        import ssl

        for key, path in self._files().items():
            if not (os.path.isfile(path) and os.access(path, os.R_OK)):
                raise BadKey(key, f"cannot read {path!r}")
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError:
            raise BadKey("ca_file", f"{self.ca_file!r} holds no PEM certificate") from None
        try:
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password="")  # so that it never prompts
        except OSError:
            raise BadKey("cert_file", "must be a PEM certificate, with its unencrypted key in key_file") from None
        return context
