"""The loop's end of the messenger: lines go down a pipe that is never waited for."""

import json
import os
from collections import deque
from contextlib import suppress

from phloop.firmware_py.system.side_process import Supervised

LONGEST_LINE, MOST_WAITING = 600, 100  # so that, escaped, a line fits one atomic write


class Outbox:
    def __init__(self, messenger: Supervised | None) -> None:
        self.messenger = messenger
        self._waiting: deque[bytes] = deque(maxlen=MOST_WAITING)

    def send(self, wall: float, text: str, is_urgent: bool) -> None:
        if self.messenger:
            self._waiting.append(
                json.dumps([wall, text[:LONGEST_LINE], is_urgent], ensure_ascii=False).encode(errors="replace") + b"\n"
            )

    def push(self) -> None:
        process = self.messenger and self.messenger.process
        if self._waiting and process and process.stdin:
            with suppress(OSError):  # full, or dead and soon restarted
                os.set_blocking(process.stdin.fileno(), False)
                while self._waiting:
                    os.write(process.stdin.fileno(), self._waiting[0])
                    self._waiting.popleft()
