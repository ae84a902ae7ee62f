"""The process that owns the devices. It has no NumPy or Numba, and stops any dose that is not renewed in time."""

import os
import pickle
import select
import signal
import socket
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

from phloop.firmware_py.devices.device_set import Devices
from phloop.firmware_py.signals import Command
from phloop.firmware_py.state.folder import is_off
from phloop.firmware_py.system.clock import SystemClock

MAX_MESSAGE = 200_000  # bytes
LOOK_EVERY = 0.1  # seconds between looks at the off switch
RETRY, LONGEST_STAY = 0.2, 3600.0
_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def _serve(link: socket.socket, devices: Devices, folder: Path) -> None:
    clock, command, off, look_at = SystemClock(), Command({}, 0.0), False, 0.0
    link.send(pickle.dumps(True))
    while True:
        now = clock.now()
        if now >= look_at:
            off, look_at = is_off(folder), now + LOOK_EVERY
            if off and command != command.stopped():
                devices.drive(command := command.stopped())
        if not select.select([link], [], [], max(min(devices.service(now), look_at) - clock.now(), 0.0))[0]:
            continue
        verb, content = pickle.loads(link.recv(MAX_MESSAGE))
        if verb == "drive":
            off = off and is_off(folder)
            devices.drive(command := content.stopped() if off else content)
        elif verb == "calibrations":
            devices.calibrations = content
        elif verb == "sense":
            link.send(pickle.dumps(devices.sense()))
        elif verb == "off":
            command = command.stopped()
            link.send(pickle.dumps(devices.off()))
        else:
            link.send(pickle.dumps("alive"))


def _may_be_running(devices: Devices) -> bool:
    """A pump is counted as running until it has confirmed a stop."""
    if not devices.off():
        return False
    before = devices.counts()
    time.sleep(RETRY)
    return devices.counts() != before


def _outlast(link: socket.socket, devices: Devices, folder: Path, locks: list[int]) -> None:
    """A pump that cannot be reached runs on. Stay behind to stop it when it can, in the way of nothing else."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())  # whoever reads the run's output waits for it to close
    for lock in locks:
        os.close(lock)
    link.shutdown(socket.SHUT_RDWR)
    deadline = time.monotonic() + LONGEST_STAY
    while _may_be_running(devices) and time.monotonic() < deadline and folder.exists():
        pass


def main() -> None:
    link = socket.socket(fileno=sys.stdin.fileno())
    # Ending the link, rather than raising, lets no signal cut into a write or into switching off.
    for number in _SIGNALS:
        signal.signal(number, lambda *_: link.shutdown(socket.SHUT_RD))
    with suppress(EOFError, ConnectionError):
        rig, folder, locks = pickle.loads(link.recv(MAX_MESSAGE))
        with closing(Devices(rig, SystemClock())) as devices:
            with suppress(EOFError, ConnectionError):
                _serve(link, devices, folder)
            if _may_be_running(devices):
                _outlast(link, devices, folder, locks)


if __name__ == "__main__":
    main()
