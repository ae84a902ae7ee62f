"""An operator's commands and questions, as they come over the command socket. They are handled between ticks."""

import math
import time
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, Protocol

from phloop.firmware_py.control.batch import batch_name
from phloop.firmware_py.devices.open_rig import OpenRig
from phloop.firmware_py.guard.hand_dose import HandDose
from phloop.firmware_py.guard.modes import CALIBRATION
from phloop.firmware_py.guard.usage import Usage
from phloop.firmware_py.operator.bottles import refill
from phloop.firmware_py.operator.calibration_hold import CalibrationWatch, refuse_while_calibrating
from phloop.firmware_py.state.daily_totals import Totals
from phloop.firmware_py.state.folder import set_off
from phloop.firmware_py.state.guard_record import GuardRecord
from phloop.firmware_py.state.history_queue import HistoryQueue
from phloop.inputs.errors import InputError, RunError, suggest
from phloop.inputs.units import ML, ML_PER_MIN, format_duration, rounded

if TYPE_CHECKING:  # the dashboard imports this module, and must not load Numba
    from phloop.firmware_py.control.controller import Controller
    from phloop.firmware_py.control.scheduler import Scheduler

LONGEST_NOTE = 500  # characters
RENEWAL, RENEWAL_BY_WEB = 1.25, 5.0  # seconds for which priming outlives a word from its owner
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


def check_recount(pump: str, pumps: Collection[str], litres: float) -> None:
    if pump not in pumps:
        raise InputError(f"no pump {pump!r}; {suggest(pump, pumps)}")
    if litres < 0.0:
        raise InputError("the reagent used must be zero or more")


def describe_recount(pump: str, before: float, after: float) -> str:
    return f"the {pump} used in the last 24 h is corrected from {before / ML:.6g} to {after / ML:.6g} mL"


class Run(Protocol):
    """What commands need of the run that they steer."""

    open_rig: OpenRig
    controller: "Controller"
    record: GuardRecord
    history: HistoryQueue
    scheduler: "Scheduler"
    calibration: CalibrationWatch

    def totals(self) -> Totals: ...

    def status(self) -> Message: ...

    def recalibrate(self) -> None: ...

    def reload(self, path: object) -> list[str]:
        """Put the edited rig file in force, and say what has changed."""

    def look(self) -> None:
        """Let the guard see the readings and the counts as they are now."""

    def apply(self) -> None:
        """Act on what a command has changed, and store it."""


