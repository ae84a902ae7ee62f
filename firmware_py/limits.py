"""The rig file's `[limits]` table."""

from pydantic import Field

from phloop.inputs.toml import Table
from phloop.inputs.units import Duration


class Limits(Table):
    settle_time: Duration | None = Field(default=None, ge=0.0)
    response_time: Duration | None = Field(default=None, gt=0.0)
