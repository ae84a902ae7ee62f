"""The process that owns the devices. It has no NumPy or Numba, and stops any dose that is not renewed in time."""

import pickle
import select
import signal
import socket
import sys
from contextlib import closing, suppress
from pathlib import Path

from phloop.firmware_py.clock import SystemClock
from phloop.firmware_py.devices import Devices
from phloop.firmware_py.signals import Command
from phloop.firmware_py.storage import is_off

MAX_MESSAGE = 200_000  # bytes
LOOK_EVERY = 0.1  # seconds between looks at the off switch


def _serve(link: socket.socket, devices: Devices, folder: Path) -> None:
    clock, command, off, look_at = SystemClock(), Command(0.0, 0.0, 0.0), False, 0.0
    link.send(pickle.dumps(True))
    while True:
        now = clock.now()
        if now >= look_at:
            off, look_at = is_off(folder), now + LOOK_EVERY
            if off and (command.dose or command.feed):
                devices.drive(command := command._replace(dose=0.0, feed=0.0))
        if not select.select([link], [], [], max(min(devices.service(now), look_at) - clock.now(), 0.0))[0]:
            continue
        verb, content = pickle.loads(link.recv(MAX_MESSAGE))
        if verb == "drive":
            off = off and is_off(folder)
            devices.drive(command := content._replace(dose=0.0, feed=0.0) if off else content)
        elif verb == "calibrations":
            devices.calibrations = content
        elif verb == "sense":
            link.send(pickle.dumps(devices.sense()))
        elif verb == "off":
            command = command._replace(dose=0.0, feed=0.0)
            link.send(pickle.dumps(devices.off()))
        else:
            link.send(pickle.dumps("alive"))


def main() -> None:
    link = socket.socket(fileno=sys.stdin.fileno())
    # Ending the link, rather than raising, lets no signal cut into a write or into switching off.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: link.shutdown(socket.SHUT_RD))
    with suppress(EOFError, ConnectionError):
        rig, folder = pickle.loads(link.recv(MAX_MESSAGE))
        with closing(Devices(rig, SystemClock())) as devices:
            _serve(link, devices, folder)


if __name__ == "__main__":
    main()
