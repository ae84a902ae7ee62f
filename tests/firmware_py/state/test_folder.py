import json
import socket
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phloop.firmware_py.state import command_socket
from phloop.firmware_py.state import folder as storage
from phloop.inputs.errors import InputError, RunError

DATA = {"used": 0.125, "faults": ["né"]}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("state") / "a.json"


@given(at=st.integers(0, 200), junk=st.binary(max_size=3), cut=st.booleans())
def test_damage_is_never_read_as_other_data(path, at, junk, cut):
    storage.write_json(path, 1, DATA)
    good = path.read_bytes()
    at %= len(good)
    path.write_bytes(good[:at] + junk + (b"" if cut else good[at + 1 :]))
    try:
        found = storage.read_json(path, 1)
    except RunError:
        return
    assert found == DATA


def test_a_newer_format_is_refused_and_left_alone(path):
    storage.write_json(path, 2, DATA)
    with pytest.raises(RunError, match="newer phloop") as refusal:
        storage.read_json(path, 1)
    assert not isinstance(refusal.value, storage.Corrupt)
    assert storage.read_json(path, 2) == DATA


def test_the_lock_has_one_holder(tmp_path):
    with storage.lock(tmp_path):
        assert storage.is_locked(tmp_path)
    assert not storage.is_locked(tmp_path)


@pytest.fixture
def served(tmp_path):
    """In a folder whose path is too long for a socket's address."""
    folder, heard = tmp_path / ("long" * 40), []
    folder.mkdir()
    server = command_socket.Server(folder, lambda message: heard.append(message) or {"ph": float("nan"), **message})
    yield folder, server, heard
    server.close()


def connect(folder, data):
    client = socket.socket(socket.AF_UNIX)
    with command_socket._address(folder) as address:
        client.connect(address)
    client.sendall(data)
    return client


def test_silent_and_garbled_clients_hold_up_nobody(served):
    folder, server, _ = served
    others = [connect(folder, data) for data in (b"", b"\xff", b"[" * 5000, b"[]")]
    answers = []
    asker = threading.Thread(target=lambda: answers.append(command_socket.request(folder, {"a": 1}, timeout=60.0)))
    asker.start()
    while asker.is_alive():
        server.serve(0.01)
    assert answers == [{"ph": None, "a": 1}]
    assert all("error" in json.loads(other.recv(9999)) for other in others[1:])
    for other in others:
        other.close()


def test_a_command_whose_sender_gave_up_is_not_carried_out(served):
    folder, server, heard = served
    with pytest.raises(command_socket.NoAnswer):
        command_socket.request(folder, {"command": "manual"}, timeout=0.01)
    for _ in range(3):
        server.serve(0.01)
    assert heard == []
    with pytest.raises(InputError, match="longer"):
        command_socket.request(folder, {"text": "x" * 9000})
