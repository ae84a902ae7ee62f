"""A measured titration, from a user's table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from phloop.inputs.header import Column
from phloop.inputs.species import Liquid
from phloop.inputs.table import Choice, DataTable
from phloop.inputs.units import FLOW, ML, VOLUME, Dimension
from phloop.kernels.record import Array, Integers

MAX_POINTS = 100_000
LEAST_POINTS = 4
# A kilogram counts as a litre, which is exact where sample, titrant and concentration are all by mass.
PORTION = Dimension("volume or mass", "25 mL", VOLUME.units | {"g": ML, "kg": 1.0})
_FLAGS = "--volume 1:mL --ph 2"
_VOLUME_WORDS = {"v", "vol", "volume", "volumen", "volumes", "titrant", "added", "burette", "buret", "dosed"}
_OTHER_WORDS = {"sample", "delta", "d", "dv", "dph", "increment", "step", "average", "avg", "mean", "mid", "midpoint"}
_OTHER_WORDS |= {"initial", "equivalent", "gran", "derivative"}


@dataclass(frozen=True)
class Titration:
    """Points in order of rising volume."""

    volume: Array
    ph: Array
    lines: Integers  # in the file
    sample: float  # litres
    titrant: Liquid

    def only(self, keep: NDArray[np.bool_]) -> Self:
        return replace(self, volume=self.volume[keep], ph=self.ph[keep], lines=self.lines[keep])

    @property
    def side(self) -> float:
        """1 if pH rises, as it does with a base, and -1 if it falls."""
        half = len(self.ph) // 2
        return 1.0 if np.median(self.ph[-half:]) >= np.median(self.ph[:half]) else -1.0


def _rank_volume(column: Column) -> int | None:
    named, words = bool(_VOLUME_WORDS & set(column.words)), set(column.words)
    constant = len(column.sample) > 1 and len(set(column.sample)) == 1
    if constant or "ph" in words or FLOW.factor(column.unit) or column.holds_stamps:
        return None
    derived = bool(_OTHER_WORDS & words) or any(word.startswith("\N{GREEK SMALL LETTER DELTA}") for word in words)
    if PORTION.factor(column.unit):
        return 4 if derived else 0
    return 2 if not (derived or column.unit) and (named or words & {"naoh", "hcl", "koh", "acid", "base"}) else None


def read_titration(
    table: DataTable, sample: float, titrant: Liquid, volume: str | None = None, ph: str | None = None
) -> tuple[Titration, dict[str, Choice], list[str]]:
    """The points, the columns chosen, and what the user should know of how they were read."""
    acidity = table.choose_ph(ph, _FLAGS)
    added = table.choose("--volume", volume, _rank_volume)
    if added is None:
        raise table.lacks("titrant volume", _FLAGS)
    chosen = {"volume": added, "ph": acidity}
    values = table.read(chosen, most=MAX_POINTS)
    notes = values.notes()
    if added.column.holds_stamps or acidity.column.holds_stamps:
        raise table.error("--volume and --ph must name columns of numbers, not of dates or times")
    counts, readings, lines = (np.array(each) for each in (*values.columns.values(), values.lines))
    whole = ~np.isnan(counts + readings)
    if not whole.all():
        notes.append(f"rows without a volume or a pH were left out: line {', '.join(map(str, lines[~whole][:10]))}")
    if len(np.unique(counts[whole])) < LEAST_POINTS:
        raise table.error(f"a fit needs pH at {LEAST_POINTS} or more different volumes, each the total added so far")
    factor = added.factor(PORTION)
    if not added.unit and added.column.name and 0.01 <= np.median(counts[whole]) * ML / sample <= 3.0:
        factor = ML
        notes.append(f"{added.column} states no unit and was taken as mL; another goes in --volume COLUMN:UNIT")
    if factor is None:
        raise table.error(f"{added} needs a unit of volume, as in --volume {added.column.index + 1}:mL")
    order = np.flatnonzero(whole)[np.argsort(counts[whole], kind="stable")]
    return Titration(counts[order] * factor, readings[order], lines[order], sample, titrant), chosen, notes
