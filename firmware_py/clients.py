"""Starts the dashboard and the MQTT bridge, each as a process that reaches the controller only through the link."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from phloop.firmware_py.rig import Rig
from phloop.firmware_py.web.address import check_address
from phloop.inputs.errors import InputError, RunError

NICENESS = 10


class Client(NamedTuple):
    name: str
    where: str
    module: str
    arguments: tuple[Any, ...]

    def start(self) -> "subprocess.Popen[bytes]":
        """The process ends when its standard input closes, so it cannot outlive the controller."""
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", self.module],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            process_group=0,
        )
        with suppress(OSError):  # if it has died already, whoever watches it finds out
            if hasattr(os, "sched_setscheduler"):  # the loop may have real-time priority, which is inherited
                os.sched_setscheduler(process.pid, os.SCHED_OTHER, os.sched_param(0))
            os.setpriority(os.PRIO_PROCESS, process.pid, NICENESS)
        with suppress(OSError):
            assert process.stdin
            process.stdin.write(pickle.dumps(self.arguments))
        return process


def plan_clients(rig: Rig, state_dir: Path, web: str | None) -> list[Client]:
    """Those that are asked for. Bad settings raise InputError here, before anything doses."""
    clients = []
    if web is not None:
        address = check_address(web)
        clients.append(Client("dashboard", address.url, "phloop.firmware_py.web", (rig, state_dir, address)))
    if rig.mqtt:
        if rig.mqtt.secure:
            rig.mqtt.tls_context()
        where = f"{rig.mqtt.topic} on {rig.mqtt.broker}"
        clients.append(Client("MQTT bridge", where, "phloop.firmware_py.mqtt", (rig, state_dir)))
    return clients


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 4096):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


def serve(main: Callable[..., None]) -> None:
    """In the new process: call `main` with the client's arguments."""
    try:
        arguments = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        main(*arguments)
    except (EOFError, KeyboardInterrupt):
        pass
    except (InputError, RunError) as error:
        sys.exit(f"phloop: {error}")
