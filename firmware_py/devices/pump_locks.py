"""One instance for each pump and output, whatever its state folder. A name in the kernel dies with its holder."""

import hashlib
import socket
import struct
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.wiring import Outputs
from phloop.firmware_py.state.folder import GUARD, Busy
from phloop.inputs.errors import InputError

LOOKUP_TIME = 2.0  # seconds; the pumps are stopped only once they are locked


def _addresses(host: str) -> list[str]:
    """Empty for a name that cannot be looked up in time, which is then locked as it is written."""
    found: list[str] = []

    def look_up() -> None:
        with suppress(OSError, UnicodeError):
            entries = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
            found.extend(str(entry[4][0]).removeprefix("::ffff:") for entry in entries)

    thread = threading.Thread(target=look_up, daemon=True)
    thread.start()
    thread.join(LOOKUP_TIME)
    return list(found)


def _names(rig: Rig, look_up: bool) -> Iterator[tuple[str, str]]:
    """Each device's label, with each name that it is locked by."""
    driven = {f"{name} pump": pump for name, pump in rig.pumps.fitted().items()}
    driven |= {f"{name} output": output for name, output in rig.outputs if output}
    addresses = cache(_addresses if look_up else lambda _: [])
    for label, device in driven.items():
        for place in dict.fromkeys([device.wiring.place, *device.wiring.aliases(addresses)]) if device.driver else ():
            yield label, f"\0phloop-{hashlib.sha256(place.encode()).hexdigest()}"


def lock_pumps(rig: Rig, stack: ExitStack) -> Iterator[int]:
    mine: dict[str, str] = {}
    for label, name in _names(rig, look_up=True):
        if mine.setdefault(name, label) != label:
            raise InputError(f"the {mine[name]} and the {label} are one device, under two names")
        lock = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            lock.bind(name)
        except OSError:
            raise Busy(f"another phloop is already running the {label}, with another state folder") from None
        lock.listen(4096)
        yield lock.fileno()


def holder(rig: Rig, look_up: bool = False) -> Path | None:
    """The state folder of the instance that is running this rig's pumps now, if there is one."""
    # A rig that shares only an output is another rig, and must not get this one's commands.
    for label, name in _names(rig.model_copy(update={"outputs": Outputs()}), look_up):
        with socket.socket(socket.AF_UNIX) as link:
            link.setblocking(False)
            try:
                link.connect(name)
            except (ConnectionRefusedError, FileNotFoundError):
                continue
            (pid,) = struct.unpack("i", link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 4))
        with suppress(OSError):
            for descriptor in Path(f"/proc/{pid}/fd").iterdir():  # one of them holds the folder's lock
                if (descriptor / GUARD).exists():
                    return descriptor.readlink()
        raise Busy(f"process {pid} is running the {label}; name its state folder with --state")
    return None
