"""One list of alarms, which the output, the status, the dashboard and the log all show."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

FLAPPING = 60.0  # seconds; an alarm that is back within this time stays on for as long again


@dataclass
class Spell:
    start: float
    end: float


class Trouble:
    """It is alarming once it began `delay` ago, and was there for most of that time. Flickering does not hide it."""

    def __init__(self, now: float, delay: float) -> None:
        self._began, self._delay = now, delay
        self._spells = deque([Spell(now, now)])
        self._seconds, self._present = 0.0, True

    def is_alarming(self, now: float, present: bool) -> bool:
        if self._present:  # since the last call
            self._seconds += now - self._spells[-1].end
            self._spells[-1].end = now
        elif present:
            self._spells.append(Spell(now, now))
        self._present, window = present, now - self._delay
        while self._spells and self._spells[0].end < window:
            old = self._spells.popleft()
            self._seconds -= old.end - old.start
        if not present or self._began > window:
            return False
        return self._seconds - max(window - self._spells[0].start, 0.0) >= 0.5 * self._delay - 1e-6

    @property
    def is_forgotten(self) -> bool:
        return not self._spells


class Alarms:
    """Each has a key, and keeps the words that it was raised with."""

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._troubles: dict[str, Trouble] = {}
        self._ended_at: dict[str, float] = {}
        self._kept_until: dict[str, float] = {}
        self.raised: dict[str, str] = {}

    def lasting(self, now: float, troubles: Mapping[str, str]) -> dict[str, str]:
        """Those of the present `troubles` that have lasted for the delay."""
        for key in troubles.keys() - self._troubles.keys():
            self._troubles[key] = Trouble(now, self._delay)
        alarming = [key for key, each in self._troubles.items() if each.is_alarming(now, key in troubles)]
        self._troubles = {key: each for key, each in self._troubles.items() if not each.is_forgotten}
        return {key: troubles[key] for key in alarming}

    def show(self, now: float, alarms: Mapping[str, str]) -> None:
        for key, text in alarms.items():
            if key not in self.raised:
                self.raised[key] = text
                if now - self._ended_at.pop(key, -math.inf) < FLAPPING:
                    self._kept_until[key] = now
            if key in self._kept_until:
                self._kept_until[key] = now + FLAPPING
        for key in self.raised.keys() - alarms.keys():
            if now >= self._kept_until.get(key, now):
                self._kept_until.pop(key, None)
                del self.raised[key]
                self._ended_at[key] = now
