"""A run: the loop, and all that is done between its ticks. It has one thread, so nothing can cut into a tick."""

import gc
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from phloop.firmware_py.control.batch import Batch
from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.control.loop import Loop
from phloop.firmware_py.control.scheduler import Scheduler
from phloop.firmware_py.control.warm_up import warm_up
from phloop.firmware_py.devices.open_rig import OpenRig
from phloop.firmware_py.guard.bounds import LONGEST_HOLD
from phloop.firmware_py.guard.hand_dose import HandDose
from phloop.firmware_py.guard.modes import CALIBRATION
from phloop.firmware_py.operator.calibration_hold import CalibrationWatch
from phloop.firmware_py.operator.commands import Commands
from phloop.firmware_py.operator.rig_watch import RigWatch
from phloop.firmware_py.operator.status import guard_status, hand_status, interlock_status
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig.changes import RigFile, describe_change, with_keys
from phloop.firmware_py.run.remote_processes import RemoteProcess, Remotes
from phloop.firmware_py.run.reporter import Reporter
from phloop.firmware_py.signals import Senses, Tick
from phloop.firmware_py.state.command_socket import Server
from phloop.firmware_py.state.daily_totals import Totals
from phloop.firmware_py.state.folder import is_off
from phloop.firmware_py.state.guard_log import GuardLog
from phloop.firmware_py.state.guard_record import GuardRecord
from phloop.firmware_py.state.history_queue import HistoryQueue
from phloop.firmware_py.state.learned_state import learned_state, resume
from phloop.firmware_py.state.releases import ReleaseLog
from phloop.firmware_py.state.rig_copy import remember_rig
from phloop.firmware_py.system.clock import SimulatedClock
from phloop.firmware_py.system.garbage import collector_paused
from phloop.firmware_py.system.stop_signals import on_signals
from phloop.firmware_py.system.systemd import notify
from phloop.inputs.errors import InputError
from phloop.inputs.units import ML, rounded
from phloop.kernels.jit import COMPILED

QUIET = 0.002  # seconds before a tick in which no other work is begun
CHORES_EVERY = 0.1
FIRST_SAVE, SAVE_EVERY = 60.0, 900.0  # seconds between saves of the learned state
YOUNG_OBJECTS = 700


