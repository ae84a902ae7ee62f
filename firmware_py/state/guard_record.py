"""Keeps guard.json up to date while a controller runs, in the background, so that no disk can delay a tick."""

import math
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING

from phloop.firmware_py.control.batch import Batch
from phloop.firmware_py.guard.tank import Measured
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.reserve import Reserve
from phloop.inputs.errors import RunError

if TYPE_CHECKING:
    from phloop.firmware_py.guard.guard import Guard

REFRESH, RETRY = 3600.0, 10.0  # seconds between writes when nothing changes, and after a failure
STEPS = 8  # what grows towards a limit is stored rounded up to one of these, so that a crash gives none of it back
SAME_CAPACITY = 0.2  # a smaller change can wait for the next write


def _rounded_up(value: float, step: float) -> float:
    return max(math.ceil(value / step) * step, value) if step else value


def _covers(stored: float, now: float, step: float) -> bool:
    return 0.0 <= stored - now <= 2.0 * step


def _stands_for(stored: Measured | None, now: Measured) -> bool:
    if stored is None or (stored.stage, stored.is_measured) != (now.stage, now.is_measured):
        return False
    is_same = math.isclose(stored.capacity, now.capacity, rel_tol=SAME_CAPACITY)
    return is_same and _covers(stored.unanswered, now.unanswered, max(stored.bearable, now.bearable) / STEPS)


def _unsaved(error: BaseException) -> Reason:
    return Reason("state-unsaved", detail=str(getattr(error, "strerror", error)))


