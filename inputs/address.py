"""Where a server is to listen."""

import ipaddress
import re

_ADDRESS = re.compile(r"(?:(?:\[([0-9a-f:.]+)\]|([a-z0-9-]{1,63}(?:\.[a-z0-9-]{1,63})*))?:)?([0-9]{1,5})")


def split_address(text: str) -> tuple[str, int] | None:
    """The host and port of HOST:PORT, [IPV6]:PORT or a bare port, which means loopback."""
    found = _ADDRESS.fullmatch(text.strip().lower())
    return (found[1] or found[2] or "127.0.0.1", int(found[3])) if found and int(found[3]) <= 65535 else None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
