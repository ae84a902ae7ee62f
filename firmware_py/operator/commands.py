"""An operator's commands and questions, as they come over the command socket. They are handled between ticks."""

import math
import time
from typing import TYPE_CHECKING, Any, Protocol

from phloop.firmware_py.devices.open_rig import OpenRig
from phloop.firmware_py.guard.bounds import LONGEST_HOLD
from phloop.firmware_py.guard.guard import Manual
from phloop.firmware_py.operator.calibration_hold import refuse_while_calibrating
from phloop.firmware_py.state.folder import set_off
from phloop.firmware_py.state.guard_record import GuardRecord
from phloop.firmware_py.state.history_queue import HistoryQueue
from phloop.inputs.errors import InputError, RunError, suggest
from phloop.inputs.units import ML_PER_MIN, format_duration

if TYPE_CHECKING:  # the dashboard imports this module, and must not load Numba
    from phloop.firmware_py.control.controller import Controller

LONGEST_NOTE = 500  # characters
LEARNED_EVERY = 1.0  # seconds; however many ask, the curve is worked out no more often
Message = dict[str, Any]


def number(message: Message, key: str) -> float:
    value = message.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise InputError(f"{key}: must be a finite number, not {value!r:.40}")
    return float(value)


def _text(value: object, longest: int) -> str:
    """One printable line, since it goes to terminals and logs."""
    return "".join(letter if letter.isprintable() else " " for letter in str(value)[:longest])


class Run(Protocol):
    """What commands need of the run that they steer."""

    open_rig: OpenRig
    controller: "Controller"
    record: GuardRecord
    history: HistoryQueue

    def status(self) -> Message: ...

    def apply(self) -> None:
        """Act on what a command has changed, and store it."""


class Commands:
    def __init__(self, runner: Run) -> None:
        self._runner, self._guard, self._controller = runner, runner.open_rig.guard, runner.controller
        self._now = runner.open_rig.clock.now
        self._learned: tuple[float, Message] = (-math.inf, {})
        self._commands = {
            "setpoint": self._setpoint,
            "auto": self._auto,
            "hold": self._hold,
            "manual": self._manual,
            "end-manual": self._end_manual,
            "off": self._off,
            "reset": self._reset,
            "reload-calibration": self._reload,
            "emulate": self._emulate,
        }

    def answer(self, message: Message) -> Message:
        runner, name = self._runner, _text(message.get("command"), 40)
        source = _text(message.get("source", "unknown"), 80)
        if name == "learned":
            return self._learned_curve()
        if name == "flush":
            runner.history.send("flush")
        elif name == "note" and message.get("kind") == "refused":
            runner.history.report("refused", source, _text(message.get("text", ""), LONGEST_NOTE), self._now())
        elif name == "note":
            runner.history.log("note", source, _text(message.get("text", ""), LONGEST_NOTE))
        elif name != "status":
            try:
                if name not in self._commands:
                    raise InputError(f"unknown command; {suggest(name, self._commands)}")
                runner.history.log("command", source, self._commands[name](message))
            except (InputError, RunError, OSError) as error:
                runner.history.report("refused", source, f"{name} refused: {error}", self._now())
                raise InputError(str(error)) from None
            finally:
                runner.apply()
        return runner.status()

    def _learned_curve(self) -> Message:
        if time.monotonic() - self._learned[0] >= LEARNED_EVERY:
            learned = self._controller.learned()
            self._learned = time.monotonic(), {"learned": learned and vars(learned)}
        return self._learned[1]

    def _setpoint(self, message: Message) -> str:
        setpoint = number(message, "setpoint")
        self._guard.check_setpoint(setpoint)
        self._controller.setpoint = setpoint
        self._runner.record.setpoints = [self._controller.rig.control.setpoint, setpoint]
        return f"setpoint {setpoint:g}"

    def _auto(self, message: Message) -> str:
        refuse_while_calibrating(self._runner.open_rig.folder)
        self._guard.resume()
        return "back to automatic control"

    def _hold(self, message: Message) -> str:
        seconds = number(message, "seconds")
        if seconds != LONGEST_HOLD:
            refuse_while_calibrating(self._runner.open_rig.folder)
        self._guard.hold(self._now(), seconds)
        return f"hold for {format_duration(seconds)}"

    def _manual(self, message: Message) -> str:
        pump, seconds, prime = _text(message.get("pump"), 40), number(message, "seconds"), message.get("prime") is True
        if message.get("flow_ml_min") is None and pump in self._guard.budgets:
            flow = self._guard.budgets[pump].max_flow
        else:
            flow = number(message, "flow_ml_min") * ML_PER_MIN if pump in self._guard.budgets else 0.0
        if not prime:
            refuse_while_calibrating(self._runner.open_rig.folder)
        self._guard.dose_by_hand(Manual(pump, flow, seconds, prime))
        verb = "prime" if prime else "dose"
        return f"{verb} {pump} at {flow / ML_PER_MIN:.4g} mL/min for {format_duration(seconds)}"

    def _end_manual(self, message: Message) -> str:
        self._guard.manual = None
        return "dose by hand ended"

    def _off(self, message: Message) -> str:
        self._guard.off = True
        problems = [f"a pump may still be running: {problem}" for problem in self._runner.open_rig.io.off() or ()]
        try:
            set_off(self._runner.open_rig.folder, True)
        except OSError as error:
            problems.append(f"a restart would forget the off mode: {error.strerror}")
        if problems:
            raise RunError("; ".join(problems))
        return "switched off"

    def _reset(self, message: Message) -> str:
        if not (self._guard.off or self._guard.faults):  # only then does it end a hold
            refuse_while_calibrating(self._runner.open_rig.folder)
        set_off(self._runner.open_rig.folder, False)
        self._guard.reset()
        return "reset"

    def _reload(self, message: Message) -> str:
        self._runner.open_rig.recalibrate()
        return "calibration reloaded"

    def _emulate(self, message: Message) -> str:
        if self._runner.open_rig.emulate is None:
            raise InputError("this rig is real, not emulated")
        return self._runner.open_rig.emulate(message)
