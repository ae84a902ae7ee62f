"""Rig-file tables that describe a device: keys of their own, and those of the driver that they name."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, InstanceOf, model_validator

from phloop.drivers.base import Wiring
from phloop.drivers.registry import find_driver
from phloop.inputs.errors import suggest
from phloop.inputs.toml import BadKey, Table, under, validate
from phloop.inputs.units import FLOW, LENGTH, Duration, Flow, Volume, parse_ph_limits, parse_temperature

PH_SENSORS = ("probe", "probe2", "probe3", "inlet")
SIGNS = {"base": 1.0, "acid": -1.0}  # the way that each reagent moves the pH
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
            settings = find_driver(cls.kind, str(data["driver"])).Settings if "driver" in data else Wiring
        for key in data:
            if key not in own and key not in settings.model_fields:
                problem = "unknown key" if "driver" in data else "unknown key, at least without a driver"
                raise BadKey(key, f"{problem}; {suggest(key, [*own, *settings.model_fields])}")
        wiring = validate(settings, {key: value for key, value in data.items() if key not in own})
        given = {key: value for key, value in data.items() if key in own}
        return cls._implied(wiring, given) | given | {"wiring": wiring}

    @classmethod
    def _implied(cls, wiring: Wiring, given: dict[str, Any]) -> dict[str, Any]:
        """Defaults for this table's own keys that follow from its driver."""
        return {}


class Sensor(Device):
    kind = "sensor"
    reads_in: str | None = None  # the unit of the driver's number, for all but pH

    def converter(self, name: str) -> Callable[[float], float]:
        """From the driver's number to the units used inside."""
        if name in PH_SENSORS:
            if self.reads_in is not None:
                raise BadKey("reads_in", "a pH has no unit; leave it out")
            return float
        if name == "temperature":
            if self.driver in ("ds18b20", "ezo-rtd-i2c") and self.reads_in is not None:
                model = "a DS18B20" if self.driver == "ds18b20" else "an EZO-RTD"
                raise BadKey("reads_in", f"{model} always gives Celsius; leave it out")
            with under("reads_in"):
                zero, one = (parse_temperature(f"{degrees} {self.reads_in or 'C'}") for degrees in (0, 1))
            return lambda number: zero + number * (one - zero)
        dimension = LENGTH if name == "level" else FLOW
        factor = dimension.factor(self.reads_in or "")
        if factor is None:
            raise BadKey("reads_in", f'must be a unit of {dimension.name}, such as "{dimension.example.split()[1]}"')
        return lambda number: number * factor


class Probe(Sensor):
    lag: Duration = Field(default=5.0, ge=0.0, le=3600.0)
    calibrate_every: Duration | None = Field(default=None, gt=0.0)  # for every pH probe of the rig


class Sensors(Table):
    probe2: Sensor | None = None
    probe3: Sensor | None = None
    inlet: Sensor | None = None  # pH of the feed
    level: Sensor | None = None
    flow: Sensor | None = None  # of the feed
    temperature: Sensor | None = None


class Interlock(Device):
    kind = "input"
    open_for: Duration = Field(default=0.0, ge=0.0, le=600.0)  # before it counts as open


class SensorInterlock(Table):
    """Closed while one of the rig's sensors reads enough. It has no wire of its own."""

    sensor: Literal["level", "flow"]
    at_least: Any  # metres or L/s, once read
    open_for: Duration = Field(default=0.0, ge=0.0, le=600.0)

    @model_validator(mode="before")
    @classmethod
    def _read_least(cls, data: dict[str, Any]) -> dict[str, Any]:
        if "at_least" not in data or data["sensor"] not in ("level", "flow"):
            return data
        with under("at_least"):
            least = (LENGTH if data["sensor"] == "level" else FLOW).parse(data["at_least"])
        return data | {"at_least": least}


def _interlock(table: Any) -> Interlock | SensorInterlock:
    if isinstance(table, dict) and "sensor" in table:
        return validate(SensorInterlock, table)
    return validate(Interlock, table)


AnyInterlock = Annotated[InstanceOf[Interlock] | InstanceOf[SensorInterlock], BeforeValidator(_interlock)]


class Output(Device):
    kind = "output"


class MixerOutput(Output):
    run_on: Duration | None = Field(default=None, ge=0.0, le=86400.0)  # after each dose


class Discharge(Output):
    kind = "discharge"
    range: Annotated[tuple[float, float], BeforeValidator(parse_ph_limits)]
    after: Duration = Field(default=120.0, ge=0.0, le=86400.0)  # for which the pH must have been in it


class Outputs(Table):
    heartbeat: Output | None = None
    alarm: Output | None = None
    mixer: MixerOutput | None = None
    discharge: Discharge | None = None


class Pump(Device):
    kind = "pump"
    max_flow: Flow = Field(ge=1e-12, le=1e6)
    min_flow: Flow = Field(default=0.0, ge=0.0)  # it stalls below this, so it is pulsed
    min_dose: Volume = Field(default=0.0, ge=0.0)
    daily_limit: Volume | None = Field(default=None, gt=0.0)
    min_on: Duration = Field(default=0.0, ge=0.0, le=3600.0)  # for a relay or a valve
    min_off: Duration = Field(default=0.0, ge=0.0, le=3600.0)
    bottle: Volume | None = Field(default=None, gt=0.0)  # what a full one holds
    ramp_time: Duration = Field(default=0.0, ge=0.0, le=86400.0)  # from off to full flow

    @classmethod
    def _implied(cls, wiring: Wiring, given: dict[str, Any]) -> dict[str, Any]:
        one_speed = {"min_flow": given["max_flow"]} if wiring.steps == 1 and "max_flow" in given else {}
        return {"min_dose": wiring.min_dose} | one_speed

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_flow > self.max_flow:
            raise BadKey("min_flow", "must not be above max_flow")
        if (self.min_on or self.min_off) and self.min_flow < self.max_flow:
            key = "min_on" if self.min_on else "min_off"
            raise BadKey(key, "is for a pump with one speed: a relay, or one whose min_flow is its max_flow")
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
