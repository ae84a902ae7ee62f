"""Acid-base equilibrium of ideal solutions.

A liquid is a vector of totals in mol/L that mix linearly (reaction invariants): the net charge of the
strong ions, their ionic strength, and then one total for each weak acid-base system of a `Chemistry`.
"""

import math
from typing import Annotated

from phloop.kernels.jit import kernel
from phloop.kernels.record import Array, Integers, Record

STRONG, SALT, FIRST_WEAK = 0, 1, 2
MAX_TOTALS = 18
MAX_PROTONS = 6
LN10 = math.log(10.0)
LOWEST_PH, HIGHEST_PH = -3.0, 18.0
MAX_ITERATIONS = 100


class Chemistry(Record):
    kw: float
    count: int  # totals in use, the two strong ones included
    charge: Annotated[Array, MAX_TOTALS]  # when fully protonated
    protons: Annotated[Integers, MAX_TOTALS]
    ka: Annotated[Array, MAX_TOTALS, MAX_PROTONS]


@kernel
def water_pkw(celsius: float) -> float:
    """An empirical fit for 0 to 60 C, shifted by 0.005 to give the customary 14.000 at 25 C."""
    kelvin = celsius + 273.15
    return 14.0 + 4470.99 * (1.0 / kelvin - 1.0 / 298.15) + 0.01706 * (kelvin - 298.15)


@kernel
def mean_charge(chemistry: Chemistry, i: int, per_h: float) -> tuple[float, float]:
    """Mean and variance of the charge of weak system `i` over its forms, where `per_h` is 1/[H+]."""
    form, total, first, second, lost = 1.0, 1.0, 0.0, 0.0, 0.0
    for proton in range(chemistry.protons[i]):
        lost += 1.0
        form *= chemistry.ka[i, proton] * per_h
        total += form
        first += lost * form
        second += lost * lost * form
    share = 1.0 / total
    mean = first * share
    return chemistry.charge[i] - mean, second * share - mean * mean


@kernel
def imbalance(chemistry: Chemistry, liquid: Array, ph: float) -> tuple[float, float]:
    """The strong base that `liquid` holds beyond what `ph` needs, and its buffer capacity in mol/L per pH.

    The first is the charge balance, zero at the liquid's own pH. Negated, it is the inverse titration curve.
    """
    per_h = math.exp(LN10 * ph)
    h, oh = 1.0 / per_h, chemistry.kw * per_h
    excess, capacity = liquid[STRONG], h + oh
    for i in range(FIRST_WEAK, chemistry.count):
        if liquid[i] != 0.0:
            charge, variance = mean_charge(chemistry, i, per_h)
            excess += liquid[i] * charge
            capacity += liquid[i] * variance
    return excess + (h - oh), LN10 * capacity


@kernel
def solve_ph(chemistry: Chemistry, liquid: Array, guess: float) -> float:
    """The liquid's pH by Newton's method from any `guess`, bisecting when a step is wild or slow."""
    low, high = LOWEST_PH, HIGHEST_PH
    ph = guess if low < guess < high else 7.0
    last_step = earlier_step = high - low
    for _ in range(MAX_ITERATIONS):
        excess, capacity = imbalance(chemistry, liquid, ph)
        step = excess / capacity
        if abs(step) < 2e-6:  # convergence is quadratic, so this step leaves under 1e-10
            return ph + step
        if excess > 0.0:
            low = ph
        else:
            high = ph
        if not (low < ph + step < high and abs(step) < 0.5 * earlier_step):
            step = 0.5 * (low + high) - ph
        earlier_step, last_step = last_step, abs(step)
        ph += step
    return ph


@kernel
def titrant_share(chemistry: Chemistry, sample: Array, titrant: Array, side: float, ph: float) -> float:
    """The titrant's share by volume of the mixture that has this pH: the reduced state X of Wright and Kravaris.

    `side` is 1 for a base and -1 for an acid. The share is 1 at a pH that the titrant cannot reach, and
    carries on smoothly below zero for a pH on the far side of the sample.
    """
    lacking = -side * imbalance(chemistry, sample, ph)[0]
    offered = side * imbalance(chemistry, titrant, ph)[0]
    if offered <= 0.0:
        return 1.0
    return lacking / (offered + max(lacking, 0.0))


@kernel
def solve_mixtures(chemistry: Chemistry, compounds: Array, amounts: Array, liquid: Array, ph: Array) -> None:
    """The pH for each column of `amounts`, whose rows are the mol/L of `compounds`. `liquid` is scratch."""
    guess = 7.0
    for point in range(ph.shape[0]):
        for i in range(chemistry.count):
            total = 0.0
            for row in range(amounts.shape[0]):
                total += amounts[row, point] * compounds[row, i]
            liquid[i] = total
        ph[point] = guess = solve_ph(chemistry, liquid, guess)
