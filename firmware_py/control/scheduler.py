"""Applies the rig file's schedule before each tick. It can only move the setpoint, or stop dosing."""

import math
from datetime import date, datetime
from typing import Any

from phloop.firmware_py.control.batch import Batch
from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.control.timetable import Due, batch_times, daily_times, due
from phloop.firmware_py.guard.guard import RESTING, Guard
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig.schedule import Entry, find_zone
from phloop.firmware_py.system.clock import AnyClock

LOOK_EVERY = 1.0  # seconds; a short period must not pay for the calendar in every tick
CLOCK_STEP = 5.0  # seconds; a batch is dated anew when the clock is corrected by more


class Scheduler:
    def __init__(self, controller: Controller, guard: Guard, clock: AnyClock, batch: Batch | None = None) -> None:
        self._controller, self._guard, self._clock, self._rig = controller, guard, clock, controller.rig
        self._zone, self._profile = find_zone(self._rig.timezone), batch_times(self._rig.schedule)
        self._is_daily = len(self._profile) < len(self._rig.schedule)
        self._day: date | None = None
        self._daily: list[tuple[float, Entry]] = []
        self.batch = batch or Batch(clock.now())
        self._set: Due | None = None  # what was last put in force
        self._look_at = -math.inf

    def new_batch(self) -> None:
        self.batch.began, self.batch.began_wall = self._clock.now(), None
        self._set, self._look_at = None, -math.inf

    def follow(self) -> None:
        now = self._clock.now()
        if not self._rig.schedule or now < self._look_at:
            return
        self._look_at, doubt = now + 0.99 * LOOK_EVERY, self._clock.doubt()
        if self._profile and not doubt:
            self._date_batch(now)
        if self._is_daily and doubt:
            self._guard.set_rest(Reason("clock-unset", detail=doubt))
            return
        dues = [due(self._profile, now - self.batch.began, self._rig.control.setpoint), self._due_today()]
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

    def _due_today(self) -> Due:
        wall = self._clock.wall()
        if self._is_daily and (today := datetime.fromtimestamp(wall, self._zone).date()) != self._day:
            self._day, self._daily = today, daily_times(self._rig.schedule, today, self._zone)
        return due(self._daily, wall, self._rig.control.setpoint)

    def _put_in_force(self, wanted: Due) -> None:
        """A setpoint from anyone else holds until the next entry that sets one."""
        if not self._set or wanted.since != self._set.since or self._controller.setpoint == self._set.setpoint:
            self._controller.setpoint, self._set = wanted.setpoint, wanted

    def status(self) -> dict[str, Any] | None:
        if not self._rig.schedule:
            return None
        return {
            "dosing": not self._guard.rest,
            "overridden": bool(self._set and self._controller.setpoint != self._set.setpoint),
            "batch_s": self._clock.now() - self.batch.began if self._profile else None,
        }
