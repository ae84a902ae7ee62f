"""What is worth a message to the owner. However an alarm flaps, it costs at most two messages an hour."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from phloop.firmware_py.reasons import Key, Reason

QUIET = 3600.0  # seconds after an alarm was told, in which its return is held back


class Line(NamedTuple):
    text: str
    is_urgent: bool = False


@dataclass
class _Story:
    text: str
    quiet_until: float
    told_on: bool = False
    is_on: bool = False
    untold: int = 0  # times that it came back while held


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
        for key in alarms.keys() - self._stories.keys():
            self._stories[key] = _Story(alarms[key], now)
        for key, story in self._stories.items():
            story.untold += key in alarms and not story.is_on
            story.is_on, story.text = key in alarms, alarms.get(key, story.text)
            lines += self._tell(story, now)
        return lines

    @staticmethod
    def _tell(story: _Story, now: float) -> list[Line]:
        if story.told_on and not story.is_on:
            story.told_on = False
            return [Line(f"Alarm ended: {story.text}")]
        if not story.untold or now < story.quiet_until:
            return []
        times = f" ({story.untold} times since the last message)" if story.untold > 1 else ""
        story.told_on, story.untold, story.quiet_until = story.is_on, 0, now + QUIET
        return [Line(f"{'Alarm' if story.is_on else 'Alarm came and went'}: {story.text}{times}", story.is_on)]
