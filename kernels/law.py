"""What every control law is given.

A law is a Record with a `known` field and a kernel `step(law, now) -> dose`. A dose is a reagent flow in
L/s, positive for base and negative for acid. Given a reading of NaN, a law only advances its model.
A law with a model keeps its idea of the present reading in a field `expected_ph`.
"""

import math
from typing import Annotated, NamedTuple

from phloop.kernels.chemistry import MAX_TOTALS, Chemistry, imbalance
from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

PIPE_SLOTS = 4096


class Now(NamedTuple):
    """One tick's signals, all floats; NaN stands for not measured."""

    ph: float
    setpoint: float
    delivered: float  # the mean dose that really left the pumps in the period just ended
    flow: float  # of the feed in that period: measured or pumped, else the rig file's figure
    inlet_ph: float = math.nan
    level: float = math.nan


class Known(Record):
    """The rig file's rough figures."""

    period: float
    volume: float
    flow: float
    dead_time: float
    probe_lag: float
    base_max: float  # zero where there is no such pump
    acid_max: float
    chemistry: Chemistry
    base_reagent: Annotated[Array, MAX_TOTALS]
    acid_reagent: Annotated[Array, MAX_TOTALS]
    feed: Annotated[Array, MAX_TOTALS]  # pure water where the rig file gives none


class Pipe(Record):
    """The latest values of a signal, for dead times of up to PIPE_SLOTS - 1 periods."""

    newest: int
    slots: Annotated[Array, PIPE_SLOTS]


@kernel
def push(pipe: Pipe, value: float) -> None:
    pipe.newest = (pipe.newest + 1) & (PIPE_SLOTS - 1)
    pipe.slots[pipe.newest] = value


@kernel
def pushed(pipe: Pipe, ago: int) -> float:
    return pipe.slots[(pipe.newest - ago) & (PIPE_SLOTS - 1)]


@kernel
def delayed(pipe: Pipe, periods: float) -> float:
    """The value pushed a fractional number of periods ago."""
    whole = int(periods)
    return pushed(pipe, whole) + (periods - whole) * (pushed(pipe, whole + 1) - pushed(pipe, whole))


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def within_pumps(known: Known, dose: float) -> float:
    return clip(dose, -known.acid_max, known.base_max)


@kernel
def total_lag(known: Known) -> float:
    """All that lies between a dose and its reading, half a period of sampling included."""
    return known.dead_time + known.probe_lag + 0.5 * known.period


@kernel
def strength(known: Known, dose: float, ph: float) -> float:
    """The mol/L of strong base or acid that the reagent of this `dose` is worth at `ph`; always positive."""
    if (dose > 0.0 and known.base_max > 0.0) or known.acid_max == 0.0:
        return max(imbalance(known.chemistry, known.base_reagent, ph)[0], 1e-9)
    return max(-imbalance(known.chemistry, known.acid_reagent, ph)[0], 1e-9)
