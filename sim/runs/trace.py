"""What happened in a run, tick by tick, and the figures that sum it up."""

import csv
import math
from array import array
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phloop.firmware_py.signals import Tick
from phloop.inputs.units import ML, ML_PER_MIN
from phloop.kernels.record import Array

BAND = 0.1  # pH either side of the setpoint that counts as on target


class Columns(NamedTuple):
    time: Array
    ph: Array  # the true pH where there is a simulated plant
    reading: Array
    setpoint: Array
    dose: Array  # signed L/s
    feed: Array
    level: Array


class Trace:
    def __init__(self, period: float, band: float = 0.0) -> None:
        self.period, self.band = period, max(band, BAND)
        self._values = array("d")
        self.last: Tick | None = None

    def add(self, tick: Tick, true_ph: float) -> None:
        level = tick.senses.readings["level"].value if "level" in tick.senses.readings else math.nan
        self._values.extend((tick.time, true_ph, tick.ph, tick.setpoint, tick.dose, tick.feed, level))
        self.last = tick

    def columns(self) -> Columns:
        time, *others = np.array(self._values).reshape(-1, len(Columns._fields)).T
        return Columns(time - time[0], *others)

    def summary(self, upsets: Sequence[float] = ()) -> dict[str, float | None]:
        """`settling_s` is the longest that the start or an upset took to stay in band; None if one never did."""
        run = self.columns()
        error = np.abs(run.ph - run.setpoint)
        outside = ~(error <= self.band)
        settling = []
        for stretch in np.split(outside, np.searchsorted(run.time, sorted(set(upsets)))):
            if stretch.any():
                settling.append(math.inf if stretch[-1] else (np.flatnonzero(stretch)[-1] + 1) * self.period)
        slowest = max(settling, default=0.0)
        return {
            "final_ph": float(run.ph[-1]),
            "setpoint": float(run.setpoint[-1]),
            "mean_abs_error": float(error.mean()),
            "settling_s": float(slowest) if math.isfinite(slowest) else None,
            "in_band": float(1.0 - outside.mean()),
            "base_ml": float(np.maximum(run.dose, 0.0).sum() * self.period / ML),
            "acid_ml": float(np.maximum(-run.dose, 0.0).sum() * self.period / ML),
        }


def write_csv(traces: Mapping[str, Trace], path: Path) -> None:
    header = ["law", "time_s", "ph", "true_ph", "setpoint", "base_ml_min", "acid_ml_min", "feed_ml_min", "level_m"]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for law, trace in traces.items():
            run = trace.columns()
            flows = (np.maximum(flow, 0.0) / ML_PER_MIN + 0.0 for flow in (run.dose, -run.dose, run.feed))
            for row in zip(run.time, run.reading, run.ph, run.setpoint, *flows, run.level, strict=True):
                writer.writerow([law, *("" if math.isnan(value) else f"{value:.9g}" for value in row)])
