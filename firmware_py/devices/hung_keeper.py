"""End a keeper that no longer listens. While it lives, the kernel lets no one else have its pins or serial ports."""

import os
import select
import signal
from contextlib import suppress
from pathlib import Path

KEEPER = b"\0-m\0phloop.firmware_py.devices.keeper\0"
DYING_TIME = 2.0  # seconds


def _keeps(process: Path, folder: Path) -> bool:
    """A keeper holds its state folder open, for the lock."""
    if KEEPER not in (process / "cmdline").read_bytes():
        return False
    for descriptor in (process / "fd").iterdir():
        with suppress(OSError):
            if descriptor.samefile(folder):
                return True
    return False


def end_keeper(folder: Path) -> None:
    """The caller must stop the pumps next: a pin keeps its level. A live controller starts another keeper."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended, or is another user's
            if _keeps(process, folder):
                handle = os.pidfd_open(int(process.name))
                try:
                    signal.pidfd_send_signal(handle, signal.SIGKILL)
                    select.select([handle], [], [], DYING_TIME)
                finally:
                    os.close(handle)
