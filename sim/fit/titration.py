"""A measured titration, from a user's table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from phloop.inputs.species import Liquid
from phloop.inputs.tables.column import Column
from phloop.inputs.tables.ph_column import choose_ph, ph_peers, several_series, without_placeholders
from phloop.inputs.tables.series import JUMP, Sign, Split, check_taken, pick_series
from phloop.inputs.tables.table import Choice, DataTable, Electrode, beside
from phloop.inputs.tables.values import read_values
from phloop.inputs.units import FLOW, ML, VOLUME, Dimension
from phloop.kernels.record import Array, Integers

MAX_POINTS = 100_000
LEAST_POINTS = 4
# A kilogram counts as a litre, which is exact where sample, titrant and concentration are all by mass.
PORTION = Dimension("volume or mass", "25 mL", VOLUME.units | {"g": ML, "kg": 1.0})
FALL = 1.0  # pH; a titration that goes back by more has started on another sample
_VOLUME_WORDS = {"v", "vol", "volume", "volumen", "volumes", "titrant", "added", "burette", "buret", "dosed", "dose"}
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


@dataclass(frozen=True)
class Reading:
    """What the user says of how the table is to be read."""

    volume: str | None = None
    ph: str | None = None
    electrode: Electrode | None = None
    series: Sequence[str] = ()
    increments: bool = False


def _rank_volume(column: Column, increments: bool = False) -> int | None:
    named, words = bool(_VOLUME_WORDS & set(column.words)), set(column.words)
    too_few = len(column.numbers) < 2 or (len(set(column.numbers)) < 2 and not increments)  # a note, or the sample's
    along_the_top = column.kind == "row" and column.index == 0  # over a row for each sample
    if too_few or ("ph" in words and not (along_the_top and PORTION.factor(column.unit))):
        return None
    derived = bool(_OTHER_WORDS & words) or any(word.startswith("\N{GREEK SMALL LETTER DELTA}") for word in words)
    if PORTION.factor(column.unit):
        return 4 if derived else 0
    if column.unit:
        return None
    if not derived and (named or words & {"naoh", "hcl", "koh", "acid", "base"}):
        return 2
    return 5 if along_the_top else None


def _choose(table: DataTable, how: Reading) -> dict[str, Choice]:
    rank = partial(_rank_volume, increments=how.increments)
    ph = choose_ph(table, how.ph, how.electrode, rank)
    if how.volume is not None:
        return {"volume": table.named("--volume", how.volume), "ph": ph}
    peers = ph_peers(table, ph, rank)
    volumes = [each for each in table.columns if rank(each) in (0, 2) and each is not ph.column]
    own = beside(ph.column, peers, volumes)
    if how.ph is None and len(own) < len(volumes):
        raise several_series(table, peers)
    if volume := table.one_of("--volume", table.best(rank, own or None)):
        return {"volume": volume, "ph": ph}
    if steps := table.best(partial(_rank_volume, increments=True)):
        raise table.needs(f"{steps[0]} never changes; if it is what was added at each row", "--increments")
    raise table.lacks("titrant volume", "name it with --volume COLUMN:UNIT")


def _within(volume: Array, ph: Array, other_volume: Array, other_ph: Array) -> bool:
    """Whether each point lies between the other run's on either side of it, as on one rising curve."""
    order = np.argsort(other_volume, kind="stable")
    other_volume, padded = other_volume[order], np.concatenate([[-np.inf], other_ph[order], [np.inf]])
    below = padded[np.searchsorted(other_volume, volume, side="right")]
    above = padded[np.searchsorted(other_volume, volume) + 1]
    return bool(np.all((ph >= below - JUMP) & (ph <= above + JUMP)))


def _is_one_sample(table: DataTable, notes: list[str], split: Split) -> bool:
    """Runs that lie on one curve are repeats of one sample."""
    read = ~np.isnan(split.reading)
    volume, ph, member = split.axis[read], split.reading[read], split.member[read]
    if len(np.unique(member)) < 2:
        return True
    first = member == np.argmax(np.bincount(member))
    ph = ph * np.sign(np.sum((ph[first] - ph[first].mean()) * volume[first]))
    if _within(volume[~first], ph[~first], volume[first], ph[first]):
        if split.sign in (Sign.RESTART, Sign.TURNS):
            notes.append(f"the rows may be several series, {split.reason}; they lie on one curve, so are fitted as one")
        return True
    starts = np.flatnonzero(np.diff(member)) + 1
    if split.sign is Sign.RESTART and len(goes_on := starts[ph[starts] >= ph[starts - 1] - JUMP]):
        raise table.error(
            f"the volume restarts at line {split.lines[read][goes_on[0]]} while the pH goes on, as when a burette is "
            "refilled; make each volume the total added so far"
        )
    return False


