"""Which column holds the pH, or the voltage that it is to be made from."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from phloop.inputs.errors import InputError, listed
from phloop.inputs.tables.column import Column
from phloop.inputs.tables.table import Choice, DataTable, Electrode, Rank
from phloop.inputs.units import FLOW, TIME, VOLTAGE, VOLUME

LOWEST, HIGHEST = -2.0, 16.0
MOST_MILLIVOLTS = 2000.0
NEAR_THE_END = 1.0  # pH; a reading that truly gets to an end of the scale passes this close
# Words that mark a column as made from pH, or as a wish for it, rather than a reading.
_NOT_A_READING = {"d", "delta", "dv", "diff", "derivative", "slope", "error", "set", "setpoint", "sp", "target", "temp"}
_NOT_A_READING |= {"temperature", "mv", "volt", "volts", "voltage", "soll", "sollwert", "offset", "alarm", "pump"}
_NOT_A_READING |= {"time", "timestamp"}
_CALIBRATION = "give the probe's calibration as --slope, in mV for each pH, and --offset, the mV at pH 7"
_IDEAL = " (only an ideal probe at 25 C has --slope -59.16 --offset 0)"


def rank_ph(column: Column) -> int | None:
    measures_else = any(each.factor(column.unit) for each in (VOLTAGE, FLOW, VOLUME))
    words = set(column.words) - ({"d"} if column.words[-1:] == ["d"] else set())  # pH D comes after pH C
    if measures_else or column.unit in ("%", "c", "°c") or _NOT_A_READING & words or not column.numbers:
        return None
    if "ph" in column.words:
        copy = set(re.findall(r"\.(\d+)$", column.name))  # as pandas and R number a repeated name
        return 0 if column.bare_words - copy <= {"ph", "value", "wert", "measured", "reading", "pv"} else 1
    return 2 if column.unit == "ph" else None


def _in_range(column: Column) -> bool:
    return 2 * sum(LOWEST <= number <= HIGHEST for number in column.numbers) >= len(column.numbers)


def _unexplained(table: DataTable, other: Rank) -> list[Column]:
    """Columns of changing numbers, of which neither the name nor a unit says what they are."""

    def explained(column: Column) -> bool:
        if column.kind == "row" and column.name:  # a sample may be called anything, such as "Acid, day 2"
            return column.index == 0 or bool(VOLTAGE.factor(column.unit))
        if column.words == ["t"] and not column.lettered:  # time or temperature
            return True
        return bool(column.unit or (_NOT_A_READING - {"d"}) & set(column.words)) or other(column) is not None

    changing = [each for each in table.columns if len(set(each.numbers)) > 2 and not each.counts_up]
    return [each for each in changing if not explained(each)]


def _check_is_reading(table: DataTable, choice: Choice, unit: str) -> None:
    """Seconds make a smooth curve too. Only a stated unit, or the name pH, outweighs the look of a counter."""
    column = choice.column
    if choice.factor(VOLTAGE) or choice.unit.lower() == "ph" or "ph" in column.words:
        return
    # A titration may be run in even steps of pH, though not in whole ones.
    plausible = unit == "pH" and column.numbers[0] != 0.0 and not all(map(float.is_integer, column.numbers))
    if not plausible and (column.counts_up or (choice.factor(TIME) and column.kind == "column")):
        raise table.error(
            f"{column} counts up as a time or a volume does, so it is no reading; name another with --ph, "
            f"or write ({unit}) in its header if it is one"
        )


def without_placeholders(ph: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """Loggers write exactly 0 or 14 where they have no reading. That is NaN here, unless the pH came near it."""
    ends = (ph == 0.0) | (ph == 14.0)
    ordinary, suspects = np.flatnonzero(~ends & ~np.isnan(ph)), np.flatnonzero(ends)
    if not len(ordinary):
        return ph
    around = np.clip(np.searchsorted(ordinary, suspects) - np.array([[1], [0]]), 0, len(ordinary) - 1)
    missed = suspects[np.abs(ph[ordinary[around]] - ph[suspects]).min(axis=0) > NEAR_THE_END]
    if len(missed):
        notes.append(f"a pH of exactly 0 or 14 among ordinary readings counts as missed: {len(missed):,} of them")
        ph = ph.copy()
        ph[missed] = np.nan
    return ph


def _voltages(table: DataTable, other: Rank) -> list[Column]:
    stated = [each for each in table.columns if VOLTAGE.factor(each.unit) and each.numbers]
    return stated or [
        each
        for each in _unexplained(table, other)
        if not _in_range(each) and max(map(abs, each.numbers)) < MOST_MILLIVOLTS
    ]


def several_series(table: DataTable, columns: list[Column], doubt: str = "") -> InputError:
    layout = "each row is a sample" if columns[0].kind == "row" else "side by side"
    return table.needs(
        f"several series, {layout}: {listed([str(each) for each in columns])}; {doubt}pick one with --ph, as in",
        "--ph",
        table.flag_for(columns[0]),
    )


def _no_ph(table: DataTable, other: Rank) -> InputError:
    likely, volts = [each for each in _unexplained(table, other) if _in_range(each)], _voltages(table, other)
    if volts and volts[0].unit:
        ideal = _IDEAL if volts[0].unit == "mv" else ""  # volts come from an amplifier
        return table.error(f"no column of pH: {volts[0]} is a voltage; {_CALIBRATION}{ideal}")
    headed = any(each.name for each in table.columns)
    if headed and len(likely) > 1:
        return several_series(table, likely, "if they are pH, ")
    if headed and likely:
        return table.needs(f"no column is called pH; if {likely[0]} is the pH", "--ph", table.flag_for(likely[0]))
    if volts and not likely:
        names = listed([str(each) for each in volts], 3)
        return table.error(f"no column of pH: the values of {names} look like millivolts; {_CALIBRATION}{_IDEAL}")
    return table.lacks("pH", "name it with --ph COLUMN")


def _voltage(table: DataTable, given: str | None, electrode: Electrode, other: Rank) -> Choice:
    volts = _voltages(table, other)
    if given is None and len(volts) > 1:
        raise several_series(table, volts)
    choice = table.named("--ph", given) if given is not None else table.one_of("--ph", volts or table.best(rank_ph))
    if choice is None:
        raise table.lacks("voltage for --slope and --offset", "name it with --ph COLUMN")
    _check_is_reading(table, choice, "mV")
    if not choice.factor(VOLTAGE) and _in_range(choice.column):
        flag = f"--ph {table.flag_for(choice.column)}"
        raise table.error(f"{choice} may be pH already, so leave out --slope and --offset; else say {flag}:V or :mV")
    return replace(choice, unit=choice.unit if choice.factor(VOLTAGE) else "mV", electrode=electrode)


def choose_ph(table: DataTable, given: str | None, electrode: Electrode | None, other: Rank) -> Choice:
    """`other` ranks the columns that may hold something else that is sought."""
    if electrode:
        return _voltage(table, given, electrode, other)
    if given is not None:
        choice = table.named("--ph", given)
    elif len(best := table.best(rank_ph)) == 1:
        choice = Choice(best[0], best[0].unit)
    else:
        raise several_series(table, best) if best else _no_ph(table, other)
    if choice.column.holds_stamps or not choice.column.numbers:
        raise table.error(f"{choice.column} has no numbers that could be pH; name another with --ph")
    if choice.factor(VOLTAGE) or VOLTAGE.factor(choice.column.unit) or not _in_range(choice.column):
        numbers = choice.column.numbers
        raise table.error(
            f"{choice.column} is not pH: it runs from {min(numbers):g} to {max(numbers):g}. Name another with --ph; "
            f"or, if these are millivolts, {_CALIBRATION}"
        )
    _check_is_reading(table, choice, "pH")
    return choice


def ph_peers(table: DataTable, ph: Choice, other: Rank) -> list[Column]:
    """The columns like it, each of which may be a series of its own."""
    if ph.electrode:
        return _voltages(table, other)
    if rank_ph(ph.column) is None:
        return [each for each in _unexplained(table, other) if _in_range(each)]
    return [each for each in table.columns if rank_ph(each) is not None]
