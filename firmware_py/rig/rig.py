"""The rig file's own tables, and the checks that span them."""

import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from phloop.firmware_py.rig.curve import with_curve
from phloop.firmware_py.rig.kinds import KINDS, Kind, kind_name
from phloop.firmware_py.rig.law_names import LAWS
from phloop.firmware_py.rig.limits import Limits
from phloop.firmware_py.rig.modbus_server import ModbusServer
from phloop.firmware_py.rig.mqtt import Mqtt
from phloop.firmware_py.rig.notify import Notify
from phloop.firmware_py.rig.schedule import Entry, check_schedule, find_zone
from phloop.firmware_py.rig.spellings import respelled
from phloop.firmware_py.rig.wiring import AnyInterlock, Interlock, Outputs, Probe, Pumps, Sensors
from phloop.inputs.errors import suggest
from phloop.inputs.species import Catalogue, Liquid, Species
from phloop.inputs.toml import BadKey, Number, Ph, Table, in_file, read_toml, under, validate
from phloop.inputs.units import Duration, Flow, Temperature, Volume, format_duration

MAX_DEAD_PERIODS = 1000


class Tank(Table):
    # Control does not go by it, so it is kept out of the figures that a learned state must match.
    kind: Annotated[str, AfterValidator(kind_name)] | None = Field(default=None, exclude=True)
    volume: Volume = Field(gt=0.0, le=1e10)
    flow: Flow = Field(default=0.0, ge=0.0, le=1e6)
    dead_time: Duration = Field(ge=0.0)
    temperature: Temperature = Field(default=25.0, ge=0.0, le=100.0)


class Control(Table):
    law: str = "auto"
    setpoint: Ph
    period: Duration = Field(default=1.0, ge=0.001, le=3600.0)
    band: Number = Field(default=0.0, ge=0.0, le=3.0)  # pH either side of the setpoint in which `auto` saves reagent
    curve: str | None = None  # a file from `phloop fit`; once read, it has filled `feed` and `species`


class Rig(Table):
    name: str = Field(default="phloop", min_length=1, max_length=80)
    tank: Tank
    probe: Probe = Field(default_factory=Probe)
    control: Control
    pumps: Pumps
    feed: dict[str, Any] | None = None
    species: dict[str, Species] = Field(default_factory=dict)
    laws: dict[str, dict[str, Any]] = Field(default_factory=dict)  # each law checks its own table
    sensors: Sensors = Field(default_factory=Sensors)
    interlocks: dict[str, AnyInterlock] = Field(default_factory=dict)
    outputs: Outputs = Field(default_factory=Outputs)
    limits: Limits = Field(default_factory=Limits)
    schedule: list[Entry] = Field(default_factory=list)
    timezone: str | None = None  # of the schedule and the daily totals; by default the machine's
    mqtt: Mqtt | None = None
    modbus_server: ModbusServer | None = None
    notify: Notify | None = None
    plant: dict[str, Any] = Field(default_factory=dict)  # the simulator checks it

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue(self.species)

    @property
    def kind(self) -> Kind:
        return KINDS[self.tank.kind or ("flow-through" if self.tank.flow else "other")]

    @property
    def setpoints(self) -> list[float]:
        """Every one that the file names."""
        return [self.control.setpoint, *(entry.setpoint for entry in self.schedule if entry.setpoint is not None)]

    @property
    def switches(self) -> dict[str, Interlock]:
        """The interlocks that are devices."""
        return {name: each for name, each in self.interlocks.items() if isinstance(each, Interlock)}

    def reagent(self, side: str) -> Liquid:
        """What the base or acid pump delivers; water if there is no such pump."""
        pump = self.pumps.reagents().get(side)
        if pump is None:
            return Liquid()
        with under(f"pumps.{side}.reagent"):
            self.catalogue.find(pump.reagent)
        with under(f"pumps.{side}.concentration"):
            molarity = self.catalogue.molarity(pump.reagent, pump.concentration)
            if molarity == 0.0:
                raise BadKey("", "must be above 0")
        return self.catalogue.combine({pump.reagent: molarity})

    def doses_co2(self, side: str) -> bool:
        return self.catalogue.find(self.pumps.reagents()[side].reagent).is_co2

    def feed_liquid(self) -> Liquid:
        with under("feed"):
            return self.catalogue.liquid(self.feed or {})

    def with_law(self, law: str) -> Self:
        _check_law("law", law)
        return self.model_copy(update={"control": self.control.model_copy(update={"law": law})})

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        return respelled(data) if isinstance(data, dict) else data

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        period = self.control.period
        _check_law("control.law", self.control.law)
        for name in self.laws:
            _check_law(f"laws.{name}", name)
        if not self.pumps.reagents():
            raise BadKey("pumps", "needs [pumps.base], [pumps.acid] or both")
        for side in self.pumps.reagents():
            self.reagent(side)
        self.feed_liquid()
        for name, interlock in self.interlocks.items():
            if not isinstance(interlock, Interlock) and not getattr(self.sensors, interlock.sensor):
                raise BadKey(f"interlocks.{name}.sensor", f"needs [sensors.{interlock.sensor}]")
        check_schedule(self.schedule)
        find_zone(self.timezone)
        self.limits.check(self.control.setpoint)
        for number, entry in enumerate(self.schedule, 1):
            try:
                self.limits.check(self.control.setpoint if entry.setpoint is None else entry.setpoint)
            except BadKey as error:
                raise BadKey(f"schedule.{number}.setpoint", f"is outside the limits; {error}") from None
        for name, pump in self.pumps.fitted().items():
            if pump.min_dose > pump.max_flow * period:
                needed = format_duration(pump.min_dose / pump.max_flow)
                raise BadKey(f"pumps.{name}.min_dose", f"takes {needed}, longer than control.period; raise that")
        if self.tank.dead_time > MAX_DEAD_PERIODS * period:
            raise BadKey("tank.dead_time", f"is over {MAX_DEAD_PERIODS} times control.period; raise the period")
        return self


def _check_law(key: str, name: str) -> None:
    if name not in LAWS:
        raise BadKey(key, f"unknown law {name!r}; {suggest(name, LAWS)}")


def load_rig(path: str | os.PathLike[str]) -> Rig:
    with in_file(path):
        return validate(Rig, with_curve(read_toml(Path(path)), Path(path).parent))
