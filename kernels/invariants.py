"""The extended Kalman filter of Yoo, Lee and Yang, "Experimental Simultaneous State and Parameter
Identification of a pH Neutralization Process".

Wa is the charge invariant and Wb the buffer's total. Stream 1 is the feed, 2 the buffer, 3 the titrant and
4 the tank. The buffer is carbonate in the paper, and here any fixed mix of weak systems.
"""

import math
from typing import Annotated, NamedTuple

from phloop.kernels.chemistry import FIRST_WEAK, LN10, MAX_TOTALS, STRONG, Chemistry, mean_charge, solve_ph
from phloop.kernels.jit import kernel
from phloop.kernels.kalman import Kalman, kalman_drift, kalman_predict, kalman_update
from phloop.kernels.law import clip
from phloop.kernels.record import Array, Record

WA4, WB4, WA1, WB2 = 0, 1, 2, 3
TRUSTED_INNOVATION = 0.1  # pH over which the tangent of Eq. 10 holds


class Flows(NamedTuple):
    """Over one period, each in tank volumes."""

    feed: float  # q1
    buffer: float  # q2
    total: float  # all that enters
    charge: float  # u Wa3
    carried: float  # q1 Wb1 + u Wb3


class Invariants(Record):
    chemistry: Chemistry
    buffer: Annotated[Array, MAX_TOTALS]  # the weak totals in one mol/L of Wb
    buffer_charge: float  # Wa2 = -buffer_charge Wb2: 1 for sodium bicarbonate
    kalman: Kalman
    tank: Annotated[Array, MAX_TOTALS]  # scratch
    ph: float  # of the estimated tank
    published: bool  # linearise at the prediction, however far it is from the reading


@kernel
def output(model: Invariants, ph: float) -> tuple[float, float, float]:
    """c(x, y) of Eq. 7, and its derivatives by Wb4 and by pH. That by Wa4 is 1."""
    per_h = math.exp(LN10 * ph)
    h, oh, by_wb, spread = 1.0 / per_h, model.chemistry.kw * per_h, 0.0, 0.0
    for i in range(FIRST_WEAK, model.chemistry.count):
        charge, variance = mean_charge(model.chemistry, i, per_h)
        by_wb -= model.buffer[i] * charge
        spread += model.buffer[i] * variance
    wa, wb = model.kalman.state[WA4], model.kalman.state[WB4]
    return wa + oh - h + wb * by_wb, by_wb, LN10 * (h + oh + max(wb, 0.0) * spread)


@kernel
def estimated_ph(model: Invariants) -> float:
    model.tank[STRONG] = -model.kalman.state[WA4]
    for i in range(FIRST_WEAK, model.chemistry.count):
        model.tank[i] = model.buffer[i] * max(model.kalman.state[WB4], 0.0)
    model.ph = solve_ph(model.chemistry, model.tank, model.ph)
    return model.ph


@kernel
def predict(model: Invariants, flows: Flows) -> None:
    """Eq. 9, with the term that the printed B lacks: Wa2 moves with Wb2."""
    kalman = model.kalman
    kalman.transition[WA4, WA4] = kalman.transition[WB4, WB4] = 1.0 - flows.total
    kalman.transition[WA1, WA1] = kalman.transition[WB2, WB2] = 1.0
    kalman.transition[WA4, WA1] = flows.feed
    kalman.transition[WA4, WB2] = -model.buffer_charge * flows.buffer
    kalman.transition[WB4, WB2] = flows.buffer
    kalman.drive[WA4], kalman.drive[WB4] = flows.charge, flows.carried
    kalman_predict(kalman)


@kernel
def correct(model: Invariants, ph: float, variance: float) -> None:
    """Eqs. 10, 13 and 14. By default, a prediction far from the reading is linearised next to the reading."""
    point = estimated_ph(model)
    if not model.published:
        point = clip(point, ph - TRUSTED_INNOVATION, ph + TRUSTED_INNOVATION)
    balance, by_wb, by_ph = output(model, point)
    kalman = model.kalman
    kalman.sensitivity[WA4], kalman.sensitivity[WB4] = -1.0 / by_ph, -by_wb / by_ph
    kalman_update(kalman, ph - point + balance / by_ph, variance)


@kernel
def ekf_step(model: Invariants, flows: Flows, ph: float, variance: float) -> None:
    """Eq. 13 for a fixed Q and R."""
    predict(model, flows)
    kalman_drift(model.kalman)
    correct(model, ph, variance)
