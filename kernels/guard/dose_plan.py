"""From a wanted flow to what this pump can really do: a speed and a volume, planned before anything is approved."""

import math
from typing import Annotated, NamedTuple

from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

MOST_POINTS = 32  # of a pump's curve
VOLUME_STEP = 1e-5  # litres; a pump that measures its own doses takes hundredths of a millilitre
NEARLY = 1.0 - 1e-9  # so that rounding never costs a whole step


class Plan(NamedTuple):
    setting: float  # for the driver: a speed up to 1, or the litres to ask of a pump that measures its own doses
    flow: float  # L/s while it runs
    litres: float  # zero for no dose


class Planner(Record):
    period: float
    lease: float  # periods for which a dose that is not renewed may last
    by_volume: bool
    steps: float  # of speed
    points: int
    speeds: Annotated[Array, MOST_POINTS]  # its curve, rising from (0, 0) to a speed of 1
    flows: Annotated[Array, MOST_POINTS]
    slowest: float  # speed
    gain: float  # litres given for each one asked, by volume
    top_flow: float
    least_dose: float
    largest: float  # litres in a period
    saved_up: float  # litres that were too few to give


class Switching(Record):
    """The least times on and off of a relay. They shape what the law asks for; any stop still acts at once."""

    min_on: float
    min_off: float
    owed: float  # seconds at full flow
    off_at: float  # minus infinity at first
    is_on: bool  # at the end of this period


@kernel
def _along(planner: Planner, value: float, from_speed: bool) -> float:
    """The flow at a speed, or the speed for a flow: straight between the curve's points, and on beyond them."""
    at = 1
    while at < planner.points - 1 and value > (planner.speeds[at] if from_speed else planner.flows[at]):
        at += 1
    speed, flow = planner.speeds[at - 1], planner.flows[at - 1]
    faster, more = planner.speeds[at] - speed, planner.flows[at] - flow
    return flow + (value - speed) * more / faster if from_speed else min(speed + (value - flow) * faster / more, 1.0)


@kernel
def _speed_of_at_least(planner: Planner, flow: float) -> float:
    return max(math.ceil(_along(planner, flow, False) * planner.steps * NEARLY), 1) / planner.steps


@kernel
def _run(planner: Planner, speed: float, litres: float) -> Plan:
    setting = speed = max(speed, planner.slowest)
    if planner.by_volume:
        setting = math.floor(litres / planner.gain / VOLUME_STEP / NEARLY) * VOLUME_STEP
        litres = setting * planner.gain
    return Plan(setting, _along(planner, speed, True), litres if litres >= planner.least_dose * NEARLY else 0.0)


@kernel
def fits_period(planner: Planner) -> bool:
    return _run(planner, 1.0, planner.largest).litres > 0.0


@kernel
def at_flow(planner: Planner, flow: float, litres: float) -> Plan:
    """`litres`, at `flow` or as little faster as the pump can."""
    return _run(planner, _speed_of_at_least(planner, flow), litres)


@kernel
def for_period(planner: Planner, flow: float, most: float) -> Plan:
    """A mean `flow` over the coming period, with at most `most` litres even if no other plan follows."""
    period = planner.period
    owed = min(flow, planner.top_flow) * period + planner.saved_up
    litres = min(owed, planner.largest)
    speed = math.floor(_along(planner, litres / period, False) * planner.steps / NEARLY) / planner.steps
    given = _along(planner, speed, True) * period
    if speed >= planner.slowest and not planner.by_volume and given >= planner.least_dose:
        # Steadily, and for longer than a period, so that it need not stop between ticks.
        plan = _run(planner, speed, min(planner.lease * given, most))
    else:
        plan = at_flow(planner, litres / period, min(litres, most))
        given = plan.litres
    # Flat out it cannot catch up, and must not build a debt.
    planner.saved_up = min(owed - given, max(litres - given, planner.least_dose)) if most >= litres else 0.0
    return plan


@kernel
def switched(switching: Switching, now: float, share: float, period: float) -> float:
    """From the share of full flow that is wanted to the share to give in this period."""
    if not (switching.min_on or switching.min_off):
        return share
    # No more is saved up than the shortest run, so that a long wait is not followed by a long dose.
    switching.owed = min(switching.owed + share * period, max(switching.min_on, period))
    is_early = switching.owed < switching.min_on * NEARLY or now < switching.off_at + switching.min_off
    if is_early and not switching.is_on:
        return 0.0
    seconds = min(switching.owed, period)
    switching.owed -= seconds
    switching.is_on, switching.off_at = seconds >= period * NEARLY, now + seconds
    return seconds / period


@kernel
def switch_off(switching: Switching, now: float) -> None:
    switching.owed, switching.is_on, switching.off_at = 0.0, False, min(switching.off_at, now)