class GuardRecord:
    def __init__(self, folder: Path, guard: "Guard", now: float) -> None:
        """Loads the folder's record into the guard."""
        self._folder, self._guard = folder, guard
        self._stored = stored = guard_file.load(folder, now)
        self.crashed, stored.running = stored.running, True
        self.batch = stored.batch or Batch(now)
        guard.restore(now, stored)
        self._reserves: dict[str, Reserve] = {}
        self._disk = ThreadPoolExecutor(1, "guard record")
        self._writing: Future[None] | None = None
        self._covering: dict[str, float] = {}  # what the write in progress will cover
        self._written: object = None
        self._due = -math.inf
        self.problem: Reason | None = None
        self.follow_rig(now)

    def follow_rig(self, now: float) -> None:
        """Take up the limits and the schedule that the guard has now."""
        guard = self._guard
        for name, pump in guard.pumps.items():
            if not math.isfinite(pump.limit):
                self._reserves.pop(name, None)
                self._covering.pop(name, None)
                guard.cover(name, math.inf)
            elif name not in self._reserves:
                self._reserves[name] = Reserve(pump, guard.period)
                guard.cover(name, pump.committed)
        self._step = guard.bounds.frozen_time / STEPS
        # Unless somebody has begun one, a batch starts with the first run that has a profile to follow.
        has_batch = self.batch.name or self.batch.is_awaited or any(e.after is not None for e in guard.rig.schedule)
        if has_batch and not self._stored.batch:
            self.batch.began, self.batch.began_wall = now, None
        self._stored.batch = self.batch if has_batch else None
        self.changed()

    def keep_batch(self) -> None:
        self._stored.batch = self.batch
        self.changed()

    def setpoint(self, in_file: float) -> float:
        """An operator's setpoint holds until the one in the rig file is changed."""
        if self._stored.setpoints[:1] != [in_file]:
            self._stored.setpoints = []
            return in_file
        return min(max(self._stored.setpoints[1], self._guard.bounds.ph_min), self._guard.bounds.ph_max)

    @property
    def setpoint_since(self) -> float | None:
        """The schedule's entry that was due when an operator chose the setpoint."""
        return next(iter(self._stored.setpoints[2:]), None)

    def keep_setpoint(self, in_file: float, chosen: float, since: float | None = None) -> None:
        self._stored.setpoints = [in_file, chosen, *([] if since is None else [since])]

    def forget_setpoint(self) -> None:
        self._stored.setpoints = []

    def changed(self) -> None:
        """A count was corrected, or a bottle refilled."""
        self._written = None

    def keep(self, now: float, patience: float = 0.0) -> None:
        """Write when the record needs it, and wait at most `patience` seconds for the disk."""
        if patience and self._writing:  # or a command would stay unwritten until the next tick
            wait([self._writing], patience)
        if not self.collect(now):
            return
        modes, in_auto = self._guard.modes, self._guard.mode == "auto"
        facts = (
            modes.faults,
            modes.hold_until,
            modes.out_of_tank,
            self._stored.setpoints,
            self.batch.began_wall,
        )
        reserves_due = [reserve.follow(now, in_auto) for reserve in self._reserves.values()]
        if any(reserves_due) or self._is_behind() or facts != self._written or now >= self._due:
            self._written, self._writing = facts, self._write(now)
            if patience:
                wait([self._writing], patience)
                self.collect(now)

    def _is_behind(self) -> bool:
        stored, guard = self._stored, self._guard
        if not _covers(stored.unchanged, guard.unchanged(), self._step):
            return True
        return any(not _stands_for(stored.measured.get(name), now) for name, now in guard.measured().items())

    def _write(self, now: float) -> Future[None]:
        guard = self._guard
        reserves = {name: reserve.litres for name, reserve in self._reserves.items()}
        for name, litres in reserves.items():
            pump = guard.pumps[name]
            self._covering[name] = pump.pumped + litres
            if not self.problem:  # a smaller reserve holds from now, a larger one once it is written
                guard.cover(name, min(pump.covered, self._covering[name]))
        return self._disk.submit(guard_file.write, self._folder, self._snapshot(now, reserves, round_up=True))

    def _snapshot(self, now: float, reserves: dict[str, float], round_up: bool) -> dict[str, object]:
        stored, memory = self._stored, self._guard.memory()
        stored.modes, stored.measured, stored.unchanged, stored.ph = (
            memory.modes,
            memory.measured,
            memory.unchanged,
            memory.ph,
        )
        if round_up:
            stored.unchanged = _rounded_up(stored.unchanged, self._step)
            for name, each in stored.measured.items():
                stored.measured[name] = each._replace(unanswered=_rounded_up(each.unanswered, each.bearable / STEPS))
        stored.usage |= memory.usage
        for name, pump in self._guard.rig.pumps.fitted().items():
            if not pump.bottle:  # so that one which is added to the rig file starts full
                stored.usage[name].drawn = 0.0
        return guard_file.snapshot(stored, now, reserves)

    def collect(self, now: float) -> bool:
        """Take the result of a write that has ended; false while one goes on."""
        if self._writing is None or not self._writing.done():
            return self._writing is None
        failure, self._writing = self._writing.exception(), None
        self.problem = _unsaved(failure) if failure else None
        self._due = now + (RETRY if failure else REFRESH)
        for name, covered in self._covering.items():
            self._guard.cover(name, math.inf if failure else covered)
        return True

    def open(self, now: float) -> None:
        """Before the first dose. On a disk that takes nothing at all, every restart would refund the count."""
        self.keep(now, patience=30.0)
        self._stored.unchanged = 0.0  # the first dose stores it again, with a reading of this run
        if self.problem and not (self._folder / guard_file.UNRECORDED).exists():
            raise RunError(f"{self._folder}: {self.problem.text}")

    def close(self, now: float, stopped: bool) -> str:
        """The reserve is returned only if the pumps are known to have `stopped`. Returns what went wrong."""
        self._disk.shutdown()
        self._stored.running = False
        reserves = {} if stopped else {name: reserve.litres for name, reserve in self._reserves.items()}
        try:
            guard_file.write(self._folder, self._snapshot(now, reserves, round_up=False))
        except OSError as error:
            return _unsaved(error).text
        return ""
