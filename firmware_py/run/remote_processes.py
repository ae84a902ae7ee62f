"""Starts the dashboard, the MQTT bridge, the Modbus server and the messenger. Control waits for none of them."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.remote.web.address import check_address
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.system.side_process import Supervised

NICENESS = 10
MESSENGER = "messenger"


class RemoteProcess(NamedTuple):
    name: str
    where: str
    module: str
    arguments: tuple[Any, ...]
    problem: Reason | None = None  # known before it starts
    patience: float = 3.0  # seconds that it gets to finish when the run ends

    def start(self) -> "subprocess.Popen[bytes]":
        """The process ends when its standard input closes, so it cannot outlive the controller."""
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", self.module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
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


def plan_messenger(rig: Rig) -> RemoteProcess | None:
    if not rig.notify:
        return None
    where, arguments = f"{len(rig.notify.urls)} of notify.urls", (rig.name, rig.notify.urls, rig.timezone)
    return RemoteProcess(MESSENGER, where, "phloop.firmware_py.remote.messages", arguments, patience=15.0)


class Remotes:
    """Those that are running. The messenger is replaced when its settings are reloaded."""

    def __init__(self, planned: Sequence[RemoteProcess], background: Executor) -> None:
        self._planned, self._background = {each.name: each for each in planned}, background
        self._running = {each.name: Supervised(each.name, each.start, each.problem) for each in planned}

    def __iter__(self) -> Iterator[Supervised]:
        return iter(self._running.values())

    @property
    def messenger(self) -> Supervised | None:
        return self._running.get(MESSENGER)

    def use_rig(self, rig: Rig) -> None:
        if (planned := plan_messenger(rig)) == self._planned.get(MESSENGER):
            return
        if old := self._running.pop(MESSENGER, None):  # it may still be sending
            self._background.submit(old.close, self._planned.pop(MESSENGER).patience)
        if planned:
            self._planned[MESSENGER], self._running[MESSENGER] = planned, Supervised(MESSENGER, planned.start)

    def close(self) -> None:
        for each in reversed(self._running.values()):
            each.close(max(planned.patience for planned in self._planned.values()))


def plan_remote_processes(rig: Rig, state_dir: Path, web: str | None) -> list[RemoteProcess]:
    """Those that are asked for. Bad settings raise InputError here, before anything doses."""
    remotes = []
    if web is not None:
        address, problem = check_address(web)
        remotes.append(
            RemoteProcess("dashboard", address.url, "phloop.firmware_py.remote.web", (rig, state_dir, address), problem)
        )
    if rig.mqtt:
        if rig.mqtt.secure:
            rig.mqtt.tls_context()
        where = f"{rig.mqtt.topic} on {rig.mqtt.broker}"
        remotes.append(RemoteProcess("MQTT bridge", where, "phloop.firmware_py.remote.mqtt", (rig, state_dir)))
    if server := rig.modbus_server:
        where = f"{server.listen}, {'writable' if server.writable else 'read-only'}"
        remotes.append(RemoteProcess("Modbus server", where, "phloop.firmware_py.remote.modbus", (server, state_dir)))
    return [*remotes, *filter(None, [plan_messenger(rig)])]