class Commands:
    def __init__(self, runner: Run) -> None:
        self._runner, self._guard, self._controller = runner, runner.open_rig.guard, runner.controller
        self._now = runner.open_rig.clock.now
        self._learned: tuple[float, Message] = (-math.inf, {})
        self._reloaded: list[str] = []
        self._commands = {
            "setpoint": self._setpoint,
            "auto": self._auto,
            "hold": self._hold,
            "manual": self._manual,
            "end-manual": self._end_manual,
            "take-out": self._take_out,
            "put-back": self._put_back,
            "recount": self._recount,
            "refill": self._refill,
            "batch": self._batch,
            "off": self._off,
            "reset": self._reset,
            "reload": self._reload,
            "reload-calibration": self._reload_calibration,
            "emulate": self._emulate,
        }

    def answer(self, message: Message) -> Message:
        runner, name = self._runner, _text(message.get("command"), 40)
        source = _text(message.get("source", "unknown"), 80)
        if name == "learned":
            return self._learned_curve()
        if name == "totals":
            return {"days": dict(sorted(runner.totals().items())[-max(int(number(message, "days")), 1) :])}
        if name == "flush":
            runner.history.send("flush")
        elif name == "renew":
            self._renew(message)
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
        return runner.status() | ({"reloaded": self._reloaded} if name == "reload" else {})

    def _learned_curve(self) -> Message:
        if time.monotonic() - self._learned[0] >= LEARNED_EVERY:
            learned = self._controller.learned()
            self._learned = time.monotonic(), {"learned": learned and vars(learned)}
        return self._learned[1]

    def _setpoint(self, message: Message) -> str:
        setpoint = number(message, "setpoint")
        self._guard.check_setpoint(setpoint)
        self._controller.setpoint = setpoint
        since = self._runner.scheduler.setpoint_since
        self._runner.record.keep_setpoint(self._controller.rig.control.setpoint, setpoint, since)
        return f"setpoint {setpoint:g}"

    def _auto(self, message: Message) -> str:
        refuse_while_calibrating(self._runner.open_rig.folder)
        self._guard.resume()
        return "back to automatic control"

    def _hold(self, message: Message) -> str:
        seconds = number(message, "seconds")
        refuse_while_calibrating(self._runner.open_rig.folder)
        self._guard.hold(self._now(), seconds)
        return f"hold for {format_duration(seconds)}"

    def _manual(self, message: Message) -> str:
        pump, seconds, prime = _text(message.get("pump"), 40), number(message, "seconds"), message.get("prime") is True
        guard, flow = self._guard, 0.0
        if pump in guard.pumps:
            given = message.get("flow_ml_min") is not None
            flow = number(message, "flow_ml_min") * ML_PER_MIN if given else guard.pumps[pump].max_flow
        if not prime:
            refuse_while_calibrating(self._runner.open_rig.folder)
        renewal = RENEWAL_BY_WEB if message.get("source") == "web" else RENEWAL
        hand = HandDose(pump, flow, seconds, prime, renewal if prime else math.inf)
        self._runner.look()
        guard.dose_by_hand(self._now(), hand)
        if prime:
            guard.take_out(pump)
        verb = "prime" if prime else "dose"
        return f"{verb} {pump} at {rounded(hand.flow / ML_PER_MIN, 4)} mL/min for {format_duration(seconds)}"

    def _renew(self, message: Message) -> None:
        self._guard.renew_hand_dose(self._now(), message.get("began"))

    def _end_manual(self, message: Message) -> str:
        self._guard.end_hand_dose("another command")
        return "dose by hand ended"

    def _take_out(self, message: Message) -> str:
        self._guard.take_out(CALIBRATION)
        self._runner.calibration.begin(self._now(), _text(message.get("device", "probe"), 40))
        return "hold for a calibration"

    def _put_back(self, message: Message) -> str:
        """A primed pump's tube; or, with `settle_s`, whatever was being calibrated."""
        device = _text(message.get("device"), 40)
        self._guard.put_back(self._now(), device, number(message, "settle_s") if "settle_s" in message else None)
        return f"{device} is back in the tank"

    def _recount(self, message: Message) -> str:
        pump, litres = _text(message.get("pump"), 40), number(message, "ml") * ML
        check_recount(pump, self._guard.pumps, litres)
        self._runner.look()
        usage = self._guard.pumps[pump].usage()
        text = describe_recount(pump, usage.used, litres)
        usage.correct(self._now(), litres)
        self._guard.set_usage(pump, usage)
        self._runner.record.changed()
        self._runner.look()
        return text

    def _refill(self, message: Message) -> str:
        name, litres = (
            _text(message.get("pump"), 40),
            None if message.get("left_ml") is None else number(message, "left_ml") * ML,
        )
        usage = self._guard.pumps[name].usage() if name in self._guard.pumps else Usage()
        text = refill(self._guard.rig, name, usage, litres)
        self._guard.set_usage(name, usage)
        self._runner.record.changed()
        return text

    def _batch(self, message: Message) -> str:
        runner, name = self._runner, batch_name("" if message.get("name") is None else message["name"])
        pause = 0.0 if message.get("pause_s") is None else number(message, "pause_s")
        if pause:
            refuse_while_calibrating(runner.open_rig.folder)
            held = self._guard.modes.hold_until - self._now()
            self._guard.hold(self._now(), max(pause, held) if pause > 0.0 else pause)
            runner.history.log("batch-end", "run", runner.scheduler.batch.name, quietly=True)
        runner.scheduler.new_batch(name, after_hold=bool(pause))
        runner.record.keep_batch()
        return f"hold for {format_duration(pause)}, for a refill" if pause else "a new batch has begun"

    def _reload(self, message: Message) -> str:
        self._reloaded = self._runner.reload(message.get("path"))
        return f"reloaded the rig file: {_text('; '.join(self._reloaded), 4 * LONGEST_NOTE) or 'nothing has changed'}"

    def _off(self, message: Message) -> str:
        self._guard.switch_off()
        problems = [f"a pump may still be running: {problem}" for problem in self._runner.open_rig.io.off() or ()]
        try:
            set_off(self._runner.open_rig.folder, True)
        except OSError as error:
            problems.append(f"a restart would forget the off mode: {error.strerror}")
        if problems:
            raise RunError("; ".join(problems))
        return "switched off"

    def _reset(self, message: Message) -> str:
        if not (self._guard.modes.off or self._guard.faults):  # only then does it end a hold
            refuse_while_calibrating(self._runner.open_rig.folder)
        set_off(self._runner.open_rig.folder, False)
        self._guard.reset()
        return "reset"

    def _reload_calibration(self, message: Message) -> str:
        self._runner.recalibrate()
        return "calibration reloaded"

    def _emulate(self, message: Message) -> str:
        if self._runner.open_rig.emulate is None:
            raise InputError("this rig is real, not emulated")
        return self._runner.open_rig.emulate(message)
