"""The limits whose defaults follow from the rest of the rig."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from phloop.firmware_py.rig import Rig
from phloop.inputs.units import DAY

LEASE_PERIODS = 2.0  # a dose that is not renewed ends after this many periods
LONGEST_HOLD = 7 * DAY
LONGEST_SETTLING = 600.0  # the water at the probe has been changed by then, however slowly the tank mixes
PH_MIN, PH_MAX = 3.0, 11.0
NOTICEABLE = 0.5e-3  # mol/L of reagent, which moves tap water by some tenths of a pH
LEAST_RUN_ON, MIXED = 60.0, 5.0  # seconds; dead times, in which the liquid goes round about once
MARGIN = 1.0  # pH from the setpoint's band to a default alarm, and at least as much to a default hard limit


class Bounds(NamedTuple):
    delay: float  # from a dose to its first effect on the reading
    settle_time: float
    restart_time: float  # in its place, when doses from before the start may still be on their way
    response_times: Mapping[str, float]  # by reagent pump
    frozen_time: float
    probe_timeout: float
    ph_min: float
    ph_max: float


def litres_for_molar(rig: Rig, name: str) -> float:
    """Of this pump's reagent, to add 1 mol/L to the tank."""
    pump = rig.pumps.reagents()[name]
    return rig.tank.volume / rig.catalogue.molarity(pump.reagent, pump.concentration)


def mixer_run_on(rig: Rig) -> float:
    """Seconds after each dose."""
    mixer = rig.outputs.mixer
    return max(LEAST_RUN_ON, MIXED * rig.tank.dead_time) if not mixer or mixer.run_on is None else mixer.run_on


def bounds_of(rig: Rig) -> Bounds:
    tank, control = rig.tank, rig.control
    lag = tank.dead_time + rig.probe.lag + control.period
    residence = tank.volume / tank.flow if tank.flow else 0.0
    for_tank = max(900.0, 20.0 * lag, min(2.0 * residence, 7200.0))
    response_times = {
        name: rig.limits.response_time or max(for_tank, NOTICEABLE * litres_for_molar(rig, name) / pump.max_flow)
        for name, pump in rig.pumps.reagents().items()
    }
    defaults = Bounds(
        delay=lag,
        settle_time=min(max(30.0, lag + rig.probe.lag), LONGEST_SETTLING),
        restart_time=max(30.0, 2.0 * lag) if rig.limits.settle_time is None else rig.limits.settle_time,
        response_times=response_times,
        frozen_time=max(response_times.values()),
        probe_timeout=math.inf,
        ph_min=max(min(PH_MIN, min(rig.setpoints) - control.band - MARGIN), 0.0),
        ph_max=min(max(PH_MAX, max(rig.setpoints) + control.band + MARGIN), 14.0),
    )
    return defaults._replace(**{key: value for key, value in rig.limits if key in Bounds._fields and value is not None})
