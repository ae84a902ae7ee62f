"""Sung, Lee, Choi and Lee, "Adaptive Control for pH Systems": any feed taken as one fictitious weak acid.

The parameters of Eq. 18 are Ka Ca0 and Ka. Far above the pKa it is met by making both zero, which sends the
gain up without limit; so by default it is `divided` by Ka, and they are Ca0 and 1 / Ka. A rig with an acid pump
has a fictitious strong base in its feed as well, so that the weak acid can stand for a load of either sign.
"""

import math

from phloop.kernels.blend import Blend, advance_blend, feed_share
from phloop.kernels.chemistry import LN10
from phloop.kernels.excitation import Excitation, is_due, uniform
from phloop.kernels.identify import LOAD, Identifier, identify, keep_within, regress
from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now, clip
from phloop.kernels.record import Record
from phloop.kernels.steering import Steering, steer, worth
from phloop.kernels.watch import USUAL_RATE, Watch, observe

SHAPE = 1  # in the estimate, after the load: Ka over `unit`, or its inverse
LEAST_SHAPE = 1e-6


class WeakAcid(Record):
    known: Known
    blend: Blend
    watch: Watch
    steering: Steering
    identifier: Identifier
    dither: Excitation  # in mol/s
    dither_ph: float  # alpha
    most_dither: float  # delta max
    unit: float  # [H+] at the rig file's setpoint
    feed_base: float
    total: float  # Ca of Eq. 8, on the estimate
    divided: bool
    usual_shape: float
    curve_load: float  # as published, the last estimate that had both parts above zero
    curve_shape: float
    expected_ph: float


@kernel
def fictitious_acid(law: WeakAcid) -> tuple[float, float]:
    """Ca0, and the weakness: `unit` over Ka."""
    if not law.divided:
        return law.curve_load / law.curve_shape, 1.0 / law.curve_shape
    return max(law.identifier.rls.estimate[LOAD], 0.0), law.identifier.rls.estimate[SHAPE]


@kernel
def _accept(law: WeakAcid) -> None:
    """Eq. 28 means nothing for an acid with less than no strength or amount."""
    estimate = law.identifier.rls.estimate
    if estimate[LOAD] > 0.0 and estimate[SHAPE] > 0.0:
        law.curve_load, law.curve_shape = estimate[LOAD], estimate[SHAPE]


@kernel
def titrate(law: WeakAcid, ph: float) -> tuple[float, float]:
    """Eq. 28 times Cb0: the mol/L of strong base that were dosed into a tank at `ph`. Also its slope."""
    weakness, share, h = fictitious_acid(law)[1], feed_share(law.blend.seen), math.exp(-LN10 * ph)
    oh, ionised = law.known.chemistry.kw / h, 1.0 / (1.0 + weakness * h / law.unit)
    anion = law.total * ionised
    return anion - share * law.feed_base + oh - h, LN10 * (anion * (1.0 - ionised) + h + oh)


@kernel
def _dosed(law: WeakAcid) -> float:
    """Cb of Eq. 9."""
    return worth(law.steering, law.blend.seen.of_base, law.blend.seen.of_acid)


@kernel
def _regress(law: WeakAcid, ph: float) -> None:
    """Eqs. 15 and 18."""
    identifier, share, h = law.identifier, feed_share(law.blend.seen), math.exp(-LN10 * ph)
    anion = _dosed(law) + share * law.feed_base + h - law.known.chemistry.kw / h
    weighted = anion * h / law.unit
    identifier.basis[LOAD], identifier.basis[SHAPE] = share, -weighted if law.divided else -anion
    regress(identifier, law.watch, law.blend.seen.kept, anion if law.divided else weighted)


@kernel
def _identify(law: WeakAcid, ph: float) -> None:
    rls, h, usual = law.identifier.rls, math.exp(-LN10 * ph) / law.unit, law.usual_shape
    identify(law.identifier, law.watch, (1.0 + rls.estimate[SHAPE] * h) * titrate(law, ph)[1], 0.0)
    if not law.divided:
        _accept(law)
        law.total = fictitious_acid(law)[0] * feed_share(law.blend.seen)
        return
    # Two parameters misfit a far part of the curve, so Ka may only move slowly.
    keep_within(rls, SHAPE, max(0.3 * usual, LEAST_SHAPE), min(3.0 * usual, 1.0 / LEAST_SHAPE))
    law.usual_shape += USUAL_RATE * law.watch.pace * (rls.estimate[SHAPE] - usual)


