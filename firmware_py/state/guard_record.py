"""What the guard must not forget in a crash: reagent used, latched faults and their timers, a hold, and the off mode.

Reagent is paid for in advance. The file always holds a reserve beyond what was pumped, the guard doses
only within it, and a start that finds a reserve counts all of it as used. A clean stop returns the rest.
"""

import math
import os
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.guard.pumps import Budget
from phloop.firmware_py.state.folder import (
    GUARD,
    RIG_COPY,
    Corrupt,
    is_off,
    read_json,
    set_off,
    sync_folder,
    write_json,
)
from phloop.inputs.errors import RunError

VERSION = 1
UNRECORDED = "unrecorded"  # an empty file, which even a full disk takes: dosing went on without a record
RESERVE = 0.02  # of the daily limit, at most, to spare the disk
WRITE_TIME = 0.25  # seconds that the reserve allows for its own renewal
REFRESH, RETRY = 3600.0, 10.0  # seconds between writes when nothing changes, and after a failure
TIMER_STEPS = 10  # a running timer is stored rounded up to one of these steps towards its limit
_CHECK_BOTTLES = "so the reagent used is unknown; check the tank and the bottles, then reset"


def _boot() -> tuple[str, float]:
    """Which boot this is, and the seconds since it began."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip(), time.monotonic()
    except OSError:
        return "", 0.0


def reset_stored(folder: Path) -> bool:
    """`Guard.reset` while no controller runs, for a caller that holds the lock. Says whether a hold remains."""
    saved: dict[str, Any] = {"boot": "", "uptime": 0.0, "hold": 0.0, "setpoints": [], "lots": {}, "reserves": {}}
    with suppress(Corrupt):
        saved = read_json(folder / GUARD, VERSION) or saved
    hold = saved["hold"] if saved.get("faults") or is_off(folder) else 0.0
    write_json(folder / GUARD, VERSION, saved | {"faults": [], "hold": hold, "timers": {}})
    (folder / UNRECORDED).unlink(missing_ok=True)
    set_off(folder, False)
    return hold > 0.0


class GuardRecord:
    def __init__(self, folder: Path, guard: Guard, now: float) -> None:
        """Loads the folder's record into the guard."""
        self._folder, self._guard = folder, guard
        self._disk = ThreadPoolExecutor(1, "guard record")
        self._writing: Future[None] | None = None
        self._covering: dict[str, float] = {}
        self._written: object = None
        self._timers: dict[str, float] = {}  # as written
        self._step = min(guard.bounds.response_time, guard.bounds.frozen_time) / TIMER_STEPS
        self._due = -math.inf
        self._boot, self._uptime_at_zero = _boot()
        self._uptime_at_zero -= now
        self.setpoints: list[float] = []  # the rig file's, and the one that an operator put in its place
        self.problem = ""
        guard.off = is_off(folder)
        self._load(now)
        guard.update_mode(now)
        for budget in guard.budgets.values():
            budget.covered = 0.0 if math.isfinite(budget.limit) else math.inf

    def _load(self, now: float) -> None:
        guard, saved = self._guard, None
        try:
            saved = read_json(self._folder / GUARD, VERSION)
            if saved is None and (self._folder / RIG_COPY).exists():
                guard.latch(f"{GUARD} is missing, {_CHECK_BOTTLES}")
        except Corrupt as error:
            guard.latch(f"{error}, {_CHECK_BOTTLES}")
        if (self._folder / UNRECORDED).exists():
            guard.latch(f"the disk could not be written in the last run, {_CHECK_BOTTLES}")
        if saved is None:
            return
        # Only time that has surely passed counts: a board without a battery boots with any date.
        passed = max(self._uptime_at_zero + now - (saved["uptime"] if saved["boot"] == self._boot else 0.0), 0.0)
        for fault in saved["faults"]:
            guard.latch(fault)
        guard.hold_until, self.setpoints = now + saved["hold"] - passed, saved["setpoints"]
        guard.restore_timers(now, saved.get("timers", {}), saved.get("ph") or math.nan)
        for name, budget in guard.budgets.items():
            budget.lots = deque([now + left - passed, litres] for left, litres in saved["lots"].get(name, []))
            budget.used = sum(litres for _, litres in budget.lots)
            if reserve := saved["reserves"].get(name):
                budget.charge(now, reserve)
            budget.count(now, 0.0)

    def setpoint(self, in_file: float) -> float:
        """An operator's setpoint holds until the one in the rig file is changed."""
        if self.setpoints[:1] != [in_file]:
            self.setpoints = []
            return in_file
        return min(max(self.setpoints[1], self._guard.bounds.ph_min), self._guard.bounds.ph_max)

    def _snapshot(self, now: float, reserves: dict[str, float]) -> dict[str, Any]:
        guard = self._guard
        return {
            "boot": self._boot,
            "uptime": self._uptime_at_zero + now,
            "faults": guard.faults,
            "hold": max(guard.hold_until - now, 0.0),
            "setpoints": self.setpoints,
            "timers": self._timers,
            "ph": guard.last_ph if guard.last_ph == guard.last_ph else None,
            "lots": {name: [[end - now, litres] for end, litres in each.lots] for name, each in guard.budgets.items()},
            "reserves": reserves,
        }

    def _write(self, snapshot: dict[str, Any]) -> None:
        try:
            write_json(self._folder / GUARD, VERSION, snapshot)
            (self._folder / UNRECORDED).unlink(missing_ok=True)
        except OSError:
            with suppress(OSError):
                os.close(os.open(self._folder / UNRECORDED, os.O_CREAT, 0o644))
                sync_folder(self._folder)
            raise

    def _reserve(self, budget: Budget) -> float:
        """It is renewed when half is gone. It grows with use, so a board that keeps crashing loses little."""
        idle = (self._guard.off or self._guard.faults) and not budget.pumped
        if idle or not math.isfinite(budget.limit):
            return 0.0
        span, spare = budget.horizon + WRITE_TIME, RESERVE * budget.limit
        ahead = max(min(budget.max_flow * span, spare), budget.wanted * span, 2.0 * budget.least_flow * span)
        return 2.5 * ahead + min(budget.pumped, spare)

    def keep(self, now: float, patience: float = 0.0) -> None:
        """Write in the background when the record needs it, and wait at most `patience` seconds for the disk."""
        if patience and self._writing:  # or a command would stay unwritten until the next tick
            wait([self._writing], patience)
        if not self.collect(now):
            return
        guard = self._guard
        facts = guard.faults, guard.hold_until, self.setpoints
        low = any(each.covered - each.pumped < 0.5 * self._reserve(each) for each in guard.budgets.values())
        timers, step = guard.timers(), self._step
        timed = any(not 0.0 <= self._timers.get(name, 0.0) - spent < 1.5 * step for name, spent in timers.items())
        if low or timed or facts != self._written or now >= self._due:
            self._timers = {name: max(math.ceil(spent / step - 1e-9) * step, spent) for name, spent in timers.items()}
            reserves = {name: self._reserve(budget) for name, budget in guard.budgets.items()}
            for name, budget in guard.budgets.items():
                if math.isfinite(budget.limit):
                    self._covering[name] = budget.pumped + reserves[name]
                    if not self.problem:  # a smaller reserve holds from now, a larger one once it is written
                        budget.covered = min(budget.covered, self._covering[name])
            self._written, self._writing = facts, self._disk.submit(self._write, self._snapshot(now, reserves))
            if patience:
                wait([self._writing], patience)
                self.collect(now)

    def collect(self, now: float) -> bool:
        """Take the result of a write that has ended; false while one goes on."""
        if self._writing is None or not self._writing.done():
            return self._writing is None
        failure, self._writing = self._writing.exception(), None
        self.problem = f"the state cannot be saved: {getattr(failure, 'strerror', failure)}" if failure else ""
        self._due = now + (RETRY if failure else REFRESH)
        for name, covered in self._covering.items():
            self._guard.budgets[name].covered = math.inf if failure else covered
        return True

    def open(self, now: float) -> None:
        """Before the first dose. On a disk that takes nothing at all, every restart would refund the budget."""
        self.keep(now, patience=30.0)
        self._timers = {}  # the first dose stores them again, with a reading of this run
        if self.problem and not (self._folder / UNRECORDED).exists():
            raise RunError(f"{self._folder}: {self.problem}")

    def close(self, now: float, stopped: bool) -> str:
        """The reserve is returned only if the pumps are known to have `stopped`. Returns what went wrong."""
        self._disk.shutdown()
        self._timers = self._guard.timers()
        reserves = {} if stopped else {name: self._reserve(budget) for name, budget in self._guard.budgets.items()}
        try:
            self._write(self._snapshot(now, reserves))
        except OSError as error:
            return f"the state cannot be saved: {error.strerror}"
        return ""
