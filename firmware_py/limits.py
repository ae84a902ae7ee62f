"""The rig file's `[limits]` table, and the defaults that follow from the rest of the rig."""

import math
from typing import TYPE_CHECKING, NamedTuple

from pydantic import Field

from phloop.inputs.toml import BadKey, Number, Ph, Table
from phloop.inputs.units import Duration

if TYPE_CHECKING:
    from phloop.firmware_py.rig import Rig

LEASE_PERIODS = 2.0  # a dose that is not renewed ends after this many periods
LONGEST_HOLD = 7 * 86400.0
PH_MIN, PH_MAX = 3.0, 11.0
MARGIN = 1.0  # pH from the setpoint's band to a default alarm, and at least as much to a default hard limit


class Limits(Table):
    settle_time: Duration | None = Field(default=None, ge=0.0)
    response_time: Duration | None = Field(default=None, gt=0.0)
    frozen_time: Duration | None = Field(default=None, gt=0.0)
    probe_timeout: Duration | None = Field(default=None, gt=0.0)
    manual_time: Duration = Field(default=600.0, gt=0.0, le=86400.0)
    ph_min: Ph | None = None
    ph_max: Ph | None = None
    alarm_low: Ph | None = None
    alarm_high: Ph | None = None
    alarm_delay: Duration = Field(default=300.0, ge=0.0)
    max_jump: Number | None = Field(default=None, gt=0.0)
    probe_spread: Number = Field(default=0.3, gt=0.0)

    def check(self, setpoint: float) -> None:
        for key in ("ph_min", "alarm_low", "ph_max", "alarm_high"):
            value, lower = getattr(self, key), key in ("ph_min", "alarm_low")
            if value is not None and (value >= setpoint if lower else value <= setpoint):
                raise BadKey(f"limits.{key}", f"must be {'below' if lower else 'above'} the setpoint, {setpoint:g}")


class Bounds(NamedTuple):
    """The limits whose defaults depend on the rig."""

    settle_time: float
    response_time: float
    frozen_time: float
    probe_timeout: float
    ph_min: float
    ph_max: float


def bounds_of(rig: "Rig") -> Bounds:
    tank, control = rig.tank, rig.control
    lag = tank.dead_time + rig.probe.lag + control.period
    residence = tank.volume / tank.flow if tank.flow else 0.0
    response = rig.limits.response_time or max(900.0, 20.0 * lag, min(2.0 * residence, 7200.0))
    defaults = Bounds(
        settle_time=max(30.0, 2.0 * lag),
        response_time=response,
        frozen_time=response,
        probe_timeout=math.inf,
        ph_min=max(min(PH_MIN, control.setpoint - control.band - MARGIN), 0.0),
        ph_max=min(max(PH_MAX, control.setpoint + control.band + MARGIN), 14.0),
    )
    return defaults._replace(**{key: value for key, value in rig.limits if key in Bounds._fields and value is not None})
