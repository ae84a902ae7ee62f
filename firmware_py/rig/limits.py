"""The rig file's `[limits]` table."""

from pydantic import Field

from phloop.inputs.toml import BadKey, Number, Ph, Table
from phloop.inputs.units import Duration, Volume


class Limits(Table):
    settle_time: Duration | None = Field(default=None, ge=0.0)
    response_time: Duration | None = Field(default=None, gt=0.0)
    unanswered_base: Volume | None = Field(default=None, gt=0.0)
    unanswered_acid: Volume | None = Field(default=None, gt=0.0)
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
