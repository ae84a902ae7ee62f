"""The nonlinear reduced-order observer of Nejati, Shahrokhi and Mehrabani, Eqs. 18 to 21 and appendix A.

Strong ions all enter the charge balance alike, which makes the full gain singular (Remark 3). So the
titrant's follow their mass balance (case I), and the feed's are one virtual state, their net charge (case II).
The output is y = [H+] (Remark 4), counted in its present estimate so that it is 1.
"""

import math
from typing import Annotated

from phloop.kernels.chemistry import FIRST_WEAK, LN10, STRONG, Chemistry
from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

ORDER = 3  # the virtual state and two weak systems are corrected; any others only follow their balance
LEAST_VOLUME = 1e-9  # of the box that the rows of the gradient span, scaled to unit length


class Observer(Record):
    order: int
    gain: Annotated[Array, ORDER]  # K
    weights: Annotated[Array, ORDER, 3]  # each state's a(y) of Eq. 2, and two derivatives
    gradient: Annotated[Array, ORDER, ORDER]  # Eq. A.10
    correction: Annotated[Array, ORDER]


@kernel
def observed_total(state: int) -> int:
    """Where a state lies in a liquid's totals."""
    return STRONG if state == 0 else FIRST_WEAK + state - 1


@kernel
def _charge_derivatives(chemistry: Chemistry, i: int, per_h: float) -> tuple[float, float, float, float]:
    """a(y) and three derivatives. Those by ln y are the cumulants of the charge over the system's forms."""
    form, total, m1, m2, m3, m4 = 1.0, 1.0, 0.0, 0.0, 0.0, 0.0
    for lost in range(1, chemistry.protons[i] + 1):
        form *= chemistry.ka[i, lost - 1] * per_h
        total += form
        m1, m2, m3, m4 = m1 - lost * form, m2 + lost**2 * form, m3 - lost**3 * form, m4 + lost**4 * form
    m1, m2, m3, m4 = m1 / total, m2 / total, m3 / total, m4 / total
    second = m2 - m1 * m1
    third = m3 - 3.0 * m1 * second - m1**3
    fourth = m4 - 4.0 * m1 * third - 6.0 * m1 * m1 * second - m1**4 - 3.0 * second * second
    return chemistry.charge[i] + m1, second, third - second, fourth - 3.0 * third + 2.0 * second


@kernel
def fill_gradient(observer: Observer, chemistry: Chemistry, tank: Array, feed: Array, rate: float, ph: float) -> None:
    """The gradient of y, L_f y and L_f^2 y, where f = rate (feed - tank) and `ph` is the tank's own.

    Along f, a change dx of the state moves y by -exp(-rate t) a(y) dx / h_y. The rows are that and its derivatives.
    """
    per_h = math.exp(LN10 * ph)
    h, oh = 1.0 / per_h, chemistry.kw * per_h
    h_y, h_yy, h_yyy = h + oh, -2.0 * oh, 6.0 * oh
    a_f, a_y_f, a_yy_f = rate * (feed[STRONG] - tank[STRONG]), 0.0, 0.0
    weights = observer.weights
    weights[0, 0] = 1.0
    for i in range(FIRST_WEAK, chemistry.count):
        a, a_y, a_yy, a_yyy = _charge_derivatives(chemistry, i, per_h)
        f = rate * (feed[i] - tank[i])
        h_y, h_yy, h_yyy = h_y + a_y * tank[i], h_yy + a_yy * tank[i], h_yyy + a_yyy * tank[i]
        a_f, a_y_f, a_yy_f = a_f + a * f, a_y_f + a_y * f, a_yy_f + a_yy * f
        state = i - FIRST_WEAK + 1
        if state < ORDER:
            weights[state, 0], weights[state, 1], weights[state, 2] = a, a_y, a_yy
    y_t = -a_f / h_y  # Eq. A.6
    y_tt = (rate * a_f - h_yy * y_t * y_t - 2.0 * a_y_f * y_t) / h_y
    h_yt = h_yy * y_t + a_y_f
    h_ytt = h_yyy * y_t * y_t + 2.0 * a_yy_f * y_t + h_yy * y_tt - rate * a_y_f
    for state in range(observer.order):
        a, a_y, a_yy = weights[state, 0], weights[state, 1], weights[state, 2]
        first = -a / h_y
        second = (rate * a - a_y * y_t - first * h_yt) / h_y
        bend = 2.0 * rate * a_y * y_t - rate * rate * a - a_yy * y_t * y_t - a_y * y_tt
        observer.gradient[0, state], observer.gradient[1, state] = first, second
        observer.gradient[2, state] = (bend - 2.0 * second * h_yt - first * h_ytt) / h_y


@kernel
def solve_correction(observer: Observer) -> None:
    """The inverse gradient times K, by Cramer's rule. It is zero where the gradient is all but singular."""
    rows, lengths = observer.gradient, 1.0
    for i in range(ORDER):
        for j in range(ORDER):
            if max(i, j) >= observer.order:
                rows[i, j] = 1.0 if i == j else 0.0
        lengths *= rows[i, 0] ** 2 + rows[i, 1] ** 2 + rows[i, 2] ** 2
    determinant = 0.0
    for j in range(ORDER):
        left, right, total = (j + 1) % ORDER, (j + 2) % ORDER, 0.0
        for i in range(ORDER):
            upper, lower = (i + 1) % ORDER, (i + 2) % ORDER
            cofactor = rows[upper, left] * rows[lower, right] - rows[upper, right] * rows[lower, left]
            total += cofactor * observer.gain[i]
            if i == 0:
                determinant += cofactor * rows[0, j]
        observer.correction[j] = total
    scale = 1.0 / determinant if determinant * determinant > LEAST_VOLUME**2 * lengths else 0.0
    for j in range(ORDER):
        observer.correction[j] *= scale
