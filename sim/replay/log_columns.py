"""Which columns of a log hold its time, pH and flows."""

import math
import re
from collections.abc import Mapping

from phloop.firmware_py.rig import Rig
from phloop.inputs.cells import DATE, DAY, split_number, to_number
from phloop.inputs.header import Column, words_of
from phloop.inputs.table import Choice, DataTable
from phloop.inputs.units import FLOW, TIME, VOLUME

STREAMS = ("base", "acid", "feed")
_FLAGS = "--time 1:s --base 2:mL/min --ph 3"
_TIME_WORDS = {
    "t",
    "time",
    "elapsed",
    "elapsedtime",
    "runtime",
    "timestamp",
    "datetime",
    "date",
    "age",
    "epoch",
    "unix",
}
_TIME_WORDS |= {"zeit", "temps", "tiempo", "tempo", "millis", "fraction", "uptime"}
# A trailing t is how fermenter controllers name a totaliser.
_STREAM_WORDS = {
    "base": {"base", "baset", "alkali", "caustic", "lye", "lauge", "naoh", "koh", "ammonia", "lime", "qb", "fb"},
    "acid": {"acid", "acidt", "säure", "saeure", "hcl", "qa", "fa"},
    "feed": {"feed", "influent", "inlet", "inflow", "zulauf"},
}
_ANY_REAGENT = {"pump", "dose", "dosed", "dosing", "reagent", "titrant"}
_NOT_A_STREAM = {"limit", "max", "tank", "level", "remaining", "left", "conc", "concentration", "temp", "temperature"}


def _first_number(column: Column) -> float:
    number = split_number(column.sample[0]) if column.sample else None
    return to_number(number[0], "," if "," in number[0] else ".") if number else math.nan


def seconds_in(choice: Choice) -> float | None:
    """The seconds in one count of a numeric time column, if its unit, name or size tells."""
    words, first = set(choice.column.words), _first_number(choice.column)
    if choice.unit:
        return choice.factor(TIME)
    if "millis" in words or 1e12 < first < 4e12:  # Unix time, from 2001 on
        return 1e-3
    if 1e9 < first < 4e9:
        return 1.0
    return (
        DAY if words & {"date", "datetime", "timestamp"} and 3e4 < first < 8e4 else None
    )  # a spreadsheet's serial date


def _rank_time(column: Column) -> int | None:
    """A count of seconds is better than a clock, which is often rounded and may be reset."""
    named = column.bare_words <= _TIME_WORDS | {
        column.unit,
        "in",
        "since",
        "start",
        "midnight",
        "on",
        "process",
        "run",
        "rel",
    }
    if column.holds_stamps:
        return 1 if any(":" in cell for cell in column.sample[:20]) else 3
    if len(set(column.sample)) < 2:
        return None
    if seconds_in(Choice(column, column.unit)) and (named or _TIME_WORDS & set(column.words)) and column.name:
        return 0 if named else 2
    return 4 if _TIME_WORDS & set(column.words) - {"t"} or column.words == ["t"] else None


def _rank_stream(stream: str, rig: Rig, column: Column) -> int | None:
    words, pumps = set(column.words), rig.pumps.reagents()
    kind = 0 if FLOW.factor(column.unit) else 1 if VOLUME.factor(column.unit) else 8
    if words & _NOT_A_STREAM or column.holds_stamps or (kind == 8 and column.unit not in ("", "%", "rpm", "g", "kg")):
        return None
    if "ph" in words:  # growers call their reagents pH up and pH down
        return kind if kind < 8 and {"base": "up", "acid": "down"}.get(stream) in words else None
    reagent = "".join(words_of(pumps[stream].reagent)) if stream in pumps else None
    named = {name for name, known in _STREAM_WORDS.items() if words & known}
    if stream == "feed":  # "acid feed" is a reagent, unless the rig has no such pump
        return kind if "feed" in named and not named & set(pumps) and kind < 8 else None
    if stream in named or (reagent and reagent in "".join(column.words)):
        return kind
    alone = list(pumps) == [stream] and not named and kind < 8
    return kind + 2 if alone and words & _ANY_REAGENT else None


def _date_beside(table: DataTable, clock: Column) -> Choice | None:
    """The column of dates that goes with a column of bare clock times."""
    dates = [each for each in table.columns if each.holds_stamps and not any(":" in cell for cell in each.sample)]
    bare = clock.holds_stamps and clock not in dates and not re.search(DATE, clock.sample[0], re.I)
    return Choice(dates[0], "") if bare and len(dates) == 1 else None


def choose_columns(table: DataTable, rig: Rig, given: Mapping[str, str | None]) -> tuple[dict[str, Choice], list[str]]:
    """By role: time, perhaps date, ph, and some of STREAMS. Also notes on what was left aside."""
    ph = table.choose_ph(given.get("ph"), _FLAGS)
    time = table.choose("--time", given.get("time"), _rank_time)
    if time is None:
        raise table.lacks("time", _FLAGS)
    if not time.column.holds_stamps and seconds_in(time) is None:
        raise table.error(f"{time} needs a unit of time, as in --time {time.column.index + 1}:s (or :min, :h, :day)")
    found = {"time": time, "date": _date_beside(table, time.column), "ph": ph}
    pumps, notes = rig.pumps.reagents(), []
    for stream in sorted(STREAMS, key=lambda stream: given.get(stream) is None):  # flags have the first pick
        taken = [choice.column for choice in found.values() if choice]

        def rank(column: Column, stream: str = stream, taken: list[Column] = taken) -> int | None:
            return None if column in taken else _rank_stream(stream, rig, column)

        if stream == "feed" or stream in pumps:
            found[stream] = table.choose(f"--{stream}", given.get(stream), rank)
        elif given.get(stream) is not None:
            raise table.error(f"--{stream}: the rig has no [pumps.{stream}]; add that, or name the stream with --feed")
    chosen = {role: choice for role, choice in found.items() if choice}
    for stream in STREAMS:
        choice = chosen.get(stream)
        if choice and (choice.column.holds_stamps or not (choice.factor(FLOW) or choice.factor(VOLUME))):
            flag = f"--{stream} {choice.column.index + 1}"
            raise table.error(
                f"{choice} needs a unit of flow or volume, as in {flag}:mL/min, or {flag}:0.8mL/min for each count"
            )
    if not chosen.keys() & pumps.keys():
        flag = f"--{next(iter(pumps))} COLUMN"
        raise table.lacks(
            f"{' or '.join(pumps)} flow or volume", f"{flag}:mL/min, or {flag}:0.8mL/min for each rpm or %"
        )
    used = [choice.column for choice in chosen.values()]
    for stream in ("base", "acid"):
        if stream in pumps and stream not in chosen:
            notes.append(f"no column of {stream} flow: that pump is taken to be off")
        spare = [each for each in table.columns if each not in used and _rank_stream(stream, rig, each) in (0, 1)]
        if stream not in pumps and spare and any(cell.strip(" 0.,") for cell in spare[0].sample):
            notes.append(f"{spare[0]} is not used, as the rig has no {stream} pump; --feed can name it as the feed")
    return chosen, notes
