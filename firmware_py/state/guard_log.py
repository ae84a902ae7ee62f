"""Keeps the event log in step with the guard, so that its last word on anything is what the status says."""

from collections.abc import Iterable

from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.state.history import ALL_CLEAR, ENDED, RAISED
from phloop.firmware_py.state.history_queue import HistoryQueue


def _listed(reasons: Iterable[Reason]) -> str:
    return "; ".join(reason.statement for reason in reasons)


class GuardLog:
    def __init__(self, history: HistoryQueue) -> None:
        self._history = history
        # As logged.
        self._faults: tuple[Reason, ...] = ()
        self._alarms: tuple[Reason, ...] = ()
        self._blocked: tuple[Reason, ...] = ()

    def follow(self, guard: Guard, now: float) -> None:
        for fault in guard.faults:
            if fault not in self._faults:
                self._history.log("fault", "guard", f"fault: {fault.statement}")
        self._faults = guard.faults
        self._follow_alarms(guard.alarms)
        # A wait for the probe's answer is part of control, and is an alarm if it lasts.
        self._follow_blocks(tuple(each for each in guard.blocked_by if each.code != "held-back"), now)

    def _follow_alarms(self, alarms: tuple[Reason, ...]) -> None:
        """Every change is logged: the guard itself keeps an alarm from flapping."""
        before, self._alarms = self._alarms, alarms
        for alarm in before:
            if alarm not in alarms:
                rest = _listed((*self._faults, *alarms))
                self._history.log(
                    "alarm", "guard", f"{ENDED}{alarm.statement}; still on: {rest}" if rest else ALL_CLEAR
                )
                if not rest:
                    break
        for alarm in alarms:
            if alarm not in before:
                self._history.log("alarm", "guard", RAISED + alarm.statement)

    def _follow_blocks(self, causes: tuple[Reason, ...], now: float) -> None:
        """A change that comes too often is logged later, if it still holds."""
        if causes == self._blocked:
            return
        others = _listed(cause for cause in causes if cause not in self._faults)
        text = f"blocked: {others}" if causes else "nothing blocks dosing"
        if (causes and not others) or self._history.report("blocked", "guard", text, now):
            self._blocked = causes
