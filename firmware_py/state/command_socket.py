"""How other processes talk to a running controller: a line of JSON each way, on a socket in the state folder."""

import json
import math
import select
import socket
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from phloop.firmware_py.state.folder import Busy, lock, opened
from phloop.inputs.errors import InputError, RunError

SOCKET = "control.sock"
MAX_REQUEST = 8192  # bytes
MAX_WAITING = 32  # connections that have sent nothing yet
START_WAIT = 4.0  # seconds for a controller that is just starting or stopping
_LONGEST_ADDRESS = 100


class NoAnswer(RunError):
    """No controller is running, or it is starting, or it hangs."""


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    if len(bytes(folder / SOCKET)) <= _LONGEST_ADDRESS:
        yield str(folder / SOCKET)
    else:
        with opened(folder) as descriptor:
            yield f"/proc/self/fd/{descriptor}/{SOCKET}"


def request(folder: Path, message: Mapping[str, Any], timeout: float = 2.0) -> dict[str, Any]:
    """The controller's answer, with None for what is not a number. A refusal is an InputError."""
    line = json.dumps(message).encode() + b"\n"
    if len(line) > MAX_REQUEST:
        raise InputError(f"the command is longer than {MAX_REQUEST} bytes")
    try:
        with socket.socket(socket.AF_UNIX) as link, _address(folder) as address:
            link.settimeout(timeout)
            link.connect(address)
            link.sendall(line)
            with link.makefile("rb") as stream:
                answer = json.loads(stream.readline(), parse_constant=lambda _: None)
    except (FileNotFoundError, ConnectionRefusedError):
        raise NoAnswer("the controller is not running") from None
    except PermissionError:
        raise NoAnswer(f"no permission to use {folder / SOCKET}; be the user who runs the controller") from None
    except (OSError, ValueError):
        raise NoAnswer("the controller does not answer") from None
    if "error" in answer:
        raise InputError(answer["error"])
    return dict(answer)


@contextmanager
def request_or_lock(folder: Path, message: Mapping[str, Any]) -> Iterator[dict[str, Any] | None]:
    """The controller's answer; or None if none is running, and then none can start until the block ends."""
    deadline = time.monotonic() + START_WAIT
    with ExitStack() as stack:
        while True:
            with suppress(Busy):
                stack.enter_context(lock(folder, wait=0.0))
                answer = None
                break
            try:
                answer = request(folder, message)
                break
            except NoAnswer as error:
                if time.monotonic() >= deadline:
                    raise NoAnswer(
                        f"phloop holds {folder}, but is starting, hung or not controlling: {error}"
                    ) from None
                time.sleep(0.1)
        yield answer


class Server:
    """Answers in the caller's thread, one request at a time, and never waits for a client."""

    def __init__(self, folder: Path, answer: Callable[[dict[str, Any]], Mapping[str, Any]]) -> None:
        self._path, self._answer = folder / SOCKET, answer
        self._waiting: list[socket.socket] = []
        self._listener = socket.socket(socket.AF_UNIX)
        self._path.unlink(missing_ok=True)
        with _address(folder) as address:
            self._listener.bind(address)
        self._path.chmod(0o660)
        self._listener.listen(128)
        self._listener.setblocking(False)

    def serve(self, timeout: float) -> None:
        """Take one step: accept a client or answer one, if any comes within the timeout."""
        poller = select.poll()
        for each in (self._listener, *self._waiting):
            poller.register(each, select.POLLIN)
        ready = dict(poller.poll(math.floor(max(timeout, 0.0) * 1e3)))
        for client in self._waiting:
            if client.fileno() in ready:
                self._waiting.remove(client)
                self._reply(client)
                return
        if ready:
            with suppress(OSError):
                self._waiting.append(self._listener.accept()[0])
            if len(self._waiting) > MAX_WAITING:
                self._waiting.pop(0).close()

    def _reply(self, client: socket.socket) -> None:
        with client, suppress(OSError):
            client.setblocking(False)
            try:
                message = json.loads(client.recv(MAX_REQUEST))
                # A sender that gave up has told its user so; a dose that starts later would surprise them.
                client.send(b" ")
                if not isinstance(message, dict):
                    raise InputError("a command is a JSON object")
                answer = self._answer(message)
            except (ValueError, RecursionError) as error:
                answer = {"error": str(error)}
            client.sendall(json.dumps(answer).encode() + b"\n")

    def close(self) -> None:
        for each in (self._listener, *self._waiting):
            each.close()
        with suppress(OSError):
            self._path.unlink()
