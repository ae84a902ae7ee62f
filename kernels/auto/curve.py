"""A titration curve that cannot fold back: buffer capacity is water's plus exp(theta), theta linear between knots."""

import math

from phloop.kernels.chemistry import LN10
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip
from phloop.kernels.record import Array

KNOTS = 15
FIRST_KNOT_PH = 2.5
KNOT_SPACING = 0.65
LEAST_SOLUTES, MOST_SOLUTES = 1e-7, 3.0  # mol/L for each pH: less than water's own, and more than will dissolve
STRIDE = 0.25  # pH over which the capacity is taken as constant
MAX_STRIDES = 80
TANGENT = 0.01  # pH over which even one stride is not worth its cost


@kernel
def locate(ph: float) -> tuple[int, float]:
    """The knot below `ph`, and how far that lies towards the next."""
    position = clip((ph - FIRST_KNOT_PH) / KNOT_SPACING, 0.0, KNOTS - 1.0) if ph == ph else 0.0
    knot = min(int(position), KNOTS - 2)
    return knot, position - knot


@kernel
def solutes(theta: Array, ph: float) -> float:
    knot, along = locate(ph)
    return math.exp(theta[knot] + along * (theta[knot + 1] - theta[knot]))


@kernel
def water_capacity(kw: float, ph: float) -> float:
    per_h = math.exp(LN10 * ph)
    return LN10 * (1.0 / per_h + kw * per_h)


@kernel
def capacity(theta: Array, kw: float, ph: float) -> float:
    return solutes(theta, ph) + water_capacity(kw, ph)


@kernel
def base_needed(theta: Array, kw: float, start: float, end: float) -> float:
    """The mol/L of base that lead from one pH to another."""
    strides = min(int(abs(end - start) / STRIDE) + 1, MAX_STRIDES)
    width, total = (end - start) / strides, 0.0
    for i in range(strides):
        total += width * capacity(theta, kw, start + (i + 0.5) * width)
    return total


@kernel
def titrate(theta: Array, kw: float, ph: float, here: float, base: float) -> float:
    """The pH after adding `base` mol/L at `ph`, where the capacity is `here`: along the curve, not its tangent."""
    if abs(base) < TANGENT * here:
        return ph + base / here
    for _ in range(MAX_STRIDES):
        stride = clip(base / here, -STRIDE, STRIDE)
        here = capacity(theta, kw, ph + 0.5 * stride)
        if abs(base) <= STRIDE * here:
            return ph + base / here
        ph += math.copysign(STRIDE, base)
        base -= math.copysign(STRIDE, base) * here
    return ph
