"""Lines that wait for one service. What piles up while it is down goes out as one message."""

import math
from collections import deque
from collections.abc import Callable

MOST_LINES = 50  # the oldest give way
GAP = 5.0  # seconds between messages, at least
FIRST_RETRY, LONGEST_RETRY = 2.0, 300.0
ALARM_AFTER = 600.0  # seconds of failure


class Mailbox:
    def __init__(self, send: Callable[[list[str], bool], bool]) -> None:
        self._send = send
        self._lines: deque[str] = deque(maxlen=MOST_LINES)
        self._dropped, self._retry, self._is_urgent = 0, FIRST_RETRY, False
        self._due, self._failing_since = -math.inf, math.inf

    def add(self, line: str, is_urgent: bool = False) -> None:
        self._is_urgent |= is_urgent
        self._dropped += len(self._lines) == MOST_LINES
        self._lines.append(line)

    def deliver(self, now: float, last_chance: bool = False) -> None:
        if not self._lines or (now < self._due and not last_chance):
            return
        dropped = [f"({self._dropped} earlier lines are only in the event log)"] if self._dropped else []
        if self._send([*dropped, *self._lines], self._is_urgent):
            self._lines.clear()
            self._is_urgent = False
            self._dropped, self._retry, self._due, self._failing_since = 0, FIRST_RETRY, now + GAP, math.inf
        else:
            self._due, self._retry = now + self._retry, min(2.0 * self._retry, LONGEST_RETRY)
            self._failing_since = min(self._failing_since, now)

    def is_failing(self, now: float) -> bool:
        return now - self._failing_since >= ALARM_AFTER
