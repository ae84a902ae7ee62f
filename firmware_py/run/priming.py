"""Run one pump for a set time, with its tube out of the tank: through the keeper, the lock and the guard."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from phloop.firmware_py.devices.open_rig import OpenRig, open_real_rig
from phloop.firmware_py.guard.hand_dose import HandDose
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state.command_socket import request
from phloop.firmware_py.state.folder import is_locked, is_off
from phloop.firmware_py.state.guard_record import GuardRecord
from phloop.firmware_py.state.history import log_event
from phloop.firmware_py.system.stop_signals import on_signals
from phloop.inputs.errors import RunError
from phloop.inputs.units import ML, ML_PER_MIN, rounded

Progress = Callable[[float], None]  # is told the seconds so far
POLL = 0.1


def run_pump(rig: Rig, folder: Path, pump: str, flow: float, seconds: float, progress: Progress | None = None) -> float:
    """Returns the litres counted. A refusal is an InputError, and a run cut short a RunError."""
    if is_locked(folder):
        return _ask_controller(folder, HandDose(pump, flow, seconds, prime=True), progress)
    with open_real_rig(rig, folder) as open_rig:
        return run_pump_on(open_rig, pump, flow, seconds, progress)


def _cut_short(litres: float, why: str) -> RunError:
    return RunError(f"the pump was stopped early, after {rounded(litres / ML)} mL: {why}")


def _ask_controller(folder: Path, hand: HandDose, progress: Progress | None) -> float:
    """The controller stops the pump unless this keeps renewing it, so no way of ending this process leaves it on."""
    dose = {"pump": hand.pump, "flow_ml_min": hand.flow / ML_PER_MIN, "seconds": hand.seconds, "prime": True}
    interrupted = []
    with on_signals(lambda: interrupted.append(True)):  # from before the pump starts
        status = request(folder, {"command": "manual", "source": "prime", **dose})
        began = status["by_hand"]["began"]
        while status["mode"] == "manual" and status["by_hand"]["began"] == began:
            if progress:
                progress(hand.seconds - status["mode_left_s"])
            time.sleep(POLL)
            status = request(
                folder, {"command": "end-manual" if interrupted else "renew", "source": "prime", "began": began}
            )
    if (outcome := status["by_hand"])["began"] != began:
        raise RunError("the pump was stopped early by another dose by hand")
    if outcome["stopped_by"]:
        raise _cut_short(outcome["given_ml"] * ML, "interrupted" if interrupted else outcome["stopped_by"])
    return float(outcome["given_ml"]) * ML


def _await_interlocks(open_rig: OpenRig) -> None:
    """One on the network is open until its first word. Its driver gives up after a while."""
    io, clock = open_rig.io, open_rig.clock
    while any(reading.code == "no-reading-yet" for reading in io.sense().unread_interlocks.values()):
        clock.sleep_until(clock.now() + POLL)


def run_pump_on(open_rig: OpenRig, pump: str, flow: float, seconds: float, progress: Progress | None = None) -> float:
    """The same, on devices that the caller has opened, which may be emulated."""
    guard, io, clock, folder = open_rig.guard, open_rig.io, open_rig.clock, open_rig.folder
    setpoint, hand, interrupted = open_rig.rig.control.setpoint, HandDose(pump, flow, seconds, prime=True), []
    guard.compile()
    open_rig.wait_until_ready()
    _await_interlocks(open_rig)
    record = GuardRecord(folder, guard, clock.now())
    record.open(clock.now())
    try:
        guard.observe(clock.now(), io.sense(), setpoint)
        guard.dose_by_hand(clock.now(), hand)
        text = f"prime {pump} at {rounded(hand.flow / ML_PER_MIN, 4)} mL/min for {seconds:g} s"
        due = -math.inf
        with on_signals(lambda: interrupted.append(True)):
            while guard.hand and not interrupted:
                if is_off(folder):
                    guard.switch_off()
                elif clock.now() >= due or hand.starved:
                    due = min(clock.now() + guard.period, hand.ends_at)
                    senses = io.sense()
                    guard.observe(clock.now(), senses, setpoint)
                    record.keep(clock.now(), patience=POLL)
                    io.drive(guard.allow(clock.now(), 0.0, 0.0))
                if progress:
                    progress(clock.now() - hand.began)
                clock.sleep_until(min(io.service(clock.now()), clock.now() + POLL, due))
    finally:
        problems = io.off()
        guard.observe(clock.now(), io.sense(), setpoint)
        record.close(clock.now(), stopped=not problems)
    hand.measure(clock.now(), guard.pumps[pump])
    log_event(folder, "command", "prime", f"{text}: {rounded(hand.given / ML, 4)} mL")
    if problems:
        raise RunError("; ".join(problems))
    if interrupted or hand.stopped_by:
        raise _cut_short(hand.given, hand.stopped_by or "interrupted")
    return hand.given
