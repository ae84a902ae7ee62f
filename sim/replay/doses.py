"""The litres that a stream has given, from a column of flows, of running totals or of single doses."""

from dataclasses import dataclass

import numpy as np

from phloop.inputs.errors import NeedsFlags
from phloop.inputs.tables.table import Choice
from phloop.inputs.units import FLOW, ML_PER_MIN, VOLUME
from phloop.kernels.record import Array

TOO_FAST = 1.5  # times max_flow; more than a calibration is out by
TOO_SLOW = 0.002  # a pump's range is narrower than this, and a mistake of mL for L is not


@dataclass(frozen=True)
class Given:
    time: Array
    litres: Array  # since its first time

    def doubt(self, stream: str, max_flow: float, is_flow: bool) -> str | None:
        """If the pump of the rig cannot have given this."""
        rises, gaps = np.diff(self.litres), np.diff(self.time)
        moved = np.flatnonzero((rises > 0.0) & (gaps > 0.0))
        if not len(moved):
            return None
        # A coarse total ticks now and then, so it had all the time since its last tick.
        rates = rises[moved] / (gaps[moved] if is_flow else np.diff(self.time[moved + 1], prepend=self.time[0]))
        fast = rates > TOO_FAST * max_flow
        if rises[moved][fast].sum() > 0.05 * rises[moved].sum():
            how = f"{np.median(rates[fast]) / max_flow:,.3g} times"
        elif is_flow and rates.max() < TOO_SLOW * max_flow:
            how = f"no more than {rates.max() / max_flow:.2g} of"
        else:
            return None
        return (
            f"the {stream} flows at {how} the pump's max_flow of {max_flow / ML_PER_MIN:g} mL/min. Is the unit right, "
            "of the doses and of the time? Until the log and the rig agree, do not trust the load"
        )


@dataclass(frozen=True)
class Doses:
    """How a column's numbers are to be taken."""

    before: bool  # a row's flow or dose ran up to its time, not from it
    increments: bool  # a volume is one dose, not the total
    step: float  # of the log
    end: float

    def given(self, choice: Choice, time: Array, counts: Array, max_flow: float, notes: list[str]) -> Given:
        time, counts = time[~np.isnan(counts)], counts[~np.isnan(counts)]
        if factor := choice.factor(FLOW):  # an empty cell leaves the flow as it was
            ends = np.append(time, max(self.end, time[-1]))
            flows = np.append(counts[1:], 0.0) if self.before else counts
            if (flows < 0.0).mean() > 0.05:
                notes.append(f"{choice.column} has flows below zero, which were taken as zero")
            return Given(ends, np.append(0.0, np.cumsum(np.maximum(flows, 0.0) * np.diff(ends))) * factor)
        litres = counts * (choice.factor(VOLUME) or 0.0)
        if self.increments or self._are_single(choice, time, litres, notes):
            return self._single(time, np.maximum(litres, 0.0), max_flow)
        rises = np.diff(litres, prepend=litres[0])
        resets = (rises < 0.0) & (litres < -rises)  # it fell to under half
        if resets.any():
            notes.append(f"{choice.column} is read as a running total, and falls back at {resets.sum():,} places")
        elif self._sparse(time):
            notes.append(f"{choice.column} is read as a running total; if each row is one dose, add --increments")
        return Given(time, np.maximum.accumulate(np.cumsum(np.where(resets, np.maximum(litres, 0.0), rises))))

    def _sparse(self, time: Array) -> bool:
        return len(time) < 2 or float(np.median(np.diff(time))) > 2.0 * self.step

    def _are_single(self, choice: Choice, time: Array, litres: Array, notes: list[str]) -> bool:
        rises = np.diff(litres)
        falls, gains = np.sum(rises < 0.0), np.sum(rises > 0.0)
        if falls > 3 * gains + 2:
            raise NeedsFlags(
                f"{choice.column} keeps falling, so it is no running total. If it is what is left in a bottle, "
                "log what was taken from it; if each row is one dose",
                "--increments",
            )
        resets = np.sum((rises < 0.0) & (litres[1:] < -rises))
        # A total is seldom reset, and noise takes back only a little of it.
        deep = np.sum(-rises > 0.05 * litres.max())
        if resets > max(0.0 if self._sparse(time) else 3.0, 0.2 * gains) or deep - resets > 0.3 * gains:
            notes.append(f"{choice.column} falls too often for a total, and is read as the amount added at each row")
            return True
        if litres.any() and not rises.any() and self._sparse(time):
            notes.append(f"{choice.column} never changes, so it is no total, and is read as the amount of each dose")
            return True
        return False

    def _single(self, time: Array, litres: Array, max_flow: float) -> Given:
        """Each dose takes one step of the log, or as long as the pump needs, but does not run into the next."""
        room = np.diff(time, prepend=time[0]) if self.before else np.diff(time, append=max(self.end, time[-1]))
        lasts = np.minimum(np.maximum(litres / max_flow, self.step), room) if self._sparse(time) else room
        starts, total = time - lasts * self.before, np.cumsum(litres * (lasts > 0.0))
        edges = np.column_stack([starts, starts + lasts]).ravel()
        return Given(np.maximum.accumulate(edges), np.append(0.0, np.repeat(total, 2)[:-1]))
