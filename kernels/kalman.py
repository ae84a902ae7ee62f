"""The one Kalman filter, for four states and a single measurement. Equations are those of Yoo, Lee and Yang."""

from typing import Annotated

from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Record

STATES = 4


class Kalman(Record):
    state: Annotated[Array, STATES]
    covariance: Annotated[Array, STATES, STATES]
    transition: Annotated[Array, STATES, STATES]  # F
    drive: Annotated[Array, STATES]  # D
    drift: Annotated[Array, STATES]  # the diagonal of Q
    sensitivity: Annotated[Array, STATES]  # H
    gain: Annotated[Array, STATES]  # K
    vector: Annotated[Array, STATES]  # scratch
    matrix: Annotated[Array, STATES, STATES]  # scratch


@kernel
def kalman_predict(kalman: Kalman) -> None:
    """The time update of Eq. 13, before Q."""
    transition, covariance, product = kalman.transition, kalman.covariance, kalman.matrix
    for i in range(STATES):
        total = kalman.drive[i]
        for j in range(STATES):
            total += transition[i, j] * kalman.state[j]
            entry = 0.0
            for k in range(STATES):
                entry += transition[i, k] * covariance[k, j]
            product[i, j] = entry
        kalman.vector[i] = total
    for i in range(STATES):
        kalman.state[i] = kalman.vector[i]
        for j in range(i + 1):
            entry = 0.0
            for k in range(STATES):
                entry += product[i, k] * transition[j, k]
            covariance[i, j] = covariance[j, i] = entry


@kernel
def kalman_drift(kalman: Kalman) -> None:
    """Add Q. It is apart so that a law may size Q by how far its prediction missed."""
    for i in range(STATES):
        kalman.covariance[i, i] += kalman.drift[i]


@kernel
def kalman_update(kalman: Kalman, innovation: float, variance: float) -> None:
    """The measurement update of Eq. 13, with the covariance in the Joseph form of Eq. 14."""
    covariance, sensitivity, gain, spread = kalman.covariance, kalman.sensitivity, kalman.gain, kalman.vector
    total = variance
    for i in range(STATES):
        entry = 0.0
        for j in range(STATES):
            entry += covariance[i, j] * sensitivity[j]
        spread[i] = entry
        total += entry * sensitivity[i]
    weight, left = 1.0 / total, kalman.matrix  # (I - K H) P
    for i in range(STATES):
        gain[i] = weight * spread[i]
        kalman.state[i] += gain[i] * innovation
    for i in range(STATES):
        seen = 0.0
        for j in range(STATES):
            left[i, j] = covariance[i, j] - gain[i] * spread[j]
            seen += left[i, j] * sensitivity[j]
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = left[i, j] + (gain[i] * variance - seen) * gain[j]