class Runner:
    """Builds and compiles the controller. It is the loop's clock, since its work is done while the loop sleeps."""

    compiled = COMPILED

    def __init__(
        self,
        open_rig: OpenRig,
        remotes: Sequence[RemoteProcess] = (),
        say: Callable[[str], object] = str,
        rig_file: RigFile | None = None,
    ) -> None:
        self.open_rig, self.guard, self.now = open_rig, open_rig.guard, open_rig.clock.now
        self._fast = isinstance(open_rig.clock, SimulatedClock)
        self._period = open_rig.rig.control.period
        warm_up(open_rig.rig, real_time=not self._fast, say=say)
        self.controller = Controller(open_rig.rig)
        self._resumed = resume(open_rig.folder, self.controller)
        self.record = GuardRecord(open_rig.folder, self.guard, self.now())
        self.controller.setpoint = self.record.setpoint(self.controller.setpoint)
        self.history = HistoryQueue(open_rig.folder, self._period, open_rig.clock.wall, say, waits=self._fast)
        self._releases = ReleaseLog(self.history.log)
        self._log, self._background = GuardLog(self.history), ThreadPoolExecutor(1, "reload")
        self._remotes = Remotes(remotes, self._background)
        self._reporter = Reporter(open_rig, self.controller, self._remotes.messenger, self.record.crashed, self.status)
        self.recalibrate()
        self.calibration = CalibrationWatch(open_rig.rig, open_rig.folder)
        self._watch = RigWatch(rig_file) if rig_file else None
        self.scheduler = Scheduler(self.controller, self.guard, open_rig.clock, self.record.batch, self._on_batch)
        self.scheduler.keep_setpoint(self.record.setpoint_since)
        self.loop = Loop(self.controller, self.guard, open_rig.io, self, self.scheduler)
        self.tick: Tick | None = None
        self.problems: list[str] = []  # pumps that could not be confirmed off at the end
        self._chores_at = self._fed_at = self._save_at = -math.inf
        self._recoveries, self._missed = self.controller.recoveries, 0
        self._writer_trouble = -math.inf
        self._seen = -math.inf, math.nan, Senses({}, {})  # the latest moment, pH and senses that are shown
        self._hand: HandDose | None = None  # the latest
        self._driven: tuple[str, HandDose | None] = ("auto", None)  # the mode that the pumps were last told of

    def run(self, duration: float = math.inf, after_tick: Callable[[Tick], None] | None = None) -> None:
        """Until the time is up, a signal comes or `loop.stop` is called."""
        open_rig, history = self.open_rig, self.history

        def recorded(tick: Tick) -> None:
            self.tick = tick
            self._show(tick.time, tick.senses)
            history.add(tick._replace(ph=math.nan) if self.calibration.in_buffer(tick.time) else tick)
            self.record.keep(tick.time, self._patience if self._fast or self.guard.faults else 0.0)
            self._follow_guard(tick.time)
            self._follow_loop(tick.time)
            if after_tick:
                after_tick(tick)

        with ExitStack() as stack:
            stack.enter_context(on_signals(self.loop.stop))
            stack.callback(history.close)
            stack.callback(self._background.shutdown)
            stack.callback(self._remotes.close)
            open_rig.wait_until_ready()
            self.record.open(self.now())
            stack.callback(self._finish)
            self._server = stack.enter_context(closing(Server(open_rig.folder, Commands(self).answer)))
            how = "compiled" if COMPILED else "interpreted, without Numba"
            history.log("start", "run", f"started with law {open_rig.rig.control.law}, {how}")
            remembered = self._remember(self._watch.in_force) if self._watch else ""
            crash = "the last run ended in a power cut or a crash" if self.record.crashed else ""
            for text in filter(None, (crash, self._resumed, remembered)):
                history.log("system", "run", text)
            self._save_at = self.now() + FIRST_SAVE
            self._note_other_alarms()
            notify("READY=1")
            with collector_paused():
                self.loop.run(duration, recorded)

    def _remember(self, rig_file: RigFile) -> str:
        return remember_rig(self.open_rig.folder, rig_file.table, self.open_rig.emulate is not None)

    def _show(self, now: float, senses: Senses) -> None:
        self._seen = now, self.guard.ph, senses
        self.guard.set_attended(self.calibration.follow(now, CALIBRATION in self.guard.modes.out_of_tank))

    def _on_batch(self, batch: Batch) -> None:
        self.history.log("batch", "run", batch.name, quietly=True)
        self.history.send("learned", learned_state(self.controller))
        self.record.keep_batch()
        if self.loop.permit:
            self.loop.permit.new_batch()

    def recalibrate(self) -> None:
        calibrations = self.open_rig.recalibrate()
        self._outdated_calibrations = calibrations.outdated
        self._reporter.use_calibrations(calibrations)

    def reload(self, path: object) -> list[str]:
        if not self._watch:
            raise InputError("this controller has no rig file")
        before = self._watch.in_force
        if path and Path(str(path)).resolve() != before.path.resolve():
            raise InputError(f"this controller runs {before.path}, not {path}")
        (edited, keys), was = self._watch.edited(), self.controller.rig
        rig = with_keys(was, edited.rig, keys)
        self.controller.use_rig(rig)  # first, as only this can refuse
        self.guard.set_limits(rig)
        self.record.follow_rig(self.now())
        self.scheduler.use_rig(rig)
        if rig.setpoints != was.setpoints:
            self.record.forget_setpoint()
            self.scheduler.keep_setpoint(None)
        if len(rig.setpoints) == 1 or self.scheduler.is_overridden:
            self.controller.setpoint = self.record.setpoint(rig.control.setpoint)
        self.scheduler.follow()
        self._remotes.use_rig(rig)
        self._reporter.use_rig(rig, self._remotes.messenger)
        self._watch.accept(edited)
        self._background.submit(self._remember, edited)
        self.look()
        return [describe_change(key, before.table, edited.table) for key in keys]

    def _finish(self) -> None:
        notify("STOPPING=1")
        self.problems = self.open_rig.io.off() or []
        pumped = self.open_rig.io.sense().pumped
        self.guard.count(self.now(), pumped)
        self.history.end_row(pumped, self.now())
        self._releases.follow(self.now(), math.nan, "the run ended")
        self._reporter.close()
        self.history.send("learned", learned_state(self.controller))
        self.history.log("stop", "run", "; ".join(["stopped", *self.problems]))
        if problem := self.record.close(self.now(), stopped=not self.problems):
            self.history.log("system", "run", problem)

    def _note_other_alarms(self) -> None:
        unrecorded = time.monotonic() < self._writer_trouble or self.history.writer.problem
        alarms = [self.record.problem, Reason("history-unrecorded") if unrecorded else None]
        alarms += [remote.problem for remote in self._remotes]
        self.guard.set_other_alarms(
            (*filter(None, alarms), *self._outdated_calibrations, *self._reporter.bottles.alarms())
        )

    def status(self) -> dict[str, Any]:
        guard, tick, rig = self.guard, self.tick, self.controller.rig
        assert tick, "commands are served only after the first tick"
        now, (read_at, ph, senses) = self.now(), self._seen
        advice = (*self._reporter.advice.given.values(), *(self._watch.advice() if self._watch else ()))
        readings, is_dosing = senses.readings, guard.mode == "auto" and not guard.rest and ph == ph
        return guard_status(guard, now, advice) | {
            "name": rig.name,
            "law": rig.control.law,
            "emulated": self.open_rig.emulate is not None,
            "compiled": self.compiled,
            "time": self.open_rig.clock.wall(),
            "period_s": rig.control.period,
            "tick_age_s": now - tick.time,
            "missed_ticks": self.loop.missed,
            "ph": ph,
            "in_buffer": self.calibration.in_buffer(read_at),
            "test_dose_wait_s": self.controller.test_dose_wait_s if is_dosing else None,
            "batch": self.scheduler.batch_status(),
            "setpoint": self.controller.setpoint,
            "band": rig.control.band,
            "setpoint_min": guard.bounds.ph_min,
            "setpoint_max": guard.bounds.ph_max,
            "manual_max_s": rig.limits.manual_time,
            "hold_max_s": LONGEST_HOLD,
            "schedule": self.scheduler.status(),
            "mixing": guard.is_mixing if rig.outputs.mixer else None,
            "discharge": self.loop.permit and self.loop.permit.status(now),
            "interlocks": interlock_status(rig, senses),
            "by_hand": self._hand and hand_status(self._hand),
            "temperature_c": readings["temperature"].value if "temperature" in readings else None,
            "readings": {name: reading._asdict() for name, reading in readings.items()},
        }

    def totals(self) -> Totals:
        self._reporter.count()
        return self._reporter.totals.days

    def look(self) -> None:
        senses = self.open_rig.io.sense()
        self.guard.observe(self.now(), senses, self.controller.setpoint)
        self._show(self.now(), senses)

    def apply(self) -> None:
        """After a command: start or stop the pumps now, not at the next tick, and store what it changed."""
        guard = self.guard
        hand = guard.hand
        if self.scheduler.batch.is_awaited:  # the command may have ended the pause
            self.scheduler.follow()
        if hand:  # which needs its reserve first; a stop must not wait for the disk
            self.record.keep(self.now(), self._patience)
        if (guard.modes.at(self.now())[0], hand) != self._driven or (hand and hand.starved):
            self.open_rig.io.drive(command := guard.allow(self.now(), 0.0, 0.0))
            if self.loop.permit:
                self.loop.permit.interrupt(self.now(), guard, command)
            if (ended := self._driven[1]) and not hand:
                self.look()
                ended.measure(self.now(), guard.pumps[ended.pump])
            self._follow_guard(self.now())
        self.record.keep(self.now(), self._patience)
        self._follow_reporter(self.now())

    @property
    def _patience(self) -> float:
        """How long to wait for the disk, so that what an operator is told or shown has been stored."""
        return 30.0 if self._fast else min(0.25 * self._period, 0.25)

    def _follow_guard(self, now: float) -> None:
        guard, (_, before) = self.guard, self._driven
        self._driven = guard.mode, guard.hand
        if before and before is not guard.hand:
            why = f"; stopped early by: {before.stopped_by}" if before.stopped_by else ""
            self.history.log(
                "note", "run", f"the {before.pump} pump gave {rounded(before.given / ML, 4)} mL by hand{why}"
            )
        self._hand = guard.hand or self._hand
        self._log.follow(guard, now)
        if permit := self.loop.permit:
            self._releases.follow(now, guard.ph, "" if permit.is_open else permit.why)
        self._follow_reporter(now)

    def _follow_reporter(self, now: float) -> None:
        for advice in self._reporter.follow(now):
            self.history.log("note", "run", f"advice: {advice.text}")
        self._note_other_alarms()

    def _follow_loop(self, now: float) -> None:
        history = self.history
        if self.controller.recoveries > self._recoveries:
            self._recoveries = self.controller.recoveries
            history.report("system", "run", "the law threw away an estimate that went bad", now)
        if self.scheduler.setpoint_since is not None and not self.scheduler.is_overridden:
            self.record.forget_setpoint()
        if self.loop.missed > self._missed:
            self._missed = self.loop.missed
            history.report("system", "run", "a tick overran its period; the ticks that it hid were skipped", now)
        if now >= self._save_at:
            self._save_at = now + SAVE_EVERY
            history.send("learned", learned_state(self.controller))
        young, _, older = gc.get_count()
        if young > YOUNG_OBJECTS:
            gc.collect(2 if older >= 10 else 1)

    def _chores(self) -> None:
        real_now = time.monotonic()
        self._chores_at = real_now + CHORES_EVERY
        if not self.guard.modes.off and is_off(self.open_rig.folder):
            self.guard.switch_off()
            self.apply()
        elif (hand := self.guard.hand) and hand.starved:
            self.apply()
        for each in (self.history.writer, *self._remotes):
            if problem := each.tend():
                self.history.report("system", "run", problem, self.now())
                if each is self.history.writer:
                    self._writer_trouble = real_now + 10.0
        self._note_other_alarms()
        self.history.push()
        if real_now - self._fed_at >= 0.25:
            self._fed_at = real_now
            notify("WATCHDOG=1")
        for _ in range(2):  # even a loop with no time to spare takes commands
            self._server.serve(0.0)

    def sleep_until(self, moment: float) -> None:
        clock, io = self.open_rig.clock, self.open_rig.io
        while not self.loop.stopping:
            if time.monotonic() >= self._chores_at:
                self._chores()
            hand = self.guard.hand
            if hand and clock.now() >= hand.ends_at:
                self.look()
                self.apply()
                continue
            if clock.now() >= self.calibration.look_at:
                self.look()
            due = min(io.service(clock.now()), moment, self.calibration.look_at, hand.ends_at if hand else math.inf)
            spare = due - clock.now() - QUIET
            if not self._fast and spare >= 0.001:
                self._server.serve(min(spare, CHORES_EVERY))
                if clock.now() < due - 2.0 * QUIET:
                    continue
            self.record.collect(clock.now())
            clock.sleep_until(due)
            if due >= moment:
                return
