"""Sung, Lee, Choi and Lee, "Adaptive Control for pH Systems": any feed taken as one fictitious weak acid.

Eq. 18 is divided by Ka, so that its parameters are Ca0 and 1 / Ka. A rig with an acid pump has a fictitious
strong base in its feed as well, so that the weak acid can stand for a load of either sign.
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
from phloop.kernels.watch import Watch, observe, pace

WEAKNESS = 1  # in the estimate, after Ca0: 1 / Ka, times [H+] at the rig file's setpoint
LEAST_WEAKNESS, MOST_WEAKNESS = 1e-6, 100.0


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
    usual_weakness: float
    expected_ph: float


@kernel
def titrate(law: WeakAcid, ph: float) -> tuple[float, float]:
    """Eq. 28 times Cb0: the mol/L of strong base that were dosed into a tank at `ph`. Also its slope."""
    estimate, share, h = law.identifier.rls.estimate, feed_share(law.blend.seen), math.exp(-LN10 * ph)
    oh, ionised = law.known.chemistry.kw / h, 1.0 / (1.0 + estimate[WEAKNESS] * h / law.unit)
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
    identifier.basis[LOAD], identifier.basis[WEAKNESS] = share, -anion * h / law.unit
    regress(identifier, law.known, law.blend.seen.kept, anion)


@kernel
def _identify(law: WeakAcid, now: Now) -> None:
    rls = law.identifier.rls
    slope = titrate(law, now.ph)[1] * (1.0 + rls.estimate[WEAKNESS] * math.exp(-LN10 * now.ph) / law.unit)
    identify(law.identifier, law.known, law.watch, slope, 0.0)
    usual = law.usual_weakness  # two parameters misfit a far part of the curve, so they may only move slowly
    keep_within(rls, WEAKNESS, max(0.3 * usual, LEAST_WEAKNESS), min(3.0 * usual, MOST_WEAKNESS))
    law.usual_weakness += 0.05 * pace(law.known) * (rls.estimate[WEAKNESS] - usual)


@kernel
def _forecast(law: WeakAcid, dosed_before: float) -> float:
    kept = law.blend.seen.kept
    held, capacity = titrate(law, law.expected_ph)
    change = _dosed(law) - kept * dosed_before - (1.0 - kept) * held
    return clip(law.expected_ph + clip(change / capacity, -0.5, 0.5), 0.0, 14.0)


@kernel
def dither_size(law: WeakAcid, ph: float, dose: float) -> float:
    """Eqs. 19 to 25: how much more it takes, in mol/s, to raise pH by alpha a second time than the first."""
    through = law.blend.flow + abs(dose)
    renewed = -math.expm1(-through * law.dither.hold * law.known.period / law.known.volume)
    start, once = titrate(law, ph)[0], titrate(law, ph + law.dither_ph)[0]
    twice = titrate(law, ph + 2.0 * law.dither_ph)[0]
    more = (twice - once - (1.0 - renewed) * (once - start)) / renewed
    return min(abs(more) * through, law.most_dither)


@kernel
def _start(law: WeakAcid, ph: float) -> None:
    """Take the tank to hold the reagent that the first estimate needs for the first reading."""
    law.total = law.identifier.rls.estimate[LOAD]
    held, seen = titrate(law, ph)[0], law.blend.seen
    if held > 0.0:
        seen.of_base = held / (held + law.steering.base_strength)
    else:
        seen.of_acid = held / (held + law.steering.acid_strength)
    law.total *= feed_share(seen)


@kernel
def step(law: WeakAcid, now: Now) -> float:
    known, dosed_before, lacking = law.known, _dosed(law), math.nan
    advance_blend(law.blend, known, now)
    if math.isnan(now.ph) and math.isnan(law.expected_ph):
        return 0.0
    if math.isnan(law.expected_ph):
        _start(law, now.ph)
    fed = feed_share(law.blend.seen) * max(law.identifier.rls.estimate[LOAD], 0.5 * law.total)
    law.total += (1.0 - law.blend.seen.kept) * (fed - law.total)
    law.expected_ph = _forecast(law, dosed_before) if math.isnan(now.ph) else now.ph
    _regress(law, law.expected_ph)
    if not math.isnan(now.ph):
        observe(law.watch, known, now.ph)
        _identify(law, now)
        if is_due(law.dither):
            law.dither.value = dither_size(law, now.ph, now.delivered) * uniform(law.dither)
        lacking = titrate(law, now.setpoint)[0] - titrate(law, now.ph)[0]
    return steer(law.steering, law.watch, known, now, lacking, law.dither.value)
