"""What a run asks of the operating system: signals, systemd, scheduling and side processes."""

import gc
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

PRIORITY = 20  # below the kernel's interrupt threads, which serve the buses
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds before a side process is started again
_CPUS = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


@contextmanager
def on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Turn the signals that end a process into a call of `stop`. One that is ignored, as under nohup, stays so."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                before[number] = signal.signal(number, lambda *_: stop())
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def collector_paused() -> Iterator[None]:
    """The caller collects garbage when it suits. What exists already is frozen, so even a full pass is short."""
    gc.freeze()
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        gc.unfreeze()


@contextmanager
def quick_imports() -> Iterator[None]:
    """Numba loads SciPy if it can, for linear algebra that no kernel uses; and loading makes little garbage."""
    hidden, thresholds = sys.modules.setdefault("scipy", None) is None, gc.get_threshold()  # type: ignore[arg-type]
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(*thresholds)
        if hidden:
            del sys.modules["scipy"]


def notify(message: str) -> None:
    """Tell systemd, if it is listening. This never waits."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.sendto(message.encode(), socket.MSG_DONTWAIT, "\0" + address[1:] if address[0] == "@" else address)


def prioritise(realtime: bool, cpu: int | None, others: Iterable[int] = ()) -> list[str]:
    """Favour this thread, and the processes `others` equally. Returns what could not be done."""
    problems = []
    if realtime:
        try:
            # Round robin at one priority, so that neither the loop nor the keeper can starve the other.
            for thread in (0, *(int(task) for pid in others for task in os.listdir(f"/proc/{pid}/task"))):
                os.sched_setscheduler(thread, os.SCHED_RR, os.sched_param(PRIORITY))
        except (OSError, AttributeError):
            problems.append(f"real-time priority needs `ulimit -r {PRIORITY}` or root; running at normal priority")
    if cpu is not None:
        try:
            os.sched_setaffinity(0, {cpu})
        except (OSError, AttributeError):
            problems.append(f"CPU {cpu} is not one of {sorted(_CPUS)}; running on any")
    return problems


class Supervised:
    """A side process that control does not need. It is started on the first `tend`, and again if it ends."""

    def __init__(self, name: str, start: "Callable[[], subprocess.Popen[bytes]]") -> None:
        self.name, self._start = name, start
        self.process: subprocess.Popen[bytes] | None = None
        self._changed_at, self._pause = 0.0, 0.0

    def tend(self) -> str:
        """What went wrong, if the process has just been found dead."""
        now = time.monotonic()
        if self.process is None and now >= self._changed_at + self._pause:
            self._changed_at = now
            try:
                self.process = self._start()
            except OSError as error:
                self._pause = LONGEST_PAUSE
                return f"the {self.name} cannot be started: {error}"
            with suppress(OSError, AttributeError):
                os.sched_setscheduler(self.process.pid, os.SCHED_OTHER, os.sched_param(0))
                os.sched_setaffinity(self.process.pid, _CPUS - os.sched_getaffinity(0) or _CPUS)
        elif self.process and self.process.poll() is not None:
            short_lived = now - self._changed_at < LONGEST_PAUSE
            self._pause = min(max(2.0 * self._pause * short_lived, FIRST_PAUSE), LONGEST_PAUSE)
            self._changed_at, status = now, self.process.returncode
            self.close()
            return f"the {self.name} ended with status {status}; it is restarted in {self._pause:g} s"
        return ""

    def close(self, patience: float = 3.0) -> None:
        """Its standard input closing is its order to end."""
        process, self.process = self.process, None
        if process and process.stdin:
            process.stdin.close()
            try:
                process.wait(patience)
            except subprocess.TimeoutExpired:
                process.kill()
