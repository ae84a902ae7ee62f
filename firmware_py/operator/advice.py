"""Advice from what the law has learned, the daily totals and the calendar. It is no alarm, and changes no dose."""

from collections import deque
from collections.abc import Iterable, Mapping
from datetime import datetime
from statistics import median

from phloop.firmware_py.devices.calibration import ProbeCalibration
from phloop.firmware_py.operator.calibration_guide import describe
from phloop.firmware_py.reasons import Key, Reason
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.device_list import sensors_of
from phloop.firmware_py.rig.schedule import find_zone
from phloop.firmware_py.rig.wiring import PH_SENSORS
from phloop.firmware_py.state.daily_totals import Totals
from phloop.inputs.units import ML, format_duration, rounded

SAMPLE_EVERY, SAMPLES = 900.0, 24  # so that it takes six hours to say anything, and an upset says nothing
SLOW_PROBE, SLOWEST_CLEAN = 3.0, 30.0  # times `probe.lag`; seconds, which a clean probe stays well below
FAR = 4.0  # times `tank.dead_time`, either way; the law's figure takes in some mixing too
USUAL_DAYS, RECENT_DAYS = 7, 2
CEASED = 0.1  # of the usual use
KEPT_UNTIL = 0.75  # of what raised it, so that advice does not come and go


class Advice:
    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.calibrations: Mapping[str, ProbeCalibration] = {}
        self._timings: deque[tuple[float, float]] = deque(maxlen=SAMPLES)
        self.given: dict[Key, Reason] = {}  # in the words that it was first given in

    def follow(
        self,
        dead_time: float | None,
        probe_lag: float | None,
        totals: Totals,
        wall: float = 0.0,
        of_guard: Iterable[Reason] = (),
    ) -> list[Reason]:
        """Call it each SAMPLE_EVERY. Gives what is new."""
        if dead_time is not None and probe_lag is not None:
            self._timings.append((dead_time, probe_lag))
        findings = self._on_timing() | self._on_use(totals) | self._on_calibration(wall)
        findings |= dict.fromkeys(of_guard, 1.0)
        before, self.given = self.given, {}
        for advice, strength in findings.items():
            if strength >= (KEPT_UNTIL if advice.key in before else 1.0):
                self.given[advice.key] = before.get(advice.key, advice)
        return [advice for key, advice in self.given.items() if key not in before]

    def _on_timing(self) -> dict[Reason, float]:
        """Each finding has a strength, which is 1 where it becomes worth saying."""
        if len(self._timings) < SAMPLES:
            return {}
        rig = self.rig
        dead_time, lag = (median(column) for column in zip(*self._timings, strict=True))
        # Less than a period or two cannot be told apart.
        blur, stated = rig.control.period, rig.tank.dead_time
        apart = max(dead_time + blur, stated + blur) / min(dead_time + blur, stated + blur)
        slow = Reason("slow-probe", "probe", format_duration(round(lag)))
        late = Reason("dead-time", detail=f"{format_duration(round(dead_time))}, not {format_duration(stated)}")
        return {slow: lag / max(SLOW_PROBE * rig.probe.lag, SLOWEST_CLEAN, 2.0 * blur), late: apart / FAR}

    def _on_calibration(self, wall: float) -> dict[Reason, float]:
        every, findings = self.rig.probe.calibrate_every, {}
        for name in sensors_of(self.rig).keys() & PH_SENSORS if every else ():
            if not (last := self.calibrations.get(name)):
                findings[Reason("calibration-due", name, "none is saved")] = 1.0
            elif every and wall - last.at >= every:
                made = datetime.fromtimestamp(last.at, find_zone(self.rig.timezone))
                findings[Reason("calibration-due", name, f"on {made:%Y-%m-%d} it had {describe(last)}")] = 1.0
        return findings

    def _on_use(self, totals: Totals) -> dict[Reason, float]:
        # Today is not over, and the first day was not whole.
        days, findings = list(totals.values())[1:-1][-4 * USUAL_DAYS :], {}
        for pump in self.rig.pumps.reagents() if len(days) >= USUAL_DAYS + RECENT_DAYS else ():
            used = [day.get(pump, 0.0) for day in days]
            usual, recent = median(used[:-RECENT_DAYS]), min(used[-RECENT_DAYS:])
            if usual:
                figures = f"from about {rounded(usual / ML)} to {rounded(recent / ML)} mL a day"
                findings[Reason("use-doubled", pump, figures)] = recent / usual / 2.0
                ceased = Reason("use-ceased", pump, f"{rounded(usual / ML)} mL")
                findings[ceased] = float(max(used[-RECENT_DAYS:]) < CEASED * usual)
        return findings
