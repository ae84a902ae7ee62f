"""What is worth a message to the owner. An alarm is always told at once; the end of one that flaps is told late."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from phloop.firmware_py.reasons import Key, Reason

QUIET = 3600.0  # seconds within which an alarm that returns is flapping, and for which it must then stay away


class Line(NamedTuple):
    text: str
    is_urgent: bool = False


@dataclass
class _Story:
    text: str
    is_told: bool = False  # as standing
    ended_at: float = -math.inf  # as told
    last_seen: float = -math.inf
    is_flapping: bool = False


class News:
    def __init__(self, silent_until: float = -math.inf) -> None:
        self._silent_until = silent_until
        self._stories: dict[Key, _Story] = {}
        self._faults: Sequence[Reason] = ()

    def follow(self, now: float, faults: Sequence[Reason], raised: Iterable[Reason]) -> list[Line]:
        if now < self._silent_until:
            return []
        alarms = {alarm.key: alarm.text for alarm in raised}
        lines = [
            Line(f"Fault, dosing has stopped: {fault.text}", True) for fault in faults if fault not in self._faults
        ]
        lines += [Line(f"Fault cleared: {fault.text}") for fault in self._faults if fault not in faults]
        self._faults = faults
        for key, text in alarms.items():
            story = self._stories.setdefault(key, _Story(text))
            story.text, story.last_seen = text, now
            if not story.is_told:
                story.is_told, story.is_flapping = True, now - story.ended_at < QUIET
                lines.append(Line(f"Alarm{' again' * story.is_flapping}: {text}", True))
        ended = []
        for key, story in self._stories.items():
            if story.is_told and key not in alarms and now - story.last_seen >= QUIET * story.is_flapping:
                story.is_told, story.ended_at = False, now
                ended.append(story.text)
        others = "; ".join(story.text for story in self._stories.values() if story.is_told)
        return lines + [Line(f"Alarm ended: {text}{f'. Still standing: {others}' * bool(others)}") for text in ended]
