"""Where the dashboard listens, and the secret that it asks for."""

import ipaddress
import os
import re
import socket
from typing import NamedTuple

from phloop.firmware_py.reasons import Reason
from phloop.inputs.errors import InputError

SECRET_VARIABLE = "PHLOOP_WEB_SECRET"
SHORTEST_SECRET = 12
_ADDRESS = re.compile(r"(?:(?:\[([0-9a-f:.]+)\]|([a-z0-9-]{1,63}(?:\.[a-z0-9-]{1,63})*))?:)?([0-9]{1,5})")


class Address(NamedTuple):
    host: str
    port: int
    secret: str = ""

    @property
    def url(self) -> str:
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        return f"http://[{host}]:{self.port}/" if ":" in host else f"http://{host}:{self.port}/"

    def listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        return socket.create_server((self.host, self.port), family=family)

    def trouble(self, error: OSError) -> Reason:
        why = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        return Reason("cannot-listen", "dashboard", f"port {self.port} of {self.host}: {why}")


class SecretError(InputError):
    """The address is sound, but its secret is missing or weak."""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def parse_address(text: str) -> Address:
    """From HOST:PORT, [IPV6]:PORT or a bare port, which means loopback."""
    found = _ADDRESS.fullmatch(text.strip().lower())
    if not found or int(found[3]) > 65535:
        raise InputError(f"--web: must be HOST:PORT, as in 127.0.0.1:8080, not {text!r:.60}")
    host, secret = found[1] or found[2] or "127.0.0.1", os.environ.get(SECRET_VARIABLE, "").strip()
    if not secret and not is_loopback(host):
        raise SecretError(f"--web: {host} can be reached by other machines, so set a secret in {SECRET_VARIABLE}")
    if secret and not (len(secret) >= SHORTEST_SECRET and secret.isascii() and secret.isprintable()):
        raise SecretError(f"{SECRET_VARIABLE}: must be at least {SHORTEST_SECRET} plain ASCII characters")
    return Address(host, int(found[3]), secret)


def check_address(text: str) -> tuple[Address, Reason | None]:
    """And why it cannot be listened on now, which is no reason not to control. Port 0 becomes a free port."""
    address = parse_address(text)
    try:
        with address.listen() as trial:
            return address._replace(port=trial.getsockname()[1]), None
    except OSError as error:
        return address, address.trouble(error)
