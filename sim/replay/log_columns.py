"""Which columns of a log, in one file or several, hold its pH and flows, and which clock each of them follows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from phloop.firmware_py.rig import Rig
from phloop.inputs.errors import InputError
from phloop.inputs.tables.column import Column, words_of
from phloop.inputs.tables.ph_column import choose_ph, ph_peers, rank_ph
from phloop.inputs.tables.table import Choice, DataTable, Electrode, beside
from phloop.inputs.units import FLOW, ML_PER_MIN, VOLUME
from phloop.sim.replay.clocks import Clock, choose_clock, no_time, rank_time

STREAMS = ("base", "acid", "feed")
# A trailing t is how fermenter controllers name a totaliser.
_STREAM_WORDS = {
    "base": {"base", "baset", "alkali", "caustic", "lye", "lauge", "naoh", "koh", "ammonia", "lime", "qb", "fb"},
    "acid": {"acid", "acidt", "säure", "saeure", "hcl", "qa", "fa"},
    "feed": {"feed", "influent", "inlet", "inflow", "zulauf"},
}
_ANY_REAGENT = {"pump", "dose", "dosed", "dosing", "reagent", "titrant"}
_NOT_A_STREAM = {"limit", "max", "tank", "level", "remaining", "left", "conc", "concentration", "temp", "temperature"}
_NOT_A_CLOCK = {"run", "runtime", "on", "dead", "total", "uptime", "age"}  # such as the time that a pump has run
_SWITCH, _NO_UNIT = 4, 8  # ranks, after those of a flow and a volume


@dataclass(frozen=True)
class Source:
    """Columns whose rows share their times."""

    table: DataTable
    clock: Clock
    chosen: dict[str, Choice]  # by role: ph, or some of STREAMS


@dataclass
class LogColumns:
    sources: list[Source] = field(default_factory=list)  # the first has the pH
    constant: dict[str, float] = field(default_factory=dict)  # flows that a flag states
    notes: list[str] = field(default_factory=list)

    def describe(self) -> dict[str, str]:
        first, told = self.sources[0], dict[str, str]()
        for source in self.sources:
            where = f" of {source.table.path.name}" * (source.table is not first.table)
            own = {} if source.clock == first.clock and source is not first else source.clock.chosen
            prefix = "" if source is first else f"{next(iter(source.chosen))} "
            told |= {prefix + role: f"{choice}{where}" for role, choice in own.items()}
            told |= {role: f"{choice}{where}" for role, choice in source.chosen.items()}
        return told | {stream: f"{flow / ML_PER_MIN:g} mL/min throughout" for stream, flow in self.constant.items()}


def _is_switch(column: Column) -> bool:
    return column.holds_switch or (not column.unit and set(column.numbers) == {0.0, 1.0})


def _rank_stream(stream: str, rig: Rig, column: Column) -> int | None:
    words, pumps = set(column.words), rig.pumps.reagents()
    words -= {"tank"} if "pump" in words or FLOW.factor(column.unit) else set()  # it only says whose
    kind = 0 if FLOW.factor(column.unit) else 1 if VOLUME.factor(column.unit) else _NO_UNIT
    kind = _SWITCH if _is_switch(column) else kind
    unknown = kind == _NO_UNIT
    if words & _NOT_A_STREAM or column.holds_stamps or (unknown and column.unit not in ("", "%", "rpm", "g", "kg")):
        return None
    if "ph" in words:  # growers call their reagents pH up and pH down
        return kind if not unknown and {"base": "up", "acid": "down"}.get(stream) in words else None
    reagent = "".join(words_of(pumps[stream].reagent)) if stream in pumps else None
    named = {name for name, known in _STREAM_WORDS.items() if words & known}
    if stream == "feed":  # "acid feed" is a reagent, unless the rig has no such pump
        return kind if "feed" in named and not named & set(pumps) and kind < _SWITCH else None
    if stream in named or (reagent and reagent in "".join(column.words)):
        return kind
    alone = list(pumps) == [stream] and not named and not unknown
    return kind + 2 if alone and words & _ANY_REAGENT else None


def _ph_table(tables: Sequence[DataTable], given: str | None) -> DataTable:
    having = [table for table in tables if table.best(rank_ph)]
    if given is not None:
        return next((table for table in [*having, *tables] if table.find("--ph", given)), tables[0])
    if len(having) > 1:
        raise InputError(f"{having[0].path} and {having[1].path} both hold pH; a second file is only for the doses")
    return (having or tables)[0]


def _constant_flow(given: str) -> float | None:
    try:
        return flow if (flow := FLOW.parse(given)) >= 0.0 else None
    except InputError:
        return None


def _check_unit(table: DataTable, stream: str, choice: Choice, rig: Rig) -> None:
    """A unit is never guessed. What a switch or a percentage is worth can be offered, from the rig."""
    column, pump = choice.column, rig.pumps.reagents().get(stream)
    if not (column.numbers or column.holds_switch):
        raise table.error(f"{column} has no numbers, so it cannot be the {stream}")
    if (choice.factor(FLOW) or choice.factor(VOLUME)) and (choice.counts or not column.holds_switch):
        return
    flag, name = f"--{stream}", table.flag_for(column)
    if pump and (_is_switch(column) or column.unit == "%"):
        full, share = ("on", 1.0) if _is_switch(column) else ("100 %", 0.01)
        worth = f"{name}:{share * pump.max_flow / ML_PER_MIN:.6g}mL/min"
        raise table.needs(f"{column} needs a unit of flow or volume; if {full} is the pump's max_flow", flag, worth)
    raise table.error(
        f"{choice} needs a unit of flow or volume: say {flag} {name}:UNIT, with its unit or what one count is worth"
    )


def _find_stream(
    tables: Sequence[DataTable], stream: str, given: str | None, rig: Rig, ph: Choice, taken: list[Column]
) -> tuple[DataTable, Choice] | None:
    """The table with the pH is the last of `tables`."""
    if given is not None:
        table = next((each for each in tables if each.find(f"--{stream}", given)), tables[0])
        return table, table.named(f"--{stream}", given)
    for table in tables:
        rank = partial(_rank_stream, stream, rig)
        free = [each for each in table.columns if each not in taken and each.holds_values and rank(each) is not None]
        if table is tables[-1]:
            free = beside(ph.column, ph_peers(table, ph, rank_time), free)
        if choice := table.one_of(f"--{stream}", table.best(rank, free)):
            return table, choice
    return None


def _no_doses(table: DataTable, rig: Rig) -> InputError:
    pumps = list(rig.pumps.reagents())
    flag = f"--{pumps[0]}"
    return table.lacks(
        f"{' or '.join(pumps)} flow or volume",
        f"name it with {flag} COLUMN:UNIT, state a constant flow as {flag} FLOW, or add a file of doses to the command",
    )


def _ticks(table: DataTable, column: Column) -> bool:
    """Whether it could say when rows were written, as a pump's running time cannot."""
    if rank_time(column) is None or column.holds_stamps or sum(each.name == column.name for each in table.columns) > 1:
        return rank_time(column) is not None
    steps = np.sign(np.diff(column.numbers))
    return not _NOT_A_CLOCK & set(column.words) and (rank_time(column) == 0 or abs(float(np.mean(steps))) > 0.8)


