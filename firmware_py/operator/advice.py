"""Advice from what the law has learned, and from the daily totals. It is never an alarm, and changes no dose."""

from collections import deque
from statistics import median

from phloop.firmware_py.reasons import Key, Reason
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state.daily_totals import Totals
from phloop.inputs.units import ML, format_duration, rounded

SAMPLE_EVERY, SAMPLES = 900.0, 24  # so that it takes six hours to say anything, and an upset says nothing
SLOW_PROBE, SLOWEST_CLEAN = 3.0, 30.0  # times `probe.lag`; seconds, which a clean probe stays well below
FAR = 4.0  # times `tank.dead_time`, either way; the law's figure takes in some mixing too
USUAL_DAYS, RECENT_DAYS = 7, 2
KEPT_UNTIL = 0.75  # of what raised it, so that advice does not come and go


class Advice:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._timings: deque[tuple[float, float]] = deque(maxlen=SAMPLES)
        self.given: dict[Key, Reason] = {}  # in the words that it was first given in

    def follow(self, dead_time: float | None, probe_lag: float | None, totals: Totals) -> list[Reason]:
        """Call it each SAMPLE_EVERY. Gives what is new."""
        if dead_time is not None and probe_lag is not None:
            self._timings.append((dead_time, probe_lag))
        findings = self._on_timing() | self._on_use(totals)
        before, self.given = self.given, {}
        for advice, strength in findings.items():
            if strength >= (KEPT_UNTIL if advice.key in before else 1.0):
                self.given[advice.key] = before.get(advice.key, advice)
        return [advice for key, advice in self.given.items() if key not in before]

    def _on_timing(self) -> dict[Reason, float]:
        """Each finding has a strength, which is 1 where it becomes worth saying."""
        if len(self._timings) < SAMPLES:
            return {}
        rig = self._rig
        dead_time, lag = (median(column) for column in zip(*self._timings, strict=True))
        # Less than a period or two cannot be told apart.
        blur, stated = rig.control.period, rig.tank.dead_time
        apart = max(dead_time + blur, stated + blur) / min(dead_time + blur, stated + blur)
        slow = Reason("slow-probe", "probe", format_duration(round(lag)))
        late = Reason("dead-time", detail=f"{format_duration(round(dead_time))}, not {format_duration(stated)}")
        return {slow: lag / max(SLOW_PROBE * rig.probe.lag, SLOWEST_CLEAN, 2.0 * blur), late: apart / FAR}

    def _on_use(self, totals: Totals) -> dict[Reason, float]:
        # Today is not over, and the first day was not whole.
        days, findings = list(totals.values())[1:-1][-4 * USUAL_DAYS :], {}
        for pump in self._rig.pumps.reagents() if len(days) >= USUAL_DAYS + RECENT_DAYS else ():
            used = [day.get(pump, 0.0) for day in days]
            usual, recent = median(used[:-RECENT_DAYS]), min(used[-RECENT_DAYS:])
            if usual:
                figures = f"from about {rounded(usual / ML)} to {rounded(recent / ML)} mL a day"
                findings[Reason("use-doubled", pump, figures)] = recent / usual / 2.0
        return findings
