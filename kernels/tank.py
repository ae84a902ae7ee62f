"""A simulated stirred tank with its streams and its probe."""

import math
from typing import Annotated

from phloop.kernels.activity import solve_davies
from phloop.kernels.chemistry import LN10, MAX_TOTALS, Chemistry, solve_ph
from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

MAX_SUBSTEP = 0.5
MAX_SUBSTEPS = 40
LEAST_LEVEL = 1e-4
CO2_UNDER_AIR = 1.4e-5  # mol/L: 420 ppm, at 0.034 mol/L for each atmosphere


class Drain(Record):
    """Outflow in L/s is coefficient (level + head)^exponent, with lengths in metres."""

    area: float  # zero for a tank that overflows at constant volume
    coefficient: float
    head: float
    exponent: float


class Tank(Record):
    chemistry: Chemistry
    apparent: Chemistry  # scratch for activities
    activities: bool
    drain: Drain
    mixing_lag: float  # the probe sits in a corner that trails the bulk by this much
    probe_lag: float
    carbonate: int  # its place among the totals
    escape_time: float  # in which free CO2 nears its balance with air; zero for a closed tank
    volume: float
    bulk: Annotated[Array, MAX_TOTALS]
    corner: Annotated[Array, MAX_TOTALS]
    made: Annotated[Array, MAX_TOTALS]  # mol/s that arise inside the tank
    entering: Annotated[Array, MAX_TOTALS]  # scratch: mol/s from all sources
    ph: float
    corner_ph: float
    probe_ph: float


@kernel
def equilibrium(tank: Tank, liquid: Array, guess: float) -> float:
    if tank.activities:
        return solve_davies(tank.chemistry, tank.apparent, liquid, guess)
    return solve_ph(tank.chemistry, liquid, guess)


@kernel
def _filled(drain: Drain, volume: float, at_volume: float, inflow: float, seconds: float) -> float:
    litres_per_metre = 1e3 * drain.area
    outflow = drain.coefficient * (at_volume / litres_per_metre + drain.head) ** drain.exponent
    return max(volume + seconds * (inflow - outflow), LEAST_LEVEL * litres_per_metre)


@kernel
def _mix(tank: Tank, inflow: float, seconds: float) -> None:
    """Exact at constant volume; the midpoint rule where the level moves."""
    volume = tank.volume
    if tank.drain.area > 0.0:
        volume = _filled(tank.drain, tank.volume, tank.volume, inflow, 0.5 * seconds)
        tank.volume = _filled(tank.drain, tank.volume, volume, inflow, seconds)
    weight = -math.expm1(-inflow * seconds / volume) / inflow if inflow > 0.0 else seconds / volume
    for i in range(tank.chemistry.count):
        tank.bulk[i] += weight * (tank.entering[i] - inflow * tank.bulk[i])


@kernel
def _breathe(tank: Tank, liquid: Array, ph: float, seconds: float) -> None:
    """Only the uncharged form crosses the surface, so the charge balance is left as it is."""
    ka, per_h = tank.chemistry.ka[tank.carbonate], math.exp(LN10 * ph)
    free = liquid[tank.carbonate] / (1.0 + ka[0] * per_h * (1.0 + ka[1] * per_h))
    liquid[tank.carbonate] += math.expm1(-seconds / tank.escape_time) * (free - CO2_UNDER_AIR)


@kernel
def _lagged(state: float, before: float, after: float, lag: float, seconds: float) -> float:
    """A first-order lag, exact for an input that moves in a straight line from `before` to `after`."""
    if lag <= 0.0:
        return after
    settled = -math.expm1(-seconds / lag)
    return state + settled * (before - state) + (1.0 - settled * lag / seconds) * (after - before)


@kernel
def advance(tank: Tank, flows: Array, liquids: Array, seconds: float) -> tuple[float, float]:
    """Run for `seconds` with stream j bringing flows[j] of liquids[j]; return the true pH and the probe's."""
    count, inflow = tank.chemistry.count, 0.0
    for i in range(count):
        tank.entering[i] = tank.made[i]
    for j in range(flows.shape[0]):
        inflow += flows[j]
        for i in range(count):
            tank.entering[i] += flows[j] * liquids[j, i]
    substeps = min(math.ceil(seconds / MAX_SUBSTEP), MAX_SUBSTEPS)
    for _ in range(substeps):
        substep, before = seconds / substeps, tank.corner_ph
        _mix(tank, inflow, substep)
        if tank.escape_time > 0.0:
            _breathe(tank, tank.bulk, tank.ph, substep)
        tank.ph = equilibrium(tank, tank.bulk, tank.ph)
        if tank.mixing_lag > 0.0:
            blend = -math.expm1(-substep / tank.mixing_lag)
            for i in range(count):
                tank.corner[i] += blend * (tank.bulk[i] - tank.corner[i])
            if tank.escape_time > 0.0:
                _breathe(tank, tank.corner, tank.corner_ph, substep)
            tank.corner_ph = equilibrium(tank, tank.corner, tank.corner_ph)
        else:
            tank.corner_ph = tank.ph
            for i in range(count):  # for when the stirrer stops
                tank.corner[i] = tank.bulk[i]
        tank.probe_ph = _lagged(tank.probe_ph, before, tank.corner_ph, tank.probe_lag, substep)
    return tank.ph, tank.probe_ph
