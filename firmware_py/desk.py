"""An operator's commands and questions, as they come over the link. They are handled between ticks."""

import math
import time
from typing import TYPE_CHECKING, Any

from phloop.firmware_py.calibration_hold import refuse_while_calibrating
from phloop.firmware_py.guard import Guard, Manual
from phloop.firmware_py.limits import LONGEST_HOLD
from phloop.firmware_py.signals import Tick
from phloop.firmware_py.storage import set_off
from phloop.inputs.errors import InputError, RunError, suggest
from phloop.inputs.units import ML, ML_PER_MIN, format_duration

if TYPE_CHECKING:
    from phloop.firmware_py.runner import Runner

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


def guard_status(guard: Guard, now: float, tick: Tick | None = None) -> Message:
    """The part of the status that is known even when no controller runs."""
    flows = {"base": max(0.0, tick.dose), "acid": max(0.0, -tick.dose), "feed": tick.feed} if tick else {}
    until = min(guard.manual.until, now + guard.manual.seconds) if guard.manual else guard.hold_until
    return {
        "mode": guard.mode,
        "mode_left_s": max(until - now, 0.0) if guard.mode in ("manual", "hold") else None,
        "blocked_by": guard.blocked_by,
        "alarms": guard.alarms,
        "faults": guard.faults,
        "base_ml_min": flows.get("base", 0.0) / ML_PER_MIN,
        "acid_ml_min": flows.get("acid", 0.0) / ML_PER_MIN,
        "pumps": {
            name: {
                "flow_ml_min": flows.get(name, 0.0) / ML_PER_MIN,
                "max_ml_min": budget.max_flow / ML_PER_MIN,
                "used_ml": budget.used / ML,
                "limit_ml": budget.limit / ML if math.isfinite(budget.limit) else None,
                "pumped_ml": budget.pumped / ML,
            }
            for name, budget in guard.budgets.items()
        },
    }


class Desk:
    def __init__(self, runner: "Runner") -> None:
        self._runner, self._guard, self._controller = runner, runner.guard, runner.controller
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
            runner.journal.send("flush")
        elif name == "note" and message.get("kind") == "refused":
            runner.journal.report("refused", source, _text(message.get("text", ""), LONGEST_NOTE), runner.now())
        elif name == "note":
            runner.journal.log("note", source, _text(message.get("text", ""), LONGEST_NOTE))
        elif name != "status":
            try:
                if name not in self._commands:
                    raise InputError(f"unknown command; {suggest(name, self._commands)}")
                runner.journal.log("command", source, self._commands[name](message))
            except (InputError, RunError, OSError) as error:
                runner.journal.report("refused", source, f"{name} refused: {error}", runner.now())
                raise InputError(str(error)) from None
            finally:
                runner.apply()
        return self.status()

    def status(self) -> Message:
        runner, tick, rig = self._runner, self._runner.tick, self._controller.rig
        assert tick, "the link is served only after the first tick"
        now, readings = runner.now(), tick.senses.readings
        return guard_status(self._guard, now, tick) | {
            "name": rig.name,
            "law": rig.control.law,
            "emulated": runner.station.emulate is not None,
            "compiled": runner.compiled,
            "time": runner.station.clock.wall(),
            "period_s": rig.control.period,
            "tick_age_s": now - tick.time,
            "missed_ticks": runner.loop.missed,
            "ph": tick.ph,
            "setpoint": self._controller.setpoint,
            "setpoint_min": self._guard.bounds.ph_min,
            "setpoint_max": self._guard.bounds.ph_max,
            "manual_max_s": rig.limits.manual_time,
            "hold_max_s": LONGEST_HOLD,
            "alarms": runner.alarms(),
            "temperature_c": readings["temperature"].value if "temperature" in readings else None,
            "readings": {name: reading._asdict() for name, reading in readings.items()},
        }

    def _learned_curve(self) -> Message:
        if time.monotonic() - self._learned[0] >= LEARNED_EVERY:
            learned = self._controller.learned()
            self._learned = time.monotonic(), {"learned": learned and vars(learned)}
        return self._learned[1]

    def _setpoint(self, message: Message) -> str:
        setpoint = number(message, "setpoint")
        self._guard.check_setpoint(setpoint)
        self._controller.setpoint = setpoint
        self._runner.ledger.setpoints = [self._controller.rig.control.setpoint, setpoint]
        return f"setpoint {setpoint:g}"

    def _auto(self, message: Message) -> str:
        refuse_while_calibrating(self._runner.station.folder)
        self._guard.resume()
        return "back to automatic control"

    def _hold(self, message: Message) -> str:
        seconds = number(message, "seconds")
        if seconds != LONGEST_HOLD:
            refuse_while_calibrating(self._runner.station.folder)
        self._guard.hold(self._runner.now(), seconds)
        return f"hold for {format_duration(seconds)}"

    def _manual(self, message: Message) -> str:
        pump, seconds, prime = _text(message.get("pump"), 40), number(message, "seconds"), message.get("prime") is True
        if message.get("flow_ml_min") is None and pump in self._guard.budgets:
            flow = self._guard.budgets[pump].max_flow
        else:
            flow = number(message, "flow_ml_min") * ML_PER_MIN if pump in self._guard.budgets else 0.0
        if not prime:
            refuse_while_calibrating(self._runner.station.folder)
        self._guard.dose_by_hand(Manual(pump, flow, seconds, prime))
        verb = "prime" if prime else "dose"
        return f"{verb} {pump} at {flow / ML_PER_MIN:.4g} mL/min for {format_duration(seconds)}"

    def _end_manual(self, message: Message) -> str:
        self._guard.manual = None
        return "dose by hand ended"

    def _off(self, message: Message) -> str:
        self._guard.off = True
        problems = [f"a pump may still be running: {problem}" for problem in self._runner.station.io.off() or ()]
        try:
            set_off(self._runner.station.folder, True)
        except OSError as error:
            problems.append(f"a restart would forget the off mode: {error.strerror}")
        if problems:
            raise RunError("; ".join(problems))
        return "switched off"

    def _reset(self, message: Message) -> str:
        if not (self._guard.off or self._guard.faults):  # only then does it end a hold
            refuse_while_calibrating(self._runner.station.folder)
        set_off(self._runner.station.folder, False)
        self._guard.reset()
        return "reset"

    def _reload(self, message: Message) -> str:
        self._runner.station.recalibrate()
        return "calibration reloaded"

    def _emulate(self, message: Message) -> str:
        if self._runner.station.emulate is None:
            raise InputError("this rig is real, not emulated")
        return self._runner.station.emulate(message)