def _clock_of(table: DataTable, column: Column, used: list[Column], time: Choice | None) -> Clock:
    """Each column follows the time column that is beside it, if there are several with other columns between."""
    every = [each for each in table.columns if rank_time(each) is not None and each not in used]
    clocks = [
        each for each in table.columns if each not in used and (_ticks(table, each) or (time and each is time.column))
    ]
    own = beside(column, used, clocks)
    if len(own) == len(clocks):
        return choose_clock(table, time, every)
    places = {each.index for each in own}
    nearest = min(places, key=lambda place: abs(place - column.index))  # those apart from it belong to other columns
    own = [each for each in own if places.issuperset(range(*sorted((each.index, nearest))))]
    if time and time.column not in own:  # it lends its unit to a column that has none
        time = Choice(own[0], time.unit) if len(own) == 1 and rank_time(own[0]) == 4 else None
    return choose_clock(table, time, own)


def _time_flag(table: DataTable, given: str | None, first: bool) -> Choice | None:
    """It is for the file with the pH, and for another only if that does not tell its own time."""
    if given is None or (not first and any(rank_time(each) not in (None, 4) for each in table.columns)):
        return None
    return table.named("--time", given)


def _sources(found: Mapping[str, tuple[DataTable, Choice]], time: str | None) -> list[Source]:
    """Columns of one table that follow one clock are read together. Each entity of a long table has its own rows."""
    (first, ph), sources = found["ph"], dict[object, Source]()
    for role, (table, choice) in found.items():
        used = [each.column for owner, each in found.values() if owner is table]
        used += ph_peers(table, ph, rank_time) if table is first else []
        clock = _clock_of(table, choice.column, used, _time_flag(table, time, table is first))
        entity = role if choice.column.key is not None else None
        sources.setdefault((table, clock, entity), Source(table, clock, {})).chosen[role] = choice
    return list(sources.values())


def choose_columns(
    tables: Sequence[DataTable], rig: Rig, given: Mapping[str, str | None], electrode: Electrode | None = None
) -> LogColumns:
    for table in tables:
        if given.get("time") is None and not table.best(rank_time):
            raise no_time(table)
    first, pumps, result = _ph_table(tables, given.get("ph")), rig.pumps.reagents(), LogColumns()
    ph = choose_ph(first, given.get("ph"), electrode, rank_time)
    found, tables = {"ph": (first, ph)}, [*(each for each in tables if each is not first), first]
    for stream in sorted(STREAMS, key=lambda stream: given.get(stream) is None):  # flags have the first pick
        flag, taken = given.get(stream), [choice.column for _, choice in found.values()]
        if stream != "feed" and stream not in pumps:
            if flag is not None:
                raise first.error(f"--{stream}: the rig has no [pumps.{stream}]; add that, or name it with --feed")
        elif flag is not None and (flow := _constant_flow(flag)) is not None:
            result.constant[stream] = flow
        elif place := _find_stream(tables, stream, flag, rig, ph, taken):
            _check_unit(place[0], stream, place[1], rig)
            found[stream] = place
    if not (found.keys() | result.constant.keys()) & pumps.keys():
        raise _no_doses(tables[0], rig)
    result.sources += _sources(found, given.get("time"))
    if unused := [table for table in tables if all(source.table is not table for source in result.sources)]:
        raise _no_doses(unused[0], rig)
    result.notes += _left_aside(first, rig, result)
    return result


def _left_aside(table: DataTable, rig: Rig, columns: LogColumns) -> list[str]:
    chosen = {role: choice.column for source in columns.sources for role, choice in source.chosen.items()}
    pumps, notes = rig.pumps.reagents(), []
    for stream in ("base", "acid"):
        if stream in pumps and stream not in chosen and stream not in columns.constant:
            notes.append(f"no column of {stream} flow: that pump is taken to be off")
        spare = [each for each in table.columns if _rank_stream(stream, rig, each) in (0, 1) and any(each.numbers)]
        if stream not in pumps and spare and spare[0] not in chosen.values():
            notes.append(f"{spare[0]} is not used, as the rig has no {stream} pump; --feed can name it as the feed")
    return notes
