"""Guided calibration with no user interface: the commands and the dashboard feed it. Refusals are InputErrors."""

import math
import re
import statistics
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from phloop.firmware_py.devices.calibration import NEUTRAL, Calibration, ProbeCalibration, PumpCalibration, description
from phloop.firmware_py.guard.pump_curve import PumpCurve, interpolate
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.device_list import sensors_of
from phloop.firmware_py.rig.wiring import PH_SENSORS
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.units import ML, ML_PER_MIN, parse_number, rounded

# pH from 0 to 50 C in steps of 5: JIS Z 8802 for 4.01, 6.86 and 9.18, and manual MI 611-211 for the others.
BUFFERS = {
    4.01: (4.01, 4.01, 4.00, 4.00, 4.00, 4.01, 4.01, 4.02, 4.03, 4.04, 4.06),
    6.86: (6.98, 6.95, 6.92, 6.90, 6.88, 6.86, 6.85, 6.84, 6.84, 6.83, 6.83),
    7.00: (7.12, 7.09, 7.06, 7.04, 7.02, 7.00, 6.99, 6.99, 6.98, 6.98, 6.97),
    9.18: (9.46, 9.39, 9.33, 9.27, 9.22, 9.18, 9.14, 9.10, 9.07, 9.04, 9.01),
    10.01: (10.32, 10.25, 10.18, 10.12, 10.06, 10.01, 9.97, 9.93, 9.89, 9.86, 9.83),
}
BUFFER_SETS = {"standard": (4.01, 7.00, 10.01), "nist": (4.01, 6.86, 9.18)}
BASE_FIRST_ABOVE = 7.5  # the setpoint above which the second buffer should be the basic one
RECOGNISED_WITHIN = 1.4  # pH
LARGEST_TRIM = 0.5  # pH
AS_NEW = 0.07  # pH; half way from 6.86 to 7.00
SLOPE_LIMITS, OFFSET_LIMIT_MV = (85.0, 110.0), 60.0
STEADY_SECONDS, STEADY_SAMPLES = 20.0, 6
STEADY_DRIFT, STEADY_SCATTER = 0.01, 0.05  # pH: between the halves of that time, and standard deviation
PUMP_SHARES = (1.0, 0.5, 0.2)
PUMP_PLAUSIBLE = 3.0  # times more or less than the rig file says


def parse_buffer(text: str) -> float:
    """People write 4 for 4.01, but 4.00 is another buffer."""
    if not 0.5 <= (ph := parse_number(text.strip())) <= 13.5:
        raise InputError(f"a buffer's pH is from 0.5 to 13.5, not {ph:g}")
    return {"4": 4.01, "10": 10.01}.get(text.strip(), ph)


def parse_buffers(text: str) -> tuple[float, ...]:
    """The name of a set, or values with spaces, semicolons or commas between them."""
    if text in BUFFER_SETS:
        return BUFFER_SETS[text]
    if not re.match(r"\s*\d", text):
        raise InputError(
            f"unknown buffers {text!r:.40}; {suggest(text, BUFFER_SETS)}, or give values such as 4.00,9.21"
        )
    words = re.split(r",?[\s;]+" if re.search(r"\d,?[\s;]+\d", text) else ",", text.strip())
    buffers = tuple(sorted(map(parse_buffer, words)))
    if len(buffers) > 3 or any(higher - lower < 1.0 for lower, higher in pairwise(buffers)):
        raise InputError("give up to three buffers, at least 1 pH apart")
    return buffers


def buffer_ph(buffer: float, celsius: float) -> float:
    """One that is not tabulated is taken at its word."""
    if buffer not in BUFFERS:
        return buffer
    if not 0.0 <= celsius <= 50.0:
        raise InputError(f"buffers are tabulated from 0 to 50 C, not at {celsius:.0f} C; give their own temperature")
    return interpolate([(5.0 * step, ph) for step, ph in enumerate(BUFFERS[buffer])], celsius)


