"""A run: the loop, and all that is done between its ticks. It has one thread, so nothing can cut into a tick."""

import gc
import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any

from phloop.firmware_py.clients import Client
from phloop.firmware_py.clock import SimulatedClock
from phloop.firmware_py.controller import Controller
from phloop.firmware_py.desk import Desk
from phloop.firmware_py.host import Supervised, collector_paused, notify, on_signals
from phloop.firmware_py.journal import Journal
from phloop.firmware_py.ledger import Ledger
from phloop.firmware_py.link import Server
from phloop.firmware_py.loop import Loop
from phloop.firmware_py.memory import learned_state, remember_rig, resume
from phloop.firmware_py.rehearsal import rehearse
from phloop.firmware_py.signals import Command, Tick
from phloop.firmware_py.station import Station
from phloop.firmware_py.storage import is_off
from phloop.kernels.jit import COMPILED

QUIET = 0.002  # seconds before a tick in which no other work is begun
CHORES_EVERY = 0.1
FIRST_SAVE, SAVE_EVERY = 60.0, 900.0  # seconds between saves of the learned state
YOUNG_OBJECTS = 700


class Runner:
    """Builds and compiles the controller. It is the loop's clock, since its work is done while the loop sleeps."""

    compiled = COMPILED

    def __init__(self, station: Station, clients: Sequence[Client] = (), say: Callable[[str], object] = str) -> None:
        self.station, self.guard, self.now = station, station.guard, station.clock.now
        self._fast = isinstance(station.clock, SimulatedClock)
        self._period = station.rig.control.period
        rehearse(station.rig, real_time=not self._fast)
        self.controller = Controller(station.rig)
        self._resumed = resume(station.folder, self.controller)
        self.ledger = Ledger(station.folder, self.guard, self.now())
        self.controller.setpoint = self.ledger.setpoint(self.controller.setpoint)
        self.journal = Journal(station.folder, station.clock.wall, say, waits=self._fast)
        self._clients = [Supervised(client.name, client.start) for client in clients]
        self.loop = Loop(self.controller, self.guard, station.io, self)
        self.tick: Tick | None = None
        self.problems: list[str] = []  # pumps that could not be confirmed off at the end
        self._chores_at = self._fed_at = self._save_at = -math.inf
        self._recoveries, self._missed = self.controller.recoveries, 0
        self._recorder_trouble = -math.inf

    def run(
        self,
        duration: float = math.inf,
        after_tick: Callable[[Tick], None] | None = None,
        table: dict[str, Any] | None = None,
    ) -> None:
        """Until the time is up, a signal comes or `loop.stop` is called. `table` is the rig file, to be remembered."""
        station, journal = self.station, self.journal

        def record(tick: Tick) -> None:
            self.tick = tick
            journal.add(tick)
            self._follow(tick.time)
            if after_tick:
                after_tick(tick)

        with ExitStack() as stack:
            stack.enter_context(on_signals(self.loop.stop))
            stack.callback(journal.close)
            for client in self._clients:
                stack.callback(client.close)
            station.wait_until_ready()
            self.ledger.open(self.now())
            stack.callback(self._finish)
            self._server = stack.enter_context(closing(Server(station.folder, Desk(self).answer)))
            how = "compiled" if COMPILED else "interpreted, without Numba"
            journal.log("start", "run", f"started with law {station.rig.control.law}, {how}")
            remembered = remember_rig(station.folder, table, station.emulate is not None) if table else ""
            for text in filter(None, (self._resumed, remembered)):
                journal.log("system", "run", text)
            self._save_at = self.now() + FIRST_SAVE
            notify("READY=1")
            with collector_paused():
                self.loop.run(duration, record)

    def _finish(self) -> None:
        notify("STOPPING=1")
        self.problems = self.station.io.off() or []
        for name, litres in self.station.io.sense().pumped.items():
            self.guard.budgets[name].count(self.now(), litres)
        self.journal.send("learned", learned_state(self.controller))
        self.journal.log("stop", "run", "; ".join(["stopped", *self.problems]))
        if problem := self.ledger.close(self.now(), stopped=not self.problems):
            self.journal.log("system", "run", problem)

    def alarms(self) -> tuple[str, ...]:
        unrecorded = not self.journal.recorder.process or time.monotonic() < self._recorder_trouble
        more = self.ledger.problem, "the history is not being recorded" if unrecorded and self.tick else ""
        return self.guard.alarms + tuple(filter(None, more))

    def apply(self) -> None:
        """After a command: stop the pumps now if it says so, not at the next tick, and store what it changed."""
        guard, tick, now = self.guard, self.tick, self.now()
        guard.update_mode(now)
        if tick and guard.mode != tick.mode and (tick.dose or tick.feed):
            self.station.io.drive(Command(0.0, 0.0, now, bool(guard.alarms or guard.faults)))
            self.tick = tick._replace(dose=0.0, feed=0.0)
        self.ledger.keep(now, self._patience)

    @property
    def _patience(self) -> float:
        """How long to wait for the disk, so that what an operator is told or shown has been stored."""
        return 30.0 if self._fast else min(0.25 * self._period, 0.25)

    def _follow(self, now: float) -> None:
        guard, journal = self.guard, self.journal
        self.ledger.keep(now, self._patience if self._fast or guard.faults else 0.0)
        journal.follow("fault", guard.faults, now)
        journal.follow("blocked", guard.blocked_by, now)
        journal.follow("alarm", (*guard.alarms, self.ledger.problem) if self.ledger.problem else guard.alarms, now)
        if self.controller.recoveries > self._recoveries:
            self._recoveries = self.controller.recoveries
            journal.report("system", "run", "the law threw away an estimate that went bad", now)
        if self.loop.missed > self._missed:
            self._missed = self.loop.missed
            journal.report("system", "run", "a tick overran its period; the ticks that it hid were skipped", now)
        if now >= self._save_at:
            self._save_at = now + SAVE_EVERY
            journal.send("learned", learned_state(self.controller))
        young, _, older = gc.get_count()
        if young > YOUNG_OBJECTS:
            gc.collect(2 if older >= 10 else 1)

    def _chores(self) -> None:
        real_now = time.monotonic()
        self._chores_at = real_now + CHORES_EVERY
        if not self.guard.off and is_off(self.station.folder):
            self.guard.off = True
            self.apply()
        for each in (self.journal.recorder, *self._clients):
            if problem := each.tend():
                self.journal.report("system", "run", problem, self.now())
                if each is self.journal.recorder:
                    self._recorder_trouble = real_now + 10.0
        self.journal.push()
        if real_now - self._fed_at >= 0.25:
            self._fed_at = real_now
            notify("WATCHDOG=1")
        for _ in range(2):  # even a loop with no time to spare takes commands
            self._server.serve(0.0)

    def sleep_until(self, moment: float) -> None:
        clock, io = self.station.clock, self.station.io
        while not self.loop.stopping:
            if time.monotonic() >= self._chores_at:
                self._chores()
            due = min(io.service(clock.now()), moment)
            spare = due - clock.now() - QUIET
            if not self._fast and spare >= 0.001:
                self._server.serve(min(spare, CHORES_EVERY))
                if clock.now() < due - 2.0 * QUIET:
                    continue
            self.ledger.collect(clock.now())
            clock.sleep_until(due)
            if due >= moment:
                return
