"""One instance for each pump, whatever its state folder. A name in the kernel dies with its holder."""

import hashlib
import socket
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state.folder import GUARD, Busy


def _names(rig: Rig) -> dict[str, str]:
    places = {name: pump.wiring.place for name, pump in rig.pumps.fitted().items() if pump.driver}
    return {name: f"\0phloop-{hashlib.sha256(place.encode()).hexdigest()}" for name, place in places.items()}


def lock_pumps(rig: Rig, stack: ExitStack) -> Iterator[int]:
    for pump, name in _names(rig).items():
        lock = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            lock.bind(name)
        except OSError:
            raise Busy(f"another phloop is already running the {pump} pump, with another state folder") from None
        lock.listen(4096)
        yield lock.fileno()


def holder(rig: Rig) -> Path | None:
    """The state folder of the instance that is running this rig's pumps now, if there is one."""
    for pump, name in _names(rig).items():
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
        raise Busy(f"process {pid} is running the {pump} pump; name its state folder with --state")
    return None
