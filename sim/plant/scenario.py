"""A scenario is a rig file with a `[plant]` table: what is really there, and what happens to it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from phloop.firmware_py.rig import Rig, load_rig
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.toml import BadKey, Number, Ph, Table, in_file, under, validate
from phloop.inputs.units import Amount, AmountRate, Area, Duration, Flow, Length, Temperature, Volume

BUILT_IN = Path(__file__).parents[1] / "scenarios"


class Stream(Table):
    flow: Flow | None = Field(default=None, ge=0.0)
    contains: dict[str, Any] | None = None


class Drain(Table):
    """Outflow is `flow` at `level`, and grows as (level + head)^exponent."""

    area: Area = Field(gt=0.0)
    level: Length = Field(gt=0.0)
    flow: Flow = Field(ge=0.0)
    head: Length = Field(default=0.0, ge=0.0)
    exponent: Number = Field(default=0.5, gt=0.0, le=2.0)


class Event(Stream):
    at: Duration = Field(ge=0.0)
    over: Duration = Field(default=0.0, ge=0.0)  # a ramp rather than a step
    every: Duration | None = Field(default=None, ge=1.0)
    stream: str = "feed"
    makes: dict[str, AmountRate] | None = None
    add: dict[str, Amount] | None = None
    setpoint: Ph | None = None
    probe_lag: Duration | None = Field(default=None, ge=0.0)
    # Mishaps
    probe: Literal["sound", "dry", "cracked"] | None = None
    probe_offset: Number | None = Field(default=None, ge=-14.0, le=14.0)
    probe_step: Number | None = Field(default=None, ge=0.0, le=1.0)
    stirrer: Literal["running", "stopped"] | None = None
    tube: Literal["full", "air"] | None = None
    siphon: Flow | None = Field(default=None, ge=0.0)
    fill: dict[str, Any] | None = None
    restart: Literal[True] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_fields_set - {"at", "over", "every", "stream"}:
            raise BadKey("", "changes nothing: give flow, contains, makes, add, setpoint, or a mishap")
        if self.over and (self.probe or self.stirrer or self.tube or self.fill is not None):
            raise BadKey("over", "a probe, a stirrer, a tube or a fill changes all at once")
        if self.restart and (self.over or self.every):
            raise BadKey("restart", "happens once, and at once")
        if self.every is not None and self.over > self.every:
            raise BadKey("over", "must not be longer than every")
        return self


class PlantSpec(Table):
    """Whatever is left out is as the rig file says."""

    description: str = ""
    duration: Duration = Field(default=1800.0, gt=0.0)
    volume: Volume | None = Field(default=None, gt=0.0, le=1e10)
    dead_time: Duration | None = Field(default=None, ge=0.0)
    probe_lag: Duration | None = Field(default=None, ge=0.0)
    mixing_lag: Duration = Field(default=0.0, ge=0.0)
    co2_escape: Duration | None = Field(default=None, ge=1.0)  # a time constant; None for a closed tank
    ramp_time: Duration | None = Field(default=None, ge=0.0)  # of every pump
    temperature: Temperature | None = Field(default=None, ge=0.0, le=100.0)
    activities: bool = False
    noise: Number = Field(default=0.005, ge=0.0, le=2.0)  # standard deviation, in pH
    drift_per_day: Number = Field(default=0.0, ge=-14.0, le=14.0)
    spikes: Number = Field(default=0.0, ge=0.0, le=1.0)  # share of readings that are up to 2 pH off
    dropouts: Number = Field(default=0.0, ge=0.0, le=1.0)  # share of readings that fail
    pump_gain: Number = Field(default=1.0, ge=0.0, le=100.0)
    pump_steps: int = Field(default=0, ge=0)  # zero for no rounding
    pump_stall: Number = Field(default=0.0, ge=0.0, le=1.0)  # share of max_flow below which a pump gives nothing
    buffer_scale: Number = Field(default=1.0, ge=0.0, le=1000.0)  # on all weak acids and bases but the reagents
    load_scale: Number = Field(default=1.0, ge=0.0, le=1000.0)  # on the reagent needed for the first setpoint
    start: dict[str, Any] | None = None  # in the tank at first; by default the mix of the streams
    start_ph: Ph | None = None  # titrate the start to this pH
    makes: dict[str, AmountRate] = Field(default_factory=dict)
    streams: dict[str, Stream] = Field(default_factory=dict, max_length=100)
    drain: Drain | None = None
    events: list[Event] = Field(default_factory=list, max_length=1000)


@dataclass(frozen=True)
class Scenario:
    name: str
    rig: Rig
    plant: PlantSpec

    @classmethod
    def of(cls, name: str, rig: Rig) -> Self:
        with under("plant"):
            return cls(name, rig, validate(PlantSpec, rig.plant))


def built_in() -> dict[str, Path]:
    paths = sorted(BUILT_IN.rglob("*.toml"), key=lambda path: (path.parent, path.name))
    return {path.relative_to(BUILT_IN).with_suffix("").as_posix(): path for path in paths}


def load_scenario(name_or_path: str | Path) -> Scenario:
    name, names = str(name_or_path), built_in()
    path = names.get(name, Path(name))
    if not path.exists():
        raise InputError(f"no scenario or file {name!r}; {suggest(name, names)}")
    with in_file(name):
        return Scenario.of(name, load_rig(path))
