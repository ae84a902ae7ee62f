"""Srihawan and Panjapornpon, "Input-output Linearizing Control of Strong Acid-base Neutralization Process
with Fluctuation in Feed pH": the feed pump holds the level, and the reagent the pH.
"""

import math
from typing import Annotated

from phloop.kernels.blend import Blend, advance_blend
from phloop.kernels.bounded import Problem, ions_residual, level_residual, solve_bounded, solve_flows
from phloop.kernels.chemistry import MAX_TOTALS, STRONG, imbalance, solve_ph
from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now, clip
from phloop.kernels.record import Array, Record

LEAST_LEVEL = 0.01  # metres
SPARE_LEVEL = 0.1  # the share above its setpoint that the level may be given up for the sake of pH
DISTURBANCE_SHARE = 0.1  # the bound on d, as a share of what the feed needs
INLET_STEP = 0.03  # pH; smaller moves of the inlet's reading are averaged as noise
INLET_READINGS = 2000.0


class Output(Record):
    """The level in metres, or the net ions in mol/L."""

    response: float  # beta
    value: float  # y; the model's where a reading is missed, and NaN before the first
    estimate: float  # y~
    offset: float  # e of Eq. 13
    aim: float  # v
    unreached: float  # the rate that Eq. 7 asks of the estimator, less what its bounded inputs give


class PhLevel(Record):
    known: Known
    blend: Blend
    level_setpoint: float
    litres_per_metre: float
    drain: float  # k, in L/s for each root of a metre
    density: float  # of the reagent, over the tank's
    most_feed: float
    root_weight: float  # of w2 / w1
    following: float  # the share of its gap that Eq. 13 closes in a period
    published: bool
    quick: float  # with no inlet probe, the time constant with which an upset is estimated and undone; else zero
    course: float  # the net ions that Eq. 7 would give with no upset
    level: Output
    ions: Output
    inlet_ph: float
    inlet_readings: float
    inlet_ions: float
    fed_flow: float  # as the probe sees them
    fed_ions: float  # mol/s
    base_ions: float  # Eq. 4
    acid_ions: float
    tank: Annotated[Array, MAX_TOTALS]  # scratch: the feed's weak totals
    steering: bool  # the last step had both readings
    feed_flow: float
    disturbance: float
    expected_ph: float


@kernel
def net_ions(known: Known, ph: float) -> float:
    """Eta of Eq. 2, with the charge of any weak systems in the rig file's feed."""
    return imbalance(known.chemistry, known.feed, ph)[0] - known.feed[STRONG]


@kernel
def _read_inlet(law: PhLevel, ph: float) -> None:
    """Near neutral, noise on the inlet is worth more than the whole error, so it must not reach the dose."""
    if not 0.0 <= ph <= 14.0:
        return
    steady = abs(ph - law.inlet_ph) < INLET_STEP and not law.published
    law.inlet_readings = min(law.inlet_readings + 1.0, INLET_READINGS) if steady else 1.0
    law.inlet_ph += (ph - law.inlet_ph) / law.inlet_readings
    law.inlet_ions = net_ions(law.known, law.inlet_ph)


@kernel
def _side(law: PhLevel, level: float, ions: float) -> float:
    """1 where Eq. 7 calls for base, and -1 for acid."""
    if law.known.acid_max == 0.0 or law.known.base_max == 0.0:
        return 1.0 if law.known.acid_max == 0.0 else -1.0
    problem = pose(law, level, ions, 1.0)
    feed = clip(problem.level_target / problem.level_by_feed, 0.0, problem.most_feed)
    return 1.0 if ions_residual(problem, feed, 0.0, 0.0) > 0.0 else -1.0


@kernel
def pose(law: PhLevel, level: float, ions: float, side: float) -> Problem:
    """Eq. 5 put into the residuals of Problem 8."""
    level = max(level, LEAST_LEVEL)
    by_flow = law.level.response / law.litres_per_metre
    by_ions = law.root_weight * law.ions.response / (law.litres_per_metre * level)
    level_target = law.level.aim - level + by_flow * law.drain * math.sqrt(level)
    dosed = law.density * (law.blend.base_flow + law.blend.acid_flow)
    room = math.inf if law.published else (level_target + SPARE_LEVEL * law.level_setpoint) / by_flow - dosed
    return Problem(
        by_flow,
        by_flow * law.density,
        level_target,
        by_ions * (law.inlet_ions - ions),
        by_ions,
        by_ions * ((law.base_ions if side > 0.0 else law.acid_ions) - law.density * ions),
        law.root_weight * (law.ions.aim - ions),
        clip(room, 0.0, law.most_feed),
        law.known.base_max if side > 0.0 else law.known.acid_max,
        DISTURBANCE_SHARE * abs(law.inlet_ions - ions),
    )