def describe(result: Calibration | None) -> str:
    if result is None:
        return "none"
    if isinstance(result, ProbeCalibration):
        return f"slope {result.slope_percent:.1f} %, offset {result.offset_mv:+.1f} mV"
    return ", ".join(f"{rounded(flow / ML_PER_MIN)} mL/min at {speed:.0%}" for speed, flow in reversed(result.points))


class Progress(NamedTuple):
    stable: bool  # and in a new buffer: the point can be accepted
    buffer: float | None  # as on its label
    ph: float  # by the nominal figures of the board
    message: str


class Point(NamedTuple):
    ph: float
    raw: float
    celsius: float


class ProbeGuide:
    def __init__(
        self, rig: Rig, name: str = "probe", buffers: str = "standard", previous: ProbeCalibration | None = None
    ) -> None:
        probes = {key: sensor for key, sensor in sensors_of(rig).items() if key in PH_SENSORS}
        if name not in probes:
            raise InputError(f"the rig has no pH probe {name!r}; {suggest(name, probes)}")
        self._probe, self._setpoint = probes[name], rig.control.setpoint
        self._nominal = ProbeCalibration(probes[name].wiring.amplifier())
        self._previous = previous if previous and previous.amplifier == self._nominal.amplifier else self._nominal
        self.buffers, self._celsius = parse_buffers(buffers), rig.tank.temperature
        self.points: dict[float, Point] = {}  # by buffer
        self.start_point()

    def order(self, points: int) -> list[float]:
        """The buffers to offer: the neutral one, and then the one on the setpoint's side."""
        if points > len(self.buffers):
            raise InputError(f"--points {points} needs as many --buffers")
        neutral, *others = sorted(self.buffers, key=lambda buffer: abs(buffer - NEUTRAL))
        return [neutral, *sorted(others, reverse=self._setpoint > BASE_FIRST_ABOVE)][:points]

    def start_point(self) -> None:
        """The probe has just been put in a buffer."""
        self._samples: deque[tuple[float, float]] = deque(maxlen=10_000)
        self._progress = Progress(False, None, math.nan, "waiting for a reading")

    def feed(self, seconds: float, raw: float, celsius: float | None = None) -> Progress:
        """Take a raw reading, NaN for a failed one, with the time at which it was measured."""
        samples = self._samples
        if celsius is not None and math.isfinite(celsius):
            self._celsius = celsius
        if not math.isfinite(raw):
            return self._progress._replace(stable=False, message="the probe gives no reading")
        if samples and seconds <= samples[-1][0]:
            return self._progress
        samples.append((seconds, raw))
        while len(samples) > STEADY_SAMPLES and seconds - samples[1][0] >= STEADY_SECONDS:
            samples.popleft()
        ph = self._nominal.ph(raw, self._celsius)
        buffer, steady = self._recognise(ph), self._steady()
        if buffer is None:
            message = f"pH {ph:.2f} is near none of the buffers {', '.join(f'{each:.2f}' for each in self.buffers)}"
        elif buffer in self.points:
            message = f"buffer {buffer:.2f} is already done; move the probe to another"
        else:
            message = f"buffer {buffer:.2f}: {'steady' if steady else 'waiting for a steady reading'}"
        self._progress = Progress(steady and buffer is not None and buffer not in self.points, buffer, ph, message)
        return self._progress

    def enter(self, raw: float, buffer: float | None = None) -> Point:
        """Keep a reading that was seen to be steady elsewhere."""
        for step in range(STEADY_SAMPLES):
            self.feed(step * STEADY_SECONDS, raw)
        if buffer is not None and self._progress.buffer != buffer:
            seen = f"by the rig file that reading is pH {self._progress.ph:.2f}, not {buffer:.2f}"
            raise InputError(f"{seen}; check the board, or the sign of `slope`")
        return self.accept()

    def _recognise(self, ph: float) -> float | None:
        nearest = min(self.buffers, key=lambda buffer: abs(buffer - ph))
        return nearest if abs(nearest - ph) <= RECOGNISED_WITHIN else None

    def _steady(self) -> bool:
        samples = self._samples
        if len(samples) < STEADY_SAMPLES or samples[-1][0] - samples[0][0] < STEADY_SECONDS:
            return False
        values, half = [self._nominal.deviation(raw) for _, raw in samples], len(samples) // 2
        drift = statistics.fmean(values[half:]) - statistics.fmean(values[:half])
        return abs(drift) <= STEADY_DRIFT and statistics.pstdev(values) <= STEADY_SCATTER

    def accept(self) -> Point:
        """Keep the steady reading as a point."""
        stable, buffer, _, message = self._progress
        if not stable or buffer is None:
            raise InputError(message)
        latest = [raw for _, raw in self._samples][len(self._samples) // 2 :]
        self.points[buffer] = Point(buffer_ph(buffer, self._celsius), statistics.fmean(latest), self._celsius)
        self.start_point()
        return self.points[buffer]

    def result(self) -> ProbeCalibration:
        """The points may have come in any order."""
        if not self.points:
            raise InputError("no buffer has been measured")
        points = sorted(self.points.values())
        return self._checked(self._fit(points), tuple(points))

    def _checked(self, fitted: ProbeCalibration, points: tuple[tuple[float, float, float], ...]) -> ProbeCalibration:
        result = replace(fitted, points=points, at=time.time(), made_for=description(self._probe))
        if not all(SLOPE_LIMITS[0] <= 100 * side <= SLOPE_LIMITS[1] for side in (result.acid_slope, result.base_slope)):
            raise InputError(
                f"refused: a slope of {result.slope_percent:.0f} % is outside {SLOPE_LIMITS[0]:.0f} to"
                f" {SLOPE_LIMITS[1]:.0f} %; use fresh buffers of the set chosen, check the board, or replace the probe"
            )
        if abs(result.offset_mv) > OFFSET_LIMIT_MV:
            raise InputError(
                f"refused: an offset of {result.offset_mv:+.0f} mV is beyond {OFFSET_LIMIT_MV:.0f} mV;"
                " use fresh buffers, trim the board, or replace the probe"
            )
        return result

    def trimmed(self, readings: Sequence[float], ph: float, celsius: float | None) -> ProbeCalibration:
        """Shift the offset so that these raw readings of the tank give `ph`, which a reference meter shows."""
        previous, celsius = self._previous, self._celsius if celsius is None else celsius
        if previous is self._nominal and previous.amplifier:
            raise InputError("calibrate it in buffers first: a trim does not measure the slope")
        raw, now = statistics.median(readings), [previous.ph(each, celsius) for each in readings]
        if max(now) - min(now) > 2.0 * STEADY_SCATTER:
            raise InputError(f"the reading is not steady: it went from {min(now):.2f} to {max(now):.2f}; try again")
        if abs(previous.ph(raw, celsius) - ph) > LARGEST_TRIM:
            apart = f"the probe reads {previous.ph(raw, celsius):.2f}, over {LARGEST_TRIM:g} from {ph:.2f}"
            raise InputError(f"refused: {apart}; one of the two needs calibrating in buffers")
        points = [Point(ph, raw, celsius)]
        return self._checked(self._fit(points), (*previous.points[:3], *points))

    def doubt(self, set_named: bool) -> str:
        """What to do if the buffers were not those recognised, where the readings fit others as well."""
        sides = [buffer > NEUTRAL for buffer in self.points if abs(buffer - NEUTRAL) > 1.0]
        # 4.01 and 10.01 mirror each other, so a slope of the wrong sign fits perfectly. Most people start with 4.01.
        mirrored = getattr(self._probe.wiring, "slope", None) and {4.01, 10.01} <= set(self.buffers)
        if mirrored and sides and (sides[0] or self._setpoint > BASE_FIRST_ABOVE):
            return "the sign of `slope` in the rig file is wrong"
        if not set_named and NEUTRAL in self.points:
            as_nist = {NEUTRAL: 6.86, 10.01: 9.18}
            errors = (
                self._nominal.ph(point.raw, point.celsius) - buffer_ph(as_nist.get(buffer, buffer), point.celsius)
                for buffer, point in self.points.items()
            )
            if max(map(abs, errors)) < AS_NEW:
                return "give --buffers nist for a buffer of 6.86"
        return ""

    def _fit(self, points: list[Point]) -> ProbeCalibration:
        """Through every point, with one slope on each side of neutral."""
        nominal, previous = self._nominal, self._previous
        ideal = [(point.ph - NEUTRAL) * nominal.stretch(point.celsius) for point in points]
        seen = [nominal.deviation(point.raw) for point in points]
        if len(points) == 1:
            slope = previous.acid_slope if ideal[0] < 0.0 else previous.base_slope
            return replace(previous, offset=seen[0] - slope * ideal[0])
        if len(points) == 3 and not ideal[0] < -1.0 < 1.0 < ideal[2]:  # no buffer on one side, so one slope for both
            slope, offset = statistics.linear_regression(ideal, seen)
            return replace(nominal, offset=offset, acid_slope=slope, base_slope=slope)
        # The middle buffer is never exactly neutral, so it belongs to one side; that side fixes the offset.
        first = 1 if len(points) == 3 and ideal[1] > 0.0 else 0
        slope = (seen[first + 1] - seen[first]) / (ideal[first + 1] - ideal[first])
        offset = seen[first] - slope * ideal[first]
        acid, base = ((seen[end] - offset) / ideal[end] if len(points) == 3 else slope for end in (0, -1))
        return replace(nominal, offset=offset, acid_slope=acid, base_slope=base)


class PumpGuide:
    """Run the pump at each of `flows` as for any manual dose, and say what came out."""

    def __init__(self, rig: Rig, name: str, current: PumpCalibration | None = None) -> None:
        pumps = rig.pumps.fitted()
        if name not in pumps:
            raise InputError(f"the rig has no pump {name!r}; {suggest(name, pumps)}")
        self._pump = pump = pumps[name]
        self._curve = curve = current.curve(pump) if current else PumpCurve.nominal(pump)
        top = min(curve.flow(1.0), pump.max_flow)
        least = top if pump.wiring.bounded else min(curve.flow(curve.slowest), top)
        self.flows = sorted({max(curve.flow(share * curve.speed(top)), least) for share in PUMP_SHARES}, reverse=True)
        self._points: dict[float, float] = {}

    def check_limit(self, seconds: float) -> None:
        """Refuse runs of this length before the first, if the daily limit would stop the last."""
        if (needed := sum(self.flows) * seconds) > (self._pump.daily_limit or math.inf):
            raise InputError(
                f"these runs take {rounded(needed / ML, 4)} mL, more than daily_limit; give a shorter --duration"
            )

    def add(self, flow: float, seconds: float, litres: float) -> None:
        if not (0.0 <= litres < math.inf and 0.0 < seconds < math.inf and 0.0 < flow < math.inf):
            raise InputError("a measured volume must be zero or more, after a run of some length")
        speed = round(max(self._curve.speed(flow), self._curve.slowest), 6)
        self._points[speed] = litres / seconds * self._curve.flow(speed) / flow  # for the share of time that it ran

    def result(self) -> PumpCalibration:
        points = sorted(self._points.items())
        if not points or points[-1][1] == 0.0:
            raise InputError("refused: nothing came out at the highest speed; prime the pump, and check its tube")
        if any(faster <= slower and slower > 0.0 for (_, slower), (_, faster) in pairwise(points)):
            raise InputError("refused: a higher speed gave no more flow; check the volumes, and look for air")
        result = PumpCalibration(tuple(points), self._pump.max_flow, time.time(), description(self._pump))
        top, expected = result.curve(self._pump).flow(1.0), self._pump.max_flow
        if not expected / PUMP_PLAUSIBLE <= top <= expected * PUMP_PLAUSIBLE:
            raise InputError(
                f"refused: that is {rounded(top / ML_PER_MIN)} mL/min,"
                f" and max_flow says {rounded(expected / ML_PER_MIN)};"
                " check the volume's unit, or correct max_flow"
            )
        return result
