"""What every request must pass: its Host, its Origin, the secret, and limits of rate and size."""

import asyncio
import hmac
import ipaddress
import json
import re
import socket
import time
from collections.abc import Mapping
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from phloop.firmware_py.remote.rate_limit import RateLimit
from phloop.firmware_py.remote.web.address import Address
from phloop.inputs.address import is_loopback

MAX_BODY = 4096
BODY_DEADLINE = 5.0
HOME_DOMAINS = ("local", "lan", "home", "home.arpa", "internal", "localdomain")  # nobody can register a name in these
STOP_PATH = "/api/stop"
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def reply(content: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(json.dumps(content), status, headers, "application/json")


def refusal(error: HTTPException) -> Response:
    return reply({"error": error.detail}, error.status_code, error.headers)


def _turn_in(limit: RateLimit) -> float:
    wait = limit.book(time.monotonic())
    if wait is None:
        raise HTTPException(429, "too many requests; try again in a second", {"Retry-After": "1"})
    return wait


def _is_ip(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


class Gate:
    def __init__(self, app: ASGIApp, address: Address) -> None:
        self._app, self._address = app, address
        machine = socket.gethostname().lower()
        short = machine.partition(".")[0]
        self._names = {machine, short, *(f"{short}.{domain}" for domain in HOME_DOMAINS)}
        self._reads = RateLimit(300.0, burst=300, patience=1.0)
        self._commands = RateLimit(5.0, burst=40)
        self._strangers = RateLimit(20.0, burst=100)  # apart, so that they cannot crowd out operators

    def _is_own(self, host: str) -> bool:
        """Any other name may be another site's, pointed at this machine to get round the browser's origin rule."""
        found = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::\d{1,5})?", host)
        name = found[1] or found[2] if found else ""
        if is_loopback(name) or name == self._address.host:
            return True
        return bool(self._address.secret) and (_is_ip(name) or name in self._names)

    def _check_sender(self, headers: Headers) -> None:
        host = ",".join(headers.getlist("host")).lower()
        if not self._is_own(host):
            raise HTTPException(403, f"Host {host!r:.80} is not this dashboard's; open {self._address.url}")
        foreign = any(
            origin.lower() not in (f"http://{host}", f"https://{host}") for origin in headers.getlist("origin")
        )
        embedded = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if foreign or (embedded and headers.get("sec-fetch-dest") != "document"):
            raise HTTPException(403, "the request's Origin is another site; only the dashboard's own page may call it")

    def _knows_secret(self, headers: Headers) -> bool:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        right = hmac.compare_digest(given.strip().encode(), self._address.secret.encode())
        return not self._address.secret or (scheme.lower() == "bearer" and right)

    def _admit(self, scope: Scope) -> float:
        """Seconds for which the request must wait."""
        headers, path = Headers(scope=scope), scope["path"]
        self._check_sender(headers)
        if not self._knows_secret(headers):
            wait = _turn_in(self._strangers)
            if path == "/" or path.startswith("/static/"):  # the page holds no data, and asks for the secret
                return wait
            raise HTTPException(401, "needs the header 'Authorization: Bearer SECRET'", {"WWW-Authenticate": "Bearer"})
        if path == STOP_PATH:
            return 0.0
        return _turn_in(self._reads if scope["method"] in ("GET", "HEAD") else self._commands)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        try:
            await asyncio.sleep(self._admit(scope))
        except HTTPException as error:
            await refusal(error)(scope, receive, send_with_headers)
        else:
            await self._app(scope, receive, send_with_headers)


async def _read_body(request: Request) -> bytes:
    too_large = HTTPException(413, f"the body is larger than the limit of {MAX_BODY} bytes")
    if int(request.headers.get("content-length", 0)) > MAX_BODY:
        raise too_large
    body = b""
    try:
        async with asyncio.timeout(BODY_DEADLINE):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the body did not arrive within {BODY_DEADLINE:g} s") from None
    return body


async def read_json(request: Request) -> dict[str, Any]:
    """A command's fields. Browsers cannot send this type across sites unasked, as they can a form."""
    body = await _read_body(request)
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if kind != "application/json" and (kind or body):
        raise HTTPException(415, "send JSON, with the header 'Content-Type: application/json'")
    try:
        fields = json.loads(body or "{}")
    except (ValueError, RecursionError):
        raise HTTPException(400, "the body is not valid JSON") from None
    if not isinstance(fields, dict):
        raise HTTPException(400, "the body must be a JSON object")
    return fields