def _start(table: DataTable, counts: Array, ph: Array, rows: Integers, notes: list[str]) -> float:
    """The burette's reading when this sample began, if it ran on from the sample before."""
    first = rows[0]
    before = np.flatnonzero(~np.isnan(counts + ph)[:first])
    if not len(before) or not 0.0 < counts[before[-1]] <= counts[first] < counts[rows[-1]]:
        return 0.0
    if (ph[before[-1]] - ph[first]) * np.sign(ph[rows[-1]] - ph[first]) < FALL:
        return 0.0
    if counts[before[-1]] < counts[first]:
        raise table.error("this series' volumes run on from the one before; subtract its first burette reading")
    notes.append(f"the burette ran on from the sample before, so its {counts[first]:g} is taken as zero")
    return float(counts[first])


def _comes_back(counts: Array) -> bool:
    """Unlike totals that are each read several times."""
    return bool(np.any(np.diff(counts) < 0.0) and np.any(np.diff(counts) > 0.0)) or len(set(counts)) < LEAST_POINTS


def _check_totals(table: DataTable, column: Column, counts: Array, ph: Array) -> None:
    """If the pH moves one way down the file and the volumes do not, they are no totals."""

    def trend(values: Array) -> float:
        return float(np.mean(np.sign(np.diff(values))))

    counts, ph = counts[~np.isnan(counts + ph)], ph[~np.isnan(counts + ph)]
    if len(ph) >= 2 * LEAST_POINTS and abs(trend(ph)) > 0.8 and abs(trend(counts)) < 0.3 and _comes_back(counts):
        raise table.needs(f"{column} is no running total; if it is what was added at each row", "--increments")


def read_titration(
    table: DataTable, sample: float, titrant: Liquid, how: Reading
) -> tuple[Titration, dict[str, Choice], list[str]]:
    """The points, the columns chosen, and what the user should know of how they were read."""
    chosen = _choose(table, how)
    added = chosen["volume"]
    if added.column.holds_stamps or FLOW.factor(added.unit):
        raise table.error(f"--volume must name a column of volumes, which {added} is not")
    values = read_values(table, chosen, chosen["ph"].column, most=MAX_POINTS)
    notes = list(table.notes)
    counts, ph, lines = (np.array(each) for each in (*values.columns.values(), values.lines))
    ph = without_placeholders(ph, notes)
    if not (how.increments or values.labels):
        _check_totals(table, added.column, counts, ph)
    axis = np.nancumsum(counts) if how.increments else counts
    rows, taken = pick_series(table, values, ("volume", axis), ph, how.series, partial(_is_one_sample, table, notes))
    check_taken(table, values, how.series, taken)
    notes += values.notes()
    if how.increments:
        counts[rows] = np.nancumsum(counts[rows])
    lacking = np.flatnonzero(np.isnan(counts + ph))
    lacking = lacking[np.isnan(counts[lacking]) | np.isin(lacking, rows)]
    if len(lacking):
        notes.append(f"rows without a volume or a pH were left out: line {', '.join(map(str, lines[lacking][:10]))}")
    rows = rows[~np.isnan(ph[rows])]
    _check_totals(table, added.column, counts[rows], ph[rows])
    if len(np.unique(counts[rows])) < LEAST_POINTS:
        raise table.error(f"a fit needs pH at {LEAST_POINTS} or more different volumes, each the total added so far")
    counts = counts - (_start(table, counts, ph, rows, notes) if taken and not how.increments else 0.0)
    if {"burette", "buret"} & set(added.column.words) and counts[rows].min() > 0.0:
        notes.append(f"{added.column} starts at {counts[rows].min():g}, which is taken as titrant already added")
    factor = added.factor(PORTION)
    if (
        not added.unit
        and any(each.name for each in table.columns)
        and 0.01 <= np.median(counts[rows]) * ML / sample <= 3.0
    ):
        factor = ML
        notes.append(f"{added.column} states no unit and was taken as mL; another goes in --volume COLUMN:UNIT")
    if factor is None:
        flag = f"--volume {table.flag_for(added.column)}"
        raise table.error(f"{added} needs a unit of volume: say which with {flag}:UNIT, such as mL, uL or g")
    order = rows[np.argsort(counts[rows], kind="stable")]
    points = Titration(counts[order] * factor, ph[order], lines[order], sample, titrant)
    return points, chosen, list(dict.fromkeys(notes))
