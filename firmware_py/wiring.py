"""Rig-file tables that describe a device: keys of their own, and those of the driver that they name."""

from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from phloop.drivers.registry import find_driver
from phloop.inputs.errors import suggest
from phloop.inputs.toml import BadKey, Table, under, validate
from phloop.inputs.units import Duration, Flow, Volume

SHORTEST_PULSE = 0.2  # seconds; a motor hardly starts in less


class Device(Table):
    kind: ClassVar[str]
    driver: str | None = None
    wiring: Any = None  # the driver's Settings, made of the keys that are not this table's own

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        own = [key for key in cls.model_fields if key != "wiring"]
        with under("driver"):
            settings = find_driver(cls.kind, str(data["driver"])).Settings if "driver" in data else Table
        for key in data:
            if key not in own and key not in settings.model_fields:
                problem = "unknown key" if "driver" in data else "unknown key, at least without a driver"
                raise BadKey(key, f"{problem}; {suggest(key, [*own, *settings.model_fields])}")
        wiring = validate(settings, {key: value for key, value in data.items() if key not in own})
        return {key: value for key, value in data.items() if key in own} | {"wiring": wiring}


class Sensor(Device):
    kind = "sensor"


class Probe(Sensor):
    lag: Duration = Field(default=5.0, ge=0.0, le=3600.0)


class Sensors(Table):
    probe2: Sensor | None = None
    probe3: Sensor | None = None
    inlet: Sensor | None = None  # pH of the feed
    level: Sensor | None = None
    flow: Sensor | None = None  # of the feed
    temperature: Sensor | None = None


class Interlock(Device):
    kind = "input"


class Output(Device):
    kind = "output"


class Outputs(Table):
    heartbeat: Output | None = None
    alarm: Output | None = None


class Pump(Device):
    kind = "pump"
    max_flow: Flow = Field(ge=1e-12, le=1e6)
    min_flow: Flow = Field(default=0.0, ge=0.0)  # it stalls below this, so it is pulsed
    min_dose: Volume = Field(default=0.0, ge=0.0)
    daily_limit: Volume | None = Field(default=None, gt=0.0)

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_flow > self.max_flow:
            raise BadKey("min_flow", "must not be above max_flow")
        return self

    def least_dose(self, period: float) -> float:
        """The fewest litres that it can give in one period."""
        return max(self.min_dose, self.min_flow * min(SHORTEST_PULSE, period))


class ReagentPump(Pump):
    reagent: str
    concentration: Any  # N and % depend on the reagent, so the rig reads it


class Pumps(Table):
    base: ReagentPump | None = None
    acid: ReagentPump | None = None
    feed: Pump | None = None

    def fitted(self) -> dict[str, Pump]:
        return {name: pump for name, pump in self if pump is not None}

    def reagents(self) -> dict[str, ReagentPump]:
        return {name: pump for name, pump in self if isinstance(pump, ReagentPump)}
