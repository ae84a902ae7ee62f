"""The loop's end of the keeper. Each watches the other: if the keeper dies or hangs, this stops the pumps."""

import math
import pickle
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from phloop.firmware_py.devices.device_set import pumps_off
from phloop.firmware_py.devices.keeper import MAX_MESSAGE
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Command, Reading, Senses
from phloop.inputs.errors import RunError

PATIENCE = 0.5  # seconds for an answer; of the second that is promised, the rest is for stopping the pumps
PING_EVERY = 0.25
START_TIME = 30.0
OFF_TIME = 4.0  # a pump on a dead link takes this long to give up on
RESTART_PAUSE = 1.0
LOST = Reason("keeper-lost")
_IDLE = Command({}, 0.0)


class KeeperIo:
    def __init__(self, rig: Rig, folder: Path, locks: Sequence[int] = (), stays_up: bool = False) -> None:
        """Stops the pumps, and starts the keeper. That holds `locks` for as long as it lives.

        A pump that does not answer is an error, unless the run `stays_up` to raise the alarm and to try it again.
        """
        self._rig, self._folder, self._locks = rig, folder, locks
        self._pumps = rig.pumps.fitted()
        self._before = dict.fromkeys(self._pumps, 0.0)  # litres by earlier keepers
        self._pumped, self._counted_at = dict(self._before), time.monotonic()
        self._commands = [_IDLE]  # those that may have run since the last count
        self._calibrations: Any = None
        self._spawn()
        # While the keeper loads. This also loads all that stopping the pumps will need if the keeper is lost.
        if (problems := pumps_off(rig)) and not stays_up:
            self.process.kill()
            self.process.wait()
            self._link.close()
            raise RunError("; ".join(problems))
        self._brief()

    def _spawn(self) -> None:
        self._link, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs:
            # In a session of its own, out of reach of Ctrl-Z and of whatever is sent to the whole group.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "phloop.firmware_py.devices.keeper"],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                pass_fds=self._locks,
                start_new_session=True,
            )
        self._ready, self._heard_at = False, time.monotonic()
        self._link.settimeout(PATIENCE)

    def _brief(self) -> None:
        with suppress(ConnectionError):
            self._link.send(pickle.dumps((self._rig.model_copy(update={"plant": {}}), self._folder, self._locks)))
            if self._calibrations:
                self._link.send(pickle.dumps(("calibrations", self._calibrations)))

    def _receive(self, timeout: float) -> Any:
        self._link.settimeout(timeout)
        try:
            answer = pickle.loads(self._link.recv(MAX_MESSAGE))
        finally:
            self._link.settimeout(PATIENCE)
        self._heard_at = time.monotonic()
        return answer

    def wait_until_ready(self) -> list[int]:
        try:
            self._ready = self._ready or self._receive(START_TIME)
        except (OSError, EOFError):
            raise RunError("the pump keeper did not start") from None
        return [self.process.pid]

    def _call(self, verb: str, content: object = None, timeout: float = 0.0) -> Any:
        """The keeper's answer, where a timeout says that one is due; None if there is no working keeper."""
        if not self._ready:
            return None
        try:
            self._link.send(pickle.dumps((verb, content)))
            return self._receive(timeout) if timeout else None
        except (OSError, EOFError):
            self._abandon()
            return None

    def _abandon(self) -> list[str]:
        self.process.kill()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(0.1)
        self._link.close()
        problems = pumps_off(self._rig)
        self._ready, self._heard_at = False, time.monotonic()
        for name in self._pumps:  # as if it had run until now, even past the end of its order
            flow = max((each.orders[name].flow for each in self._commands if name in each.orders), default=0.0)
            self._pumped[name] += flow * (self._heard_at - self._counted_at)
        self._before, self._commands = dict(self._pumped), [_IDLE]
        return problems

    def service(self, now: float) -> float:
        """Between ticks: notice a lost keeper without waiting out a long period, and start a new one."""
        if self._ready:
            if now - self._heard_at >= PING_EVERY:
                self._call("ping", timeout=PATIENCE)
        elif self._link.fileno() < 0:
            if now - self._heard_at >= RESTART_PAUSE:
                self._spawn()
                self._brief()
        else:
            try:
                self._ready = self._receive(0.0)
            except (OSError, EOFError) as error:
                if not isinstance(error, BlockingIOError) or now - self._heard_at > START_TIME:
                    self._abandon()
        return math.inf

    def calibrate(self, calibrations: Any) -> None:
        self._calibrations = calibrations
        with suppress(OSError):  # the next call finds out, and the next keeper is told
            self._link.send(pickle.dumps(("calibrations", calibrations)))

    def sense(self) -> Senses:
        senses: Senses | None = self._call("sense", timeout=PATIENCE)
        if senses is None:
            names = ["probe", *(name for name, sensor in self._rig.sensors if sensor)]
            return Senses(
                dict.fromkeys(names, Reading(math.nan, 0.0, "not read", code="no-reading-yet")),
                dict(self._pumped),
                (),
                (LOST,),
            )
        self._pumped = {name: litres + self._before[name] for name, litres in senses.pumped.items()}
        self._counted_at, self._commands = self._heard_at, self._commands[-1:]
        return senses._replace(pumped=dict(self._pumped))

    def drive(self, command: Command) -> None:
        if self._ready:
            self._commands.append(command)
            # Each keeper counts from zero.
            orders = {
                name: each._replace(up_to=each.up_to - self._before[name]) for name, each in command.orders.items()
            }
            self._call("drive", command._replace(orders=orders))

    def off(self) -> list[str]:
        """The pumps that cannot be confirmed off, in plain words."""
        self._call("ping", timeout=PATIENCE)  # a hung keeper must not get the time that a dead link gets
        problems = self._call("off", timeout=OFF_TIME)
        self._commands.append(_IDLE)
        return self._abandon() if problems is None else list(problems)

    def close(self) -> None:
        """The keeper ends by itself, unless it stays behind for a pump that cannot be reached."""
        with suppress(OSError, EOFError):
            self._link.shutdown(socket.SHUT_WR)
            self._link.settimeout(2.0 * OFF_TIME if self._ready else START_TIME)
            while self._link.recv(MAX_MESSAGE):
                pass
            self._link.close()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(PATIENCE)
            if not self.process.returncode:
                return
        self._abandon()
