"""The law alone, within the pumps' ranges: no I/O and no guard."""

import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from phloop.firmware_py.laws import find_law
from phloop.firmware_py.laws.base import Law, Learned, know
from phloop.firmware_py.rig import Rig, load_rig
from phloop.inputs.errors import InputError
from phloop.inputs.toml import BadKey, in_file, under, validate
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.deliverable import Ranges, deliverable
from phloop.kernels.law import Now

SAVED_VERSION = 1
LOWEST_READING, HIGHEST_READING = -2.0, 16.0
_quickly = tuple.__new__  # a named tuple's own constructor takes as long as a small kernel


class Dose(NamedTuple):
    base_ml_min: float
    acid_ml_min: float
    feed_ml_min: float = 0.0


def build_law(rig: Rig) -> Law:
    name, tunings = rig.control.law, {}
    for each in (name, *rig.laws):
        with under(f"laws.{each}"):
            tunings[each] = validate(find_law(each).Tuning, rig.laws.get(each, {}))
    if rig.pumps.feed and not find_law(name).drives_feed:
        raise BadKey("pumps.feed", f"law {name!r} does not drive a feed pump; 'ph-level' does")
    return find_law(name)(rig, tunings[name])


def pump_ranges(rig: Rig) -> Ranges:
    period = rig.control.period
    base, acid = (
        (pump.least_dose(period) / period, pump.max_flow) if pump else (0.0, 0.0)
        for pump in (rig.pumps.base, rig.pumps.acid)
    )
    return *base, *acid


class Controller:
    """Call `step` once a period. The kernel is compiled here, so no step ever waits for that."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.setpoint = rig.control.setpoint
        self._use(build_law(rig))
        period, pumps = rig.control.period, rig.pumps
        self._ranges = pump_ranges(rig)
        ramps = [
            pump.max_flow * period / pump.ramp_time if pump.ramp_time else math.inf
            for pump in pumps.reagents().values()
        ]
        self._most_move, self._given = max(ramps), 0.0  # L/s in a period
        self._flow = rig.tank.flow
        self._dose = self._owed = self.feed_flow = 0.0
        self._restarts = 0

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        with in_file(path):
            return cls(load_rig(path))

    def _use(self, law: Law) -> None:
        self._law, self._kernel, self._drives_feed = law, law.bind(), law.drives_feed

    def step(
        self,
        ph: float | None,
        setpoint: float | None = None,
        *,
        delivered: Dose | None = None,
        feed_ml_min: float | None = None,
        inlet_ph: float = math.nan,
        level_m: float = math.nan,
    ) -> Dose:
        """The dose for the coming period. A new setpoint stays in force.

        `delivered` is what the pumps gave in the last period, if that was not the last dose. On the first step it is
        the flow that the pump already has, from which control takes over.
        `feed_ml_min` is the measured feed flow, where there is a meter.
        """
        if setpoint is not None:
            if not 0.0 <= setpoint <= 14.0:
                raise InputError(f"setpoint: must be between 0 and 14, not {setpoint!r}")
            self.setpoint = float(setpoint)
        given, flow = self._dose, self.feed_flow if self._drives_feed else math.nan
        if delivered is not None:
            given = (delivered.base_ml_min - delivered.acid_ml_min) * ML_PER_MIN
            if not math.isfinite(given):
                raise InputError(f"delivered: must be finite, not {delivered!r}")
            flow = delivered.feed_ml_min * ML_PER_MIN if self._drives_feed else flow
        elif self._most_move < math.inf:  # a ramping pump runs down after a missed reading, rather than stopping
            given = min(max(given, self._given - self._most_move), self._given + self._most_move)
        self._given = given
        if feed_ml_min is not None:
            flow = feed_ml_min * ML_PER_MIN
        dose = self.advance(math.nan if ph is None else ph, given, flow, inlet_ph, level_m) / ML_PER_MIN
        feed = self.feed_flow / ML_PER_MIN
        return _quickly(Dose, (dose, 0.0, feed) if dose >= 0.0 else (0.0, -dose, feed))

    def advance(self, ph: float, delivered: float, flow: float, inlet_ph: float, level: float) -> float:
        """`step` in the units used inside: a signed dose in L/s, and NaN for what is not measured."""
        if not LOWEST_READING <= ph <= HIGHEST_READING:
            ph = math.nan
        if 0.0 <= flow < math.inf:
            self._flow = flow  # a meter that fails leaves its last reading
        try:
            dose = float(self._kernel(_quickly(Now, (ph, self.setpoint, delivered, self._flow, inlet_ph, level))))
        except (ArithmeticError, ValueError):  # the interpreter raises where compiled code gives NaN
            dose = math.nan
        feed = float(self._law.state["feed_flow"]) if self._drives_feed else 0.0
        if not math.isfinite(dose + feed):
            self._restarts = self.recoveries + 1
            self._use(build_law(self.rig))
            dose = feed = 0.0
        if ph != ph:
            dose = feed = 0.0
        self.feed_flow = feed
        self._dose, self._owed = deliverable(dose, self._owed, self._ranges)
        return self._dose

    @property
    def recoveries(self) -> int:
        """How often the law has thrown away an estimate that went bad."""
        return self._restarts + self._law.recoveries()

    @property
    def test_dose_wait_s(self) -> float | None:
        """About how much longer the law will watch a test dose before it doses again; None if it is watching none."""
        return self._law.test_dose_wait()

    def new_batch(self) -> None:
        """The tank has been filled anew, so what was learned of its liquid and its load may no longer hold."""
        self._owed = 0.0
        if not self._law.new_batch():
            self._restarts = self.recoveries
            self._use(build_law(self.rig))

    def use_rig(self, rig: Rig) -> None:
        """The same tank and pumps, with other settings. If a reagent cannot reach its setpoint, nothing changes."""
        know(rig)
        self.rig = rig
        self._law.use_band(rig.control.band)

    def learned(self) -> Learned | None:
        return self._law.learned(self.setpoint)

    def save(self) -> dict[str, Any]:
        """What the law has learned, ready for JSON."""
        return {"version": SAVED_VERSION, "law": self.rig.control.law, "state": self._law.save()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Start from what `save` gave. If that does not fit, raise InputError and change nothing."""
        if saved.get("version") != SAVED_VERSION or not isinstance(saved.get("state"), Mapping):
            raise InputError(f"the saved state is not of version {SAVED_VERSION}")
        if saved.get("law") != self.rig.control.law:
            raise InputError(f"the state was saved by law {saved.get('law')!r}, not {self.rig.control.law!r}")
        law = build_law(self.rig)
        law.restore(saved["state"])
        self._use(law)
