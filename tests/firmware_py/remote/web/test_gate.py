"""The gate alone, in front of an application that echoes what it is sent. No socket is opened."""

import asyncio
import socket
from types import SimpleNamespace

import httpx
import pytest
from starlette.applications import Starlette
from starlette.routing import Route

from phloop.firmware_py.remote.web import gate
from phloop.firmware_py.remote.web.address import Address

SECRET = "correct horse battery"
KEY = {"Authorization": f"Bearer {SECRET}"}
JSON = {"Content-Type": "application/json"}


def caller(host="127.0.0.1", secret=""):
    async def echo(request):
        return gate.reply(await gate.read_json(request))

    app = gate.Gate(Starlette(routes=[Route("/{rest:path}", echo, methods=["GET", "POST"])]), Address(host, 80, secret))
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1:8080")
    return lambda path="/api/setpoint", method="POST", **more: asyncio.run(client.request(method, path, **more))


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Origin": "http://127.0.0.1:8080", "Sec-Fetch-Site": "same-origin"},
        {"Host": "localhost:9000", "Origin": "http://localhost:9000"},  # through an SSH tunnel
        {"Host": "[::1]:8080"},
        {"Content-Type": "Application/JSON; charset=utf-8"},
    ],
)
def test_programs_and_the_page_itself_pass(headers):
    answer = caller()(json={"setpoint": 7.2}, headers=headers)
    assert (answer.status_code, answer.json()) == (200, {"setpoint": 7.2})
    assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize(
    ("headers", "named"),
    [
        ({"Origin": "http://site.example"}, "Origin"),
        ({"Origin": "null"}, "Origin"),
        ({"Origin": "http://127.0.0.1:8081"}, "Origin"),
        ({"Origin": "http://127.0.0.1:8080.site.example"}, "Origin"),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}, "Origin"),
        ({"Host": "site.example:8080", "Origin": "http://site.example:8080"}, "Host"),
        ({"Host": "127.0.0.1.site.example"}, "Host"),
        ({"Host": "localhost@site.example"}, "Host"),
        ({"Host": "192.0.2.7"}, "Host"),
        ({"Host": ""}, "Host"),
    ],
)
def test_other_sites_are_refused(headers, named, method):
    answer = caller()("/api/stop", method, headers=headers)
    assert answer.status_code == 403
    assert named in answer.json()["error"]


async def in_chunks():
    for _ in range(100):
        yield b" " * 100


@pytest.mark.parametrize(
    ("sent", "status", "words"),
    [
        ({"data": {"setpoint": "7"}}, 415, "application/json"),
        ({"content": '{"setpoint": 7}', "headers": {"Content-Type": "text/plain"}}, 415, "application/json"),
        ({"content": '{"setpoint": 7}'}, 415, "application/json"),
        ({"json": {"text": "x" * 5000}}, 413, "4096 bytes"),
        ({"content": in_chunks(), "headers": JSON}, 413, "4096 bytes"),
        ({"content": "{", "headers": JSON}, 400, "not valid JSON"),
        ({"content": b"\xff\xfe\xfd", "headers": JSON}, 400, "not valid JSON"),
        ({"content": "[" * 4000, "headers": JSON}, 400, "not valid JSON"),
        ({"json": [7]}, 400, "JSON object"),
    ],
)
def test_a_body_is_a_small_json_object(sent, status, words):
    answer = caller()(**sent)
    assert answer.status_code == status
    assert words in answer.text


def test_with_a_secret_only_the_empty_page_is_open():
    call = caller("0.0.0.0", SECRET)
    assert call("/", "GET").status_code == call("/static/main.js", "GET").status_code == 200
    for path in ("/api/status", "/api/stop", "/metrics", "/calibration"):
        for wrong in ({}, {"Authorization": "Bearer "}, {"Authorization": f"Bearer {SECRET}x"}):
            assert call(path, headers=wrong).status_code == 401
        assert call(path, headers=KEY).status_code == 200
    for host, status in [("192.0.2.7:80", 200), (f"{socket.gethostname()}.local", 200), ("site.example", 403)]:
        assert call(headers=KEY | {"Host": host}).status_code == status


def test_a_flood_is_refused_but_neither_stop_nor_the_status_is(monkeypatch):
    monkeypatch.setattr(gate, "time", SimpleNamespace(monotonic=lambda: 50.0))
    call = caller(secret=SECRET)
    assert [call().status_code for _ in range(101)] == [401] * 100 + [429]
    assert [call(headers=KEY).status_code for _ in range(41)] == [200] * 40 + [429]
    assert call("/api/status", "GET", headers=KEY).status_code == 200
    assert {call("/api/stop", headers=KEY).status_code for _ in range(100)} == {200}


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("pi", 200),
        ("pi.local:8080", 200),
        ("pi.lab.example", 200),
        ("pi.other.example", 403),
        ("pi.local.example", 403),
    ],
)
def test_only_this_machines_own_names_are_taken(monkeypatch, host, status):
    monkeypatch.setattr("socket.gethostname", lambda: "Pi.lab.example")
    assert caller("0.0.0.0", SECRET)(json={}, headers=KEY | {"Host": host}).status_code == status
