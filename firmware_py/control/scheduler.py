"""Before each tick, begins a batch that is due and applies the schedule, which can only move the setpoint or rest."""

import math
from collections.abc import Callable
from datetime import date, datetime, timedelta
from typing import Any

from phloop.firmware_py.control.batch import Batch
from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.control.timetable import Due, batch_times, daily_times, due
from phloop.firmware_py.guard.guard import RESTING, Guard
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.schedule import Entry, find_zone
from phloop.firmware_py.system.clock import AnyClock

LOOK_EVERY = 1.0  # seconds; a short period must not pay for the calendar in every tick
CLOCK_STEP = 5.0  # seconds; a batch is dated anew when the clock is corrected by more


class Scheduler:
    def __init__(
        self,
        controller: Controller,
        guard: Guard,
        clock: AnyClock,
        batch: Batch | None = None,
        on_batch: Callable[[Batch], object] = id,
    ) -> None:
        self._controller, self._guard, self._clock, self._on_batch = controller, guard, clock, on_batch
        self.batch = batch or Batch(clock.now())
        self._set: Due | None = None  # what was last put in force
        self._kept_since: float | None = None
        self.use_rig(controller.rig)
        guard.set_refilling(self.batch.is_awaited)

    def use_rig(self, rig: Rig) -> None:
        self._rig, self._zone, self._profile = rig, find_zone(rig.timezone), batch_times(rig.schedule)
        self._is_daily = len(self._profile) < len(rig.schedule)
        self._day: date | None = None
        self._daily: list[tuple[float, Entry]] = []
        self._look_at = -math.inf

    @property
    def setpoint_since(self) -> float | None:
        """Which entry's setpoint is due now, if the schedule sets any."""
        return self._set and self._set.since

    @property
    def is_overridden(self) -> bool:
        return bool(self._set and self._controller.setpoint != self._set.setpoint)

    def keep_setpoint(self, since: float | None) -> None:
        """The controller's setpoint stays while that entry is the one due. With None, the schedule's takes over."""
        self._set, self._kept_since, self._look_at = None, since, -math.inf

    def new_batch(self, name: str = "", after_hold: bool = False) -> None:
        """The liquid is new, or will be once the hold has ended."""
        batch = self.batch
        batch.name, batch.is_awaited = name, after_hold
        self._guard.set_refilling(after_hold)
        if after_hold:
            return
        batch.began, batch.began_wall = self._clock.now(), None
        batch.name = name or f"{datetime.fromtimestamp(self._clock.wall(), self._zone):%Y-%m-%d %H:%M}"
        self._controller.new_batch()
        self._guard.new_batch()
        self._look_at = -math.inf
        if any(entry.setpoint is not None for _, entry in self._profile):
            self.keep_setpoint(None)
        self._on_batch(batch)

    def follow(self) -> None:
        now = self._clock.now()
        if self.batch.is_awaited and now >= self._guard.modes.hold_until:
            self.new_batch(self.batch.name)
        if now < self._look_at:
            return
        self._look_at = now + 0.99 * LOOK_EVERY
        doubt = self._clock.doubt() if self._rig.schedule or self.batch.name else ""
        if (self._profile or self.batch.name) and not doubt:
            self._date_batch(now)
        if self._is_daily and doubt:
            self._guard.set_rest(Reason("clock-unset", detail=doubt))
        elif self._rig.schedule or self._guard.rest:
            dues = self._dues(0.0)
            self._guard.set_rest(None if all(each.dosing for each in dues) else RESTING)
            if len(self._rig.setpoints) > 1:
                self._put_in_force(max(dues, key=lambda each: each.since))

    def _date_batch(self, now: float) -> None:
        """Only the date can tell how long the power was off. It never takes the batch back."""
        batch, offset = self.batch, self._clock.wall() - now
        if batch.began_wall is not None and not batch.is_dated:
            batch.began = min(batch.began, batch.began_wall - offset)
        if batch.began_wall is None or abs(batch.began + offset - batch.began_wall) > CLOCK_STEP:
            batch.began_wall = batch.began + offset
        batch.is_dated = True

    def _timetables(self) -> list[tuple[list[tuple[float, Entry]], float]]:
        """The batch's and the day's, each with the present moment as it counts."""
        wall = self._clock.wall()
        if self._is_daily and (today := datetime.fromtimestamp(wall, self._zone).date()) != self._day:
            self._day, self._daily = today, daily_times(self._rig.schedule, today + timedelta(1), self._zone)
        return [(self._profile, self._clock.now() - self.batch.began), (self._daily, wall)]

    def _dues(self, ahead: float) -> list[Due]:
        return [due(timed, now + ahead, self._rig.control.setpoint) for timed, now in self._timetables()]

    def _put_in_force(self, wanted: Due) -> None:
        """A setpoint from anyone else holds until the next entry that sets one."""
        if not self._set and wanted.since == self._kept_since:
            self._set = wanted
        elif not self._set or wanted.since != self._set.since or self._controller.setpoint == self._set.setpoint:
            self._controller.setpoint, self._set = wanted.setpoint, wanted

    def batch_status(self) -> dict[str, Any] | None:
        batch = self.batch
        age = None if batch.is_awaited else self._clock.now() - batch.began
        return {"name": batch.name, "age_s": age} if batch.name or batch.is_awaited or self._profile else None

    def _outlook(self) -> dict[str, Any]:
        """The next entry, and when dosing resumes."""
        coming = [(at - now, entry) for timed, now in self._timetables() for at, entry in timed if at > now]
        coming.sort(key=lambda pair: pair[0])
        resumes = (wait for wait, entry in coming if entry.dosing and all(d.dosing for d in self._dues(wait + 1e-3)))
        steps = (
            {"in_s": wait, "setpoint": entry.setpoint, "ramp_s": entry.ramp, "dosing": entry.dosing}
            for wait, entry in coming
        )
        return {"next": next(steps, None), "rest_left_s": next(resumes, None) if self._guard.rest else None}

    def status(self) -> dict[str, Any] | None:
        if not self._rig.schedule:
            return None
        return {
            "dosing": not self._guard.rest,
            "overridden": self.is_overridden,
            "batch_s": self._clock.now() - self.batch.began if self._profile else None,
        } | (self._outlook() if self._guard.rest in (None, RESTING) else {"next": None, "rest_left_s": None})
