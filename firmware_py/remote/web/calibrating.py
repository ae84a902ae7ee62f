"""Takes an operator through the calibration guides, with readings and pump runs that come over the command socket."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from phloop.firmware_py.devices.calibration import (
    Calibrations,
    ProbeCalibration,
    calibration_history,
    load_calibrations,
    save_calibration,
)
from phloop.firmware_py.operator.calibration_guide import ProbeGuide, PumpGuide
from phloop.firmware_py.operator.calibration_hold import CalibrationHold
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.device_list import sensors_of
from phloop.firmware_py.rig.wiring import PH_SENSORS
from phloop.firmware_py.state import command_socket
from phloop.inputs.errors import InputError
from phloop.inputs.toml import Table, validate
from phloop.inputs.units import ML, ML_PER_MIN

Status = Mapping[str, Any]
SHOWN_CALIBRATIONS = 6
ABANDONED = 600.0  # seconds with no page open on a calibration, after which it is over; its hold stays


class Step(Table):
    action: Literal["start", "measure", "accept", "save", "finish"]
    name: str = "probe"
    buffers: str = "standard"
    seconds: float = Field(default=30.0, gt=0.0)
    ml: float | None = Field(default=None, ge=0.0)


class ProbeSteps:
    def __init__(self, name: str, guide: ProbeGuide) -> None:
        self.name, self.guide, self._measuring = name, guide, False

    def measure(self, step: Step, status: Status) -> None:
        self.guide.start_point()
        self._measuring = True

    def accept(self, step: Step, status: Status) -> None:
        if not (view := self.view(status))["ready"]:
            raise InputError(view.get("message", "put the probe in a buffer and measure it first"))
        self.guide.accept()
        self._measuring = False

    def view(self, status: Status) -> dict[str, Any]:
        view = {"kind": "probe", "buffers": self.guide.buffers, "done": list(self.guide.points), "ready": False}
        if self._measuring:
            reading = status["readings"][self.name]
            raw = math.nan if reading["raw"] is None else reading["raw"]
            progress = self.guide.feed(reading["at"] or 0.0, raw, status["temperature_c"])
            view |= {"ready": progress.stable, "message": progress.message}
            view["ph"] = progress.ph if math.isfinite(progress.ph + raw) else None
        return view | {"measuring": self._measuring}


class PumpSteps:
    def __init__(self, name: str, guide: PumpGuide, ask: Callable[..., Status]) -> None:
        self.name, self.guide, self._ask = name, guide, ask
        self._done: list[tuple[float, float]] = []  # mL/min asked for, and mL measured
        self._began: float | None = None  # of the run that is to be measured

    def _flow(self) -> float:
        if len(self._done) == len(self.guide.flows):
            raise InputError("every flow has been measured")
        return self.guide.flows[len(self._done)]

    def measure(self, step: Step, status: Status) -> None:
        if status["mode"] == "manual":
            raise InputError("wait for the pump to stop")
        flow = self._flow() / ML_PER_MIN
        self._began = self._ask("manual", pump=self.name, seconds=step.seconds, flow_ml_min=flow, prime=True)[
            "by_hand"
        ]["began"]

    def accept(self, step: Step, status: Status) -> None:
        if self._began is None or status["mode"] == "manual" or step.ml is None:
            raise InputError("run the pump, wait for it to stop, and give the volume that came out")
        run, flow, began, self._began = status["by_hand"], self._flow(), self._began, None
        if not run or run["began"] != began or run["stopped_by"]:
            raise InputError("that run was cut short; empty the cylinder and run it again")
        self.guide.add(flow, run["given_ml"] * ML / flow, step.ml * ML)
        self._done.append((flow / ML_PER_MIN, step.ml))

    def view(self, status: Status) -> dict[str, Any]:
        if self._began is not None and status["mode"] == "manual":  # the pump runs only while a page is watching
            self._ask("renew", began=self._began)
        return {
            "kind": "pump",
            "flows": [flow / ML_PER_MIN for flow in self.guide.flows],
            "done": self._done,
            "measuring": self._began is not None,
            "ready": self._began is not None and status["mode"] != "manual",
        }


@dataclass
class Session:
    steps: ProbeSteps | PumpSteps
    hold: CalibrationHold
    saved: bool = False


class Calibrator:
    """One calibration at a time. Dosing is held until the operator says that the probe or tube is back in the tank."""

    def __init__(self, rig: Rig, state_dir: Path) -> None:
        self._rig, self._state_dir, self._lock = rig, state_dir, threading.Lock()
        self._session: Session | None = None
        self._seen_at = 0.0

    def _end_if_abandoned(self, session: Session) -> None:
        while self._session is session:
            time.sleep(ABANDONED / 100.0)
            with self._lock:
                if self._session is session and time.monotonic() - self._seen_at > ABANDONED:
                    session.hold.close()
                    self._session = None

    def _follow(self) -> Status:
        """The status. If the hold has gone, the calibration is over."""
        status = self._ask("status")
        if self._session and status["mode"] == "auto":
            self._session.hold.close()
            self._session = None
        return status

    def _ask(self, command: str, **fields: Any) -> Status:
        return command_socket.request(self._state_dir, {"command": command, "source": "web", **fields})

    def _stored(self, status: Status) -> Calibrations:
        return load_calibrations(self._state_dir, Calibrations() if status["emulated"] else None).fitting(self._rig)

    def act(self, fields: Mapping[str, Any]) -> None:
        step = validate(Step, fields)
        with self._lock:
            status, session = self._follow(), self._session
            if session is None and step.action == "start":
                self._start(step, status)
            elif session is None or step.action == "start":
                raise InputError(f"{'another' if session else 'no'} calibration is in progress")
            elif step.action == "finish":
                session.hold.finish()
                self._session = None
            elif step.action == "save":
                self._save(session, status)
            elif step.action == "accept":
                session.steps.accept(step, status)
            else:
                session.steps.measure(step, status)

    def _start(self, step: Step, status: Status) -> None:
        name, stored = step.name, self._stored(status)
        steps: ProbeSteps | PumpSteps
        if name in PH_SENSORS:
            steps = ProbeSteps(name, ProbeGuide(self._rig, name, step.buffers, stored.probes.get(name)))
        else:
            steps = PumpSteps(name, PumpGuide(self._rig, name, stored.pumps.get(name)), self._ask)
        self._session = Session(steps, CalibrationHold(self._rig, self._state_dir, "web", name))
        self._seen_at = time.monotonic()
        threading.Thread(target=self._end_if_abandoned, args=(self._session,), daemon=True).start()
        self._ask("note", text=f"Calibration begun: {name}")

    def _save(self, session: Session, status: Status) -> None:
        save_calibration(self._state_dir, session.steps.name, session.steps.guide.result(), status["emulated"])
        self._ask("reload-calibration")
        session.saved = True

    def _history(self, name: str, status: Status) -> list[dict[str, float]]:
        made = calibration_history(self._state_dir, name, status["emulated"])
        return [
            {"time": each.at, "slope_percent": each.slope_percent, "offset_mv": each.offset_mv}
            for each in made[-SHOWN_CALIBRATIONS:]
            if isinstance(each, ProbeCalibration)
        ]

    def view(self, status: Status) -> dict[str, Any]:
        """The calibrations in force, and how far the one in progress has come."""
        stored, now = self._stored(status), time.time()
        devices: dict[str, Any] = {name: {"age_s": now - pump.at} for name, pump in stored.pumps.items()}
        for name, sensor in sensors_of(self._rig).items():
            if probe := stored.probe(name, sensor.wiring):
                figures = {"slope_percent": probe.slope_percent, "offset_mv": probe.offset_mv}
                devices[name] = {"age_s": now - probe.at, "warnings": probe.warnings, **figures}
                devices[name]["history"] = self._history(name, status)
        with self._lock:
            if self._session and status["mode"] == "auto":
                status = self._follow()
            session, self._seen_at = self._session, time.monotonic()
            progress = session and {"name": session.steps.name, "saved": session.saved, **session.steps.view(status)}
        return {"devices": devices, "session": progress}
