"""Where the dashboard listens, and the secret that it asks for."""

import os
import socket
from typing import NamedTuple

from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.remote.listening import listen, trouble
from phloop.inputs.address import is_loopback, split_address
from phloop.inputs.errors import InputError

SECRET_VARIABLE = "PHLOOP_WEB_SECRET"
SHORTEST_SECRET = 12


class Address(NamedTuple):
    host: str
    port: int
    secret: str = ""

    @property
    def url(self) -> str:
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        return f"http://[{host}]:{self.port}/" if ":" in host else f"http://{host}:{self.port}/"


class SecretError(InputError):
    """The address is sound, but its secret is missing or weak."""


def parse_address(text: str) -> Address:
    """From HOST:PORT, [IPV6]:PORT or a bare port, which means loopback."""
    if not (found := split_address(text)):
        raise InputError(f"--web: must be HOST:PORT, as in 127.0.0.1:8080, not {text!r:.60}")
    (host, port), secret = found, os.environ.get(SECRET_VARIABLE, "").strip()
    if not secret and not is_loopback(host):
        raise SecretError(f"--web: {host} can be reached by other machines, so set a secret in {SECRET_VARIABLE}")
    if secret and not (len(secret) >= SHORTEST_SECRET and secret.isascii() and secret.isprintable()):
        raise SecretError(f"{SECRET_VARIABLE}: must be at least {SHORTEST_SECRET} plain ASCII characters")
    return Address(host, port, secret)


def check_address(text: str) -> tuple[Address, Reason | None]:
    """And why it cannot be listened on now, which is no reason not to control. Port 0 becomes a free port."""
    address = parse_address(text)
    try:
        with listen(address.host, address.port) as trial:
            return address._replace(port=trial.getsockname()[1]), None
    except OSError as error:
        return address, trouble("dashboard", address.host, address.port, error)
