"""Run one pump for a set time, with its tube out of the tank: through the keeper, the lock and the guard."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from phloop.firmware_py.devices.open_rig import OpenRig, open_real_rig
from phloop.firmware_py.guard.guard import Manual
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state.command_socket import NoAnswer, request
from phloop.firmware_py.state.folder import is_locked, is_off
from phloop.firmware_py.state.guard_record import GuardRecord
from phloop.firmware_py.state.history import log_event
from phloop.firmware_py.system.stop_signals import on_signals
from phloop.inputs.errors import InputError, RunError
from phloop.inputs.units import ML, ML_PER_MIN

Progress = Callable[[float], None]  # is told the seconds so far
POLL = 0.1


def run_pump(rig: Rig, folder: Path, pump: str, flow: float, seconds: float, progress: Progress | None = None) -> float:
    """Returns the litres counted. A refusal is an InputError, and a run cut short a RunError."""
    if is_locked(folder):
        return _ask_controller(folder, Manual(pump, flow, seconds, prime=True), progress)
    with open_real_rig(rig, folder) as open_rig:
        return run_pump_on(open_rig, pump, flow, seconds, progress)


def _ask_controller(folder: Path, order: Manual, progress: Progress | None) -> float:
    dose = {"pump": order.pump, "flow_ml_min": order.flow / ML_PER_MIN, "seconds": order.seconds, "prime": True}
    status = request(folder, {"command": "manual", "source": "prime", **dose})
    began, before = time.monotonic(), status["pumps"][order.pump]["pumped_ml"]
    try:
        while status["mode"] == "manual":
            if status["blocked_by"]:
                raise RunError(f"the pump was stopped early: {'; '.join(status['blocked_by'])}")
            if progress:
                progress(order.seconds - status["mode_left_s"])
            time.sleep(POLL)
            status = request(folder, {"command": "status"})
    except BaseException:
        with suppress(NoAnswer, InputError):
            request(folder, {"command": "end-manual", "source": "prime"})
        raise
    if time.monotonic() - began < order.seconds - POLL and not status["emulated"]:
        raise RunError("the pump was stopped early by another command")
    return float(status["pumps"][order.pump]["pumped_ml"] - before) * ML


def run_pump_on(open_rig: OpenRig, pump: str, flow: float, seconds: float, progress: Progress | None = None) -> float:
    """The same, on devices that the caller has opened, which may be emulated."""
    guard, io, clock, rig = open_rig.guard, open_rig.io, open_rig.clock, open_rig.rig
    open_rig.wait_until_ready()
    record, order, interrupted = GuardRecord(open_rig.folder, guard, clock.now()), Manual(pump, flow, seconds, True), []
    guard.observe(clock.now(), io.sense())
    guard.dose_by_hand(order)
    record.open(clock.now())
    log_event(open_rig.folder, "command", "prime", f"prime {pump} at {flow / ML_PER_MIN:.4g} mL/min for {seconds:g} s")
    before, began, count = guard.budgets[pump].pumped, clock.now(), 0
    try:
        with on_signals(lambda: interrupted.append(True)):
            while (now := clock.now()) < order.until:
                guard.off = guard.off or is_off(open_rig.folder)
                if now >= began + count * rig.control.period or guard.off:
                    guard.observe(now, io.sense())
                    record.keep(now, patience=POLL)
                    io.drive(guard.allow(now, 0.0, 0.0, rig.control.setpoint))
                    count = math.floor((now - began) / rig.control.period) + 1
                if interrupted or guard.blocked_by:
                    raise RunError(f"the pump was stopped early: {'; '.join(guard.blocked_by) or 'interrupted'}")
                if progress:
                    progress(now - began)
                due = io.service(clock.now())
                clock.sleep_until(min(due, now + POLL, began + count * rig.control.period, order.until))
    finally:
        problems = io.off()
        guard.observe(clock.now(), io.sense())
        record.close(clock.now(), stopped=not problems)
    if problems:
        raise RunError("; ".join(problems))
    return guard.budgets[pump].pumped - before