@kernel
def _forecast(law: WeakAcid, dosed_before: float) -> float:
    kept = law.blend.seen.kept
    held, capacity = titrate(law, law.expected_ph)
    change = _dosed(law) - kept * dosed_before - (1.0 - kept) * held
    return clip(law.expected_ph + clip(change / capacity, -0.5, 0.5), 0.0, 14.0)


@kernel
def _steady_base(law: WeakAcid, ph: float, strength: float) -> float:
    """Eq. 28 times Cb0, with the feed's share that belongs to `ph` and not the present one."""
    h = math.exp(-LN10 * ph)
    water = law.known.chemistry.kw / h - h
    demand = (titrate(law, ph)[0] - water) / feed_share(law.blend.seen)
    return (demand + water) / max(1.0 + demand / strength, 0.1)


@kernel
def _dosing_rate(law: WeakAcid, start: float, end: float, strength: float) -> float:
    """Eqs. 20 and 24, or 21 and 25: the mol/s that take Cb from `start` to `end` while a value is held."""
    rate, per_flow = 0.0, law.dither.hold * law.known.period / law.known.volume
    for _ in range(4):  # the dose's own flow is a small part of the washout
        through = law.blend.flow + max(rate / strength, 0.0)
        rate = through * (start + (start - end) / math.expm1(-through * per_flow))
    return rate


@kernel
def dither_size(law: WeakAcid, ph: float, dose: float) -> float:
    """Eq. 19: how much more it takes, in mol/s, to raise pH by alpha a second time than the first."""
    strength = law.steering.acid_strength if dose < 0.0 else law.steering.base_strength
    start, once = _steady_base(law, ph, strength), _steady_base(law, ph + law.dither_ph, strength)
    twice = _steady_base(law, ph + 2.0 * law.dither_ph, strength)
    more = _dosing_rate(law, once, twice, strength) - _dosing_rate(law, start, once, strength)
    return min(abs(more), law.most_dither)


@kernel
def _start(law: WeakAcid, ph: float) -> None:
    """Take the tank to hold the reagent that the first estimate needs for the first reading."""
    _accept(law)
    law.total = fictitious_acid(law)[0]
    held, seen = titrate(law, ph)[0], law.blend.seen
    if held > 0.0:
        seen.of_base = held / (held + law.steering.base_strength)
    else:
        seen.of_acid = held / (held + law.steering.acid_strength)
    law.total *= feed_share(seen)


@kernel
def _lacking(law: WeakAcid, now: Now) -> float:
    """The PI's error. By default it is taken from the acid that is in the tank by now, and not from the feed's."""
    if law.divided:
        return titrate(law, now.setpoint)[0] - titrate(law, now.ph)[0]
    strength = law.steering.base_strength
    return _steady_base(law, now.setpoint, strength) - _steady_base(law, now.ph, strength)


@kernel
def step(law: WeakAcid, now: Now) -> float:
    known, dosed_before, lacking = law.known, _dosed(law), math.nan
    advance_blend(law.blend, known, now)
    if math.isnan(now.ph) and math.isnan(law.expected_ph):
        return 0.0
    if math.isnan(law.expected_ph):
        _start(law, now.ph)
    fed = feed_share(law.blend.seen) * max(fictitious_acid(law)[0], 0.5 * law.total)
    law.total += (1.0 - law.blend.seen.kept) * (fed - law.total)
    law.expected_ph = _forecast(law, dosed_before) if math.isnan(now.ph) else now.ph
    _regress(law, law.expected_ph)
    if not math.isnan(now.ph):
        observe(law.watch, now.ph)
        _identify(law, now.ph)
        if is_due(law.dither):
            law.dither.value = dither_size(law, now.ph, now.delivered) * uniform(law.dither)
        lacking = _lacking(law, now)
    return steer(law.steering, law.watch, known, now, lacking, law.dither.value)
