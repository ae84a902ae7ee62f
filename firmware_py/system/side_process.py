"""Processes that are restarted when they end."""

import json
import os
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress

from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.system.priority import CPUS

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds before a side process is started again


class Supervised:
    """A side process that control does not need. It is started on the first `tend`, and again if it ends.

    If its standard output is a pipe, each line there is the code and detail of what is wrong with it now, or null.
    """

    def __init__(
        self, name: str, start: "Callable[[], subprocess.Popen[bytes]]", problem: Reason | None = None
    ) -> None:
        self.name, self._start, self.problem = name, start, problem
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
                self.problem = Reason("process-unstarted", self.name, str(error))
                return self.problem.text
            if self.process.stdout:
                os.set_blocking(self.process.stdout.fileno(), False)
            else:
                self.problem = None
            with suppress(OSError, AttributeError):
                os.sched_setscheduler(self.process.pid, os.SCHED_OTHER, os.sched_param(0))
                os.sched_setaffinity(self.process.pid, CPUS - os.sched_getaffinity(0) or CPUS)
        elif self.process and self.process.poll() is not None:
            short_lived = now - self._changed_at < LONGEST_PAUSE
            self._pause = min(max(2.0 * self._pause * short_lived, FIRST_PAUSE), LONGEST_PAUSE)
            self._changed_at, status = now, self.process.returncode
            self.close()
            self.problem = Reason("process-ended", self.name)
            return f"the {self.name} ended with status {status}; it is restarted in {self._pause:g} s"
        elif self.process and self.process.stdout and (said := self.process.stdout.read(4096)):
            with suppress(ValueError, TypeError, LookupError):  # a library may print there too
                problem = json.loads(said.splitlines()[-1])
                self.problem = Reason(problem["code"], self.name, problem["detail"]) if problem else None
        return ""

    def close(self, patience: float = 3.0) -> None:
        """Its standard input closing is its order to end."""
        process, self.process = self.process, None
        if process and process.stdout:
            process.stdout.close()
        if process and process.stdin:
            process.stdin.close()
            try:
                process.wait(patience)
            except subprocess.TimeoutExpired:
                process.kill()
