import socket

import pytest

from phloop.firmware_py.remote.web.address import SECRET_VARIABLE, check_address, parse_address
from phloop.inputs.errors import InputError


@pytest.fixture(autouse=True)
def no_secret(monkeypatch):
    monkeypatch.delenv(SECRET_VARIABLE, raising=False)


@pytest.mark.parametrize(
    ("text", "url"),
    [
        ("8080", "http://127.0.0.1:8080/"),
        (":8080", "http://127.0.0.1:8080/"),
        (" LocalHost:80 ", "http://localhost:80/"),
        ("[::1]:8080", "http://[::1]:8080/"),
    ],
)
def test_loopback_is_the_default_and_needs_no_secret(text, url):
    assert parse_address(text).url == url


@pytest.mark.parametrize("text", ["", "localhost", "host:", "1.2.3.4:65536", "http://x:1", "a..b:80", "x:-1", "::1:80"])
def test_a_bad_address_shows_a_good_one(text):
    with pytest.raises(InputError, match=r"HOST:PORT, as in 127\.0\.0\.1:8080"):
        parse_address(text)


@pytest.mark.parametrize("text", ["0.0.0.0:8080", "[::]:8080", "192.0.2.7:80", "pi.local:80", "localhost.example:80"])
def test_any_other_address_needs_a_good_secret(text, monkeypatch):
    for secret in ("", "short", "é" * 20):
        monkeypatch.setenv(SECRET_VARIABLE, secret)
        with pytest.raises(InputError, match=SECRET_VARIABLE):
            parse_address(text)
    monkeypatch.setenv(SECRET_VARIABLE, "a long enough secret\n")
    assert parse_address(text).secret == "a long enough secret"


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert check_address(f"127.0.0.1:{port}")[1].detail.endswith(
            f"port {port} of 127.0.0.1: Address already in use"
        )
