"""One list of alarms, which the output, the status, the dashboard and the log all show."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from phloop.firmware_py.reasons import Key, Reason
from phloop.inputs.units import DAY, HOUR

FLAPPING = 60.0  # seconds; an alarm that is back within this time stays on for as long again
WORK_SLOT, STEADY_WORK, WORK_MEMORY = 600.0, 1.5 * HOUR, 7 * DAY
LEAST_HABIT = HOUR  # of earlier work; less is only the first approach to the setpoint
SELDOM = 0.2  # of the slots


@dataclass
class Spell:
    start: float
    end: float


class Trouble:
    """It is alarming once it began `delay` ago, and was there for most of that time. Flickering does not hide it."""

    def __init__(self, now: float, delay: float) -> None:
        self._began, self.delay = now, delay
        self._spells = deque([Spell(now, now)])
        self._seconds, self._present = 0.0, True

    def is_alarming(self, now: float, present: bool) -> bool:
        if self._present:  # since the last call
            self._seconds += now - self._spells[-1].end
            self._spells[-1].end = now
        elif present:
            self._spells.append(Spell(now, now))
        self._present, window = present, now - self.delay
        while self._spells and self._spells[0].end < window:
            old = self._spells.popleft()
            self._seconds -= old.end - old.start
        if not present or self._began > window:
            return False
        return self._seconds - max(window - self._spells[0].start, 0.0) >= 0.5 * self.delay - 1e-6

    @property
    def is_forgotten(self) -> bool:
        return not self._spells


class Alarms:
    """Each keeps the words that it was raised with."""

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._troubles: dict[Key, Trouble] = {}
        self._ended_at: dict[Key, float] = {}
        self._kept_until: dict[Key, float] = {}
        self.raised: dict[Key, Reason] = {}

    @property
    def is_quiet(self) -> bool:
        return not (self._troubles or self.raised)

    def set_delay(self, delay: float) -> None:
        self._delay = delay
        for trouble in self._troubles.values():
            trouble.delay = delay

    def update(self, now: float, troubles: Iterable[Reason], at_once: Iterable[Reason]) -> None:
        """`troubles` must first last for the delay."""
        alarms = {each.key: each for each in (*self._lasting(now, troubles), *at_once)}
        # That dosing is blocked goes without saying where its cause is an alarm already.
        self._show(now, {key: each for key, each in alarms.items() if not (each.cause and each.cause.key in alarms)})

    def _lasting(self, now: float, troubles: Iterable[Reason]) -> list[Reason]:
        present = {each.key: each for each in troubles}
        for key in present:
            if key not in self._troubles:
                self._troubles[key] = Trouble(now, self._delay)
        alarming = [key for key, each in self._troubles.items() if each.is_alarming(now, key in present)]
        self._troubles = {key: each for key, each in self._troubles.items() if not each.is_forgotten}
        return [present[key] for key in alarming]

    def _show(self, now: float, alarms: dict[Key, Reason]) -> None:
        for key, alarm in alarms.items():
            if key not in self.raised:
                self.raised[key] = alarm
                if now - self._ended_at.pop(key, -math.inf) < FLAPPING:
                    self._kept_until[key] = now
            if key in self._kept_until:
                self._kept_until[key] = now + FLAPPING
        for key in self.raised.keys() - alarms.keys():
            if now >= self._kept_until.get(key, now):
                self._kept_until.pop(key, None)
                del self.raised[key]
                self._ended_at[key] = now


class UnaskedStop:
    """What blocks dosing, unless it is a fault, the wait after a start, or a stop that a person chose."""

    def __init__(self) -> None:
        self.last_cause: Reason | None = None  # which a wait to settle goes on from

    def trouble(self, mode: str, blocked_by: tuple[Reason, ...], has_had_reading: bool) -> list[Reason]:
        cause = blocked_by[0] if blocked_by else None
        if (
            cause and cause.code == "waiting-for-disk"
        ):  # it follows other blocks for a tick, so it has a delay of its own
            return [cause]
        if cause and cause.code == "settling":
            cause = self.last_cause
        else:
            if cause and (cause.code in ("resting", "held-back") or (mode != "auto" and cause.code != "out-of-tank")):
                cause = None
            self.last_cause = cause if has_had_reading else None  # a slow probe's first reading is part of the start
        return [Reason("blocked", cause=cause)] if cause else []


class Excuse:
    """While a schedule rests a pump, the pH may stray the way that this pump corrects, and needs time to come back."""

    def __init__(self, pumps: Iterable[str], recovery: float) -> None:
        self._codes = {"ph-low" if name == "base" else "ph-high" for name in pumps}
        self.recovery, self._until = recovery, math.inf  # a run may start in a rest
        self._has_rested = False

    @property
    def is_running(self) -> bool:
        return self._until > -math.inf

    def holds(self, now: float, is_resting: bool, strayed: Reason | None) -> bool:
        """A pH that has strayed already when a rest begins gains no time by it."""
        self._has_rested |= is_resting
        if not (strayed and self._has_rested):
            self._until = math.inf if is_resting else -math.inf
        elif not is_resting:
            self._until = min(self._until, now + self.recovery)
        return bool(strayed and strayed.code in self._codes and now < self._until)


class Workload:
    """A pump that is usually idle and now works steadily may be fighting the other, which has stuck on."""

    def __init__(self) -> None:
        self.due_at = -math.inf
        self.advice: tuple[Reason, ...] = ()
        self._moles: Mapping[str, float] = {}
        self._busiest: deque[str] = deque(maxlen=round(WORK_MEMORY / WORK_SLOT))  # in each slot with any dose
        self._streak = 0

    def follow(self, now: float, moles: Mapping[str, float]) -> None:
        given = {name: moles[name] - before for name, before in self._moles.items()}
        self.due_at, self._moles = now + WORK_SLOT, moles
        if not any(given.values()):
            self._streak, self.advice = 0, ()
            return
        pump = max(given, key=given.__getitem__)
        self._streak = self._streak + 1 if self._busiest and self._busiest[-1] == pump else 1
        self._busiest.append(pump)
        own, earlier = self._busiest.count(pump) - self._streak, len(self._busiest) - self._streak
        is_steady, is_known = self._streak * WORK_SLOT >= STEADY_WORK, earlier * WORK_SLOT >= LEAST_HABIT
        is_unusual = is_steady and is_known and own < SELDOM * earlier
        self.advice = (Reason("idle-pump-busy", pump),) if is_unusual else ()