@kernel
def _advance(law: PhLevel, output: Output, rate: float) -> None:
    """Eq. 10. `rate` is the model's for the flows really given; by default their shortfall does not wind it up."""
    period = law.known.period
    if law.steering:
        unmet = (output.aim - output.value) / output.response - rate
        short = unmet if abs(unmet) > abs(output.unreached) and not law.published else output.unreached
        output.estimate += period * ((output.aim - output.estimate) / output.response - short)
    else:
        output.estimate += period * rate
    output.value += period * rate


@kernel
def _advance_model(law: PhLevel, now: Now) -> None:
    """Eq. 5."""
    blend, period, ions, level = law.blend, law.known.period, law.ions.value, max(law.level.value, LEAST_LEVEL)
    dosed = law.density * (blend.base_flow + blend.acid_flow)
    rise = (now.flow + dosed - law.drain * math.sqrt(level)) / law.litres_per_metre
    follow = period / (period + law.known.probe_lag)  # the probe sees the feed as late as it sees the doses
    law.fed_flow += follow * (now.flow - law.fed_flow)
    law.fed_ions += follow * (now.flow * law.inlet_ions - law.fed_ions)
    entering = law.fed_ions + blend.base_flow * law.base_ions + blend.acid_flow * law.acid_ions
    volume = max(law.litres_per_metre * level, period * (law.fed_flow + dosed))
    _advance(law, law.level, rise)
    _advance(law, law.ions, (entering - (law.fed_flow + dosed) * ions) / volume)


@kernel
def _measure(output: Output, value: float, setpoint: float, following: float) -> None:
    """Eq. 13, as first-order error dynamics: e follows y~ - y. The estimator closes the integrating loop."""
    if math.isnan(output.value):
        output.estimate = value + output.offset
    output.value = value
    output.offset += following * (output.estimate - value - output.offset)
    output.aim = setpoint + output.offset


@kernel
def _measure_upset(law: PhLevel, value: float, setpoint: float, steered: bool) -> None:
    """In place of Eq. 13, which learns an upset and undoes it no faster than it follows a setpoint.

    Whatever rate the model did not foresee is taken for d. The way back to the undisturbed course is short, too.
    """
    ions, period = law.ions, law.known.period
    if steered:
        ions.offset += ((ions.value - value) * ions.response - ions.offset * period) / law.quick
        law.course += (setpoint - law.course) * period / ions.response
    else:
        law.course = value
    law.course = clip(law.course, min(value, setpoint), max(value, setpoint))  # ground that is won is not given back
    ions.value, ions.estimate = value, value + ions.offset
    ions.aim = setpoint + ions.offset + (ions.response / law.quick - 1.0) * (law.course - value)


@kernel
def step(law: PhLevel, now: Now) -> float:
    known, level, ions = law.known, law.level, law.ions
    advance_blend(law.blend, known, now)
    if not math.isnan(level.value):
        _advance_model(law, now)
    _read_inlet(law, now.inlet_ph)
    steered = law.steering
    law.steering = not math.isnan(now.ph) and math.isfinite(now.level)
    if not law.steering:  # without a level the feed could overflow the tank
        law.feed_flow = 0.0
        if not math.isnan(level.value):
            law.tank[STRONG] = -ions.value
            law.expected_ph = solve_ph(known.chemistry, law.tank, law.expected_ph)
        return 0.0
    law.expected_ph = now.ph
    _measure(level, now.level, law.level_setpoint, law.following)
    value, setpoint = net_ions(known, now.ph), net_ions(known, now.setpoint)
    if law.quick > 0.0:
        _measure_upset(law, value, setpoint, steered)
    else:
        _measure(ions, value, setpoint, law.following)
    side = _side(law, level.value, ions.value)
    best = solve_bounded(pose(law, level.value, ions.value, side))  # Eq. 9
    law.feed_flow, law.disturbance = best.feed, best.disturbance
    problem = pose(law, level.estimate, ions.estimate, _side(law, level.estimate, ions.estimate))
    inputs = solve_flows(problem, best.disturbance)  # Eq. 12
    level.unreached = -level_residual(problem, inputs.feed, inputs.dose) / level.response
    ions.unreached = -ions_residual(problem, inputs.feed, inputs.dose, best.disturbance)
    ions.unreached /= law.root_weight * ions.response
    return side * best.dose
