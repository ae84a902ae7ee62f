"""All that an absent owner is told or shown: bottles, daily totals, advice and messages. None of it changes a dose."""

import math
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any

from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.devices.calibration import Calibrations
from phloop.firmware_py.devices.open_rig import OpenRig
from phloop.firmware_py.operator.advice import SAMPLE_EVERY, Advice
from phloop.firmware_py.operator.bottles import BottleWatch
from phloop.firmware_py.operator.news import QUIET, News
from phloop.firmware_py.operator.summary import Summary
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.schedule import find_zone
from phloop.firmware_py.run.outbox import Outbox
from phloop.firmware_py.run.remote_processes import MESSENGER
from phloop.firmware_py.state.daily_totals import DailyTotals
from phloop.firmware_py.state.guard_file import boot
from phloop.firmware_py.system.side_process import Supervised

LOOK_EVERY = 10.0  # seconds between looks at the calendar
SAVE_EVERY = 3600.0
LAST_CRASH = "last-crash"  # a file that names the boot, and the hour of it, in which a crash was last told
CRASH_LOOP_SILENCE = 600.0


class Reporter:
    def __init__(
        self,
        open_rig: OpenRig,
        controller: Controller,
        messenger: Supervised | None,
        crashed: bool,
        status: Callable[[], dict[str, Any]],
    ) -> None:
        self._guard, self._clock, self._rig, self._status = open_rig.guard, open_rig.clock, open_rig.rig, status
        self._zone = find_zone(self._rig.timezone)
        self.bottles, self.totals, self._summary = BottleWatch(self._guard), DailyTotals(open_rig.folder), Summary()
        self._controller, self.advice, self._advise_at = controller, Advice(self._rig), -math.inf
        self._outbox, self._news = Outbox(messenger), News()
        self._look_at, self._save_at = -math.inf, self._clock.now() + SAVE_EVERY
        self._looked = datetime.fromtimestamp(self._clock.wall(), self._zone)
        self._summed_up = self._looked.date() if self._is_summary_time(self._looked) else None
        if crashed and messenger:
            self._tell_crash(open_rig)

    def _tell_crash(self, open_rig: OpenRig) -> None:
        """A controller that crashes at every start must not send its faults and alarms each time."""
        this_boot, uptime = boot()
        marker, hour = open_rig.folder / LAST_CRASH, f"{this_boot} {uptime // QUIET:.0f}"
        with suppress(OSError, ValueError):
            if marker.read_text() == hour:
                self._news = News(silent_until=self._clock.now() + CRASH_LOOP_SILENCE)
                return
        with suppress(OSError):
            marker.write_text(hour)
        self.tell("Restarted after a power cut or a crash")

    def use_rig(self, rig: Rig, messenger: Supervised | None) -> None:
        self._rig = self.advice.rig = rig
        self._zone, self._outbox.messenger = find_zone(rig.timezone), messenger
        self.bottles.use_rig(rig)
        self.count()
        if self._is_summary_time(self._looked):
            self._summed_up = self._looked.date()
        self._advise_at = -math.inf

    def use_calibrations(self, calibrations: Calibrations) -> None:
        self.advice.calibrations, self._advise_at = calibrations.probes, -math.inf

    def tell(self, text: str, is_urgent: bool = False) -> None:
        self._outbox.send(self._clock.wall(), text, is_urgent)

    def _is_summary_time(self, local: datetime) -> bool:
        notify = self._rig.notify
        return bool(notify and notify.summary is not None and local.time() >= notify.summary)

    def follow(self, now: float) -> list[Reason]:
        """Gives any new advice, for the log."""
        guard = self._guard
        self._summary.add(guard.ph)
        alarms = [alarm for alarm in guard.alarms if alarm.device != MESSENGER]
        for line in self._news.follow(now, guard.faults, alarms):
            self.tell(*line)
        if now >= self._look_at:
            self._look_at = now + LOOK_EVERY
            self.count()
            if self._is_summary_time(self._looked) and self._summed_up != self._looked.date():
                self._summed_up = self._looked.date()
                self.tell(self._summary.take(self._status()))
        if now >= self._save_at:
            self._save_at = now + SAVE_EVERY
            self.totals.save()
        advice = self._advise(now) if now >= self._advise_at else []
        self._outbox.push()
        return advice

    def _advise(self, now: float) -> list[Reason]:
        self._advise_at = now + SAMPLE_EVERY
        learned = self._controller.learned() if self._rig.control.law == "auto" else None
        timing = (learned.dead_time, learned.probe_lag) if learned else (None, None)
        advice = self.advice.follow(*timing, self.totals.days, self._clock.wall(), self._guard.advice)
        for each in advice:
            self.tell(f"Advice: {each.text}")
        return advice

    def count(self) -> None:
        self._looked = datetime.fromtimestamp(self._clock.wall(), self._zone)
        pumped = {name: pump.pumped for name, pump in self._guard.pumps.items()}
        self.totals.add(self._looked.date().isoformat(), pumped)

    def close(self) -> None:
        self.count()
        self.totals.close()
        self._outbox.push()
