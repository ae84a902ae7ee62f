"""The limits whose defaults follow from the rest of the rig."""

import math
from typing import NamedTuple

from phloop.firmware_py.rig import Rig

LEASE_PERIODS = 2.0  # a dose that is not renewed ends after this many periods
LONGEST_HOLD = 7 * 86400.0
PH_MIN, PH_MAX = 3.0, 11.0
MARGIN = 1.0  # pH from the setpoint's band to a default alarm, and at least as much to a default hard limit


class Bounds(NamedTuple):
    settle_time: float
    response_time: float
    frozen_time: float
    probe_timeout: float
    ph_min: float
    ph_max: float


def bounds_of(rig: Rig) -> Bounds:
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
