"""The loop's end of the history writer: ticks and events go down a pipe that is never waited for."""

import math
import os
import pickle
import select
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path

from phloop.firmware_py.signals import Reading, Tick
from phloop.firmware_py.system.side_process import Supervised
from phloop.inputs.units import ML_PER_MIN

BATCH = 100  # rows
MAX_BACKLOG = 2_000_000  # bytes; beyond this the history writer counts as hung, and the oldest records are dropped
LONGEST_WAIT = 5.0  # seconds, for a history writer that takes nothing, where waiting is allowed at all
REPEAT_AFTER = 60.0  # seconds before an event that nobody asked for is logged in the same words again
_ABSENT = Reading(math.nan, 0.0)


class HistoryQueue:
    def __init__(
        self, folder: Path, period: float, wall: Callable[[], float], say: Callable[[str], object], *, waits: bool
    ) -> None:
        """`waits` is for a simulated clock, which would otherwise outrun any disk."""
        self._folder, self._wall, self._say, self._waits = folder, wall, say, waits
        self.writer = Supervised("history writer", self._start)
        self._rows: list[tuple[object, ...]] = []
        self._period = period
        self._open_row: tuple[Tick, float] | None = None  # and its wall time
        self._backlog: deque[bytes] = deque()
        self._bytes = self._sent = 0  # in the backlog; of its first message
        self._said: dict[str, float] = {}

    def _start(self) -> "subprocess.Popen[bytes]":
        words = [sys.executable, "-P", "-m", "phloop.firmware_py.state.history_writer", str(self._folder)]
        process = subprocess.Popen(
            words, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, bufsize=0, start_new_session=True
        )
        assert process.stdin
        os.set_blocking(process.stdin.fileno(), False)
        self._sent = 0
        return process

    def add(self, tick: Tick) -> None:
        """A tick's row waits for the next tick, which knows what the pumps gave in between."""
        self.end_row(tick.senses.pumped, tick.time)
        self._open_row = tick, self._wall()

    def end_row(self, pumped: Mapping[str, float], now: float) -> None:
        """Queue it, in the order of history.Row. The last row of a run stands for a whole period."""
        if self._open_row is None:
            return
        (tick, wall), self._open_row = self._open_row, None
        seconds, read = max(now - tick.time, self._period), tick.senses.readings.get
        flows = {name: (litres - tick.senses.pumped[name]) / seconds for name, litres in pumped.items()}
        flows = {"base": 0.0, "acid": 0.0, "feed": read("flow", _ABSENT).value} | flows
        others = read("temperature", _ABSENT).value, read("level", _ABSENT).value, read("inlet", _ABSENT).value
        ml_min = (flow / ML_PER_MIN for flow in flows.values())
        self._rows.append((wall, tick.ph, tick.ph, tick.ph, tick.setpoint, *ml_min, *others, tick.mode))
        if len(self._rows) >= BATCH:
            self.push()

    def log(self, kind: str, source: str, text: str, quietly: bool = False) -> None:
        self.send("event", (self._wall(), kind, source, text))
        self.push()
        if not quietly:
            self._say(text if source in ("guard", "run") else f"{source}: {text}")

    def report(self, kind: str, source: str, text: str, now: float) -> bool:
        """Log what may repeat without end, such as a loose wire's comings and goings. Says whether it was logged."""
        if now - self._said.get(text, -math.inf) >= REPEAT_AFTER:
            self._said = {said: at for said, at in self._said.items() if now - at < REPEAT_AFTER}
            if len(self._said) < 20:
                self._said[text] = now
                self.log(kind, source, text)
                return True
        return False

    def send(self, kind: str, content: object = None) -> None:
        self._queue_rows()
        self._queue(kind, content)

    def _queue_rows(self) -> None:
        if self._rows:
            self._queue("rows", self._rows)
            self._rows = []

    def _queue(self, kind: str, content: object) -> None:
        self._backlog.append(pickle.dumps((kind, content)))
        self._bytes += len(self._backlog[-1])
        while self._bytes > MAX_BACKLOG:
            if self.writer.process:
                self.writer.process.kill()
            self._bytes, self._sent = self._bytes - len(self._backlog.popleft()), 0

    def push(self) -> None:
        """Hand over as much as the pipe takes."""
        self._queue_rows()
        process = self.writer.process
        while self._backlog and process and process.stdin:
            if not select.select([], [process.stdin], [], LONGEST_WAIT if self._waits else 0.0)[1]:
                if self._waits:
                    process.kill()
                return
            try:
                self._sent += os.write(process.stdin.fileno(), self._backlog[0][self._sent :])
            except OSError:
                return
            if self._sent == len(self._backlog[0]):
                self._bytes, self._sent = self._bytes - len(self._backlog.popleft()), 0

    def close(self) -> None:
        self._waits, began = True, time.monotonic()
        self.writer.tend()
        self.push()
        self.writer.close(max(2.0 * LONGEST_WAIT - (time.monotonic() - began), 0.0))
