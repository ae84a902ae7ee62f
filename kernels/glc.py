"""Nejati, Shahrokhi and Mehrabani, "Adaptive Input-Output Linearization Control of pH Processes".

GLC1 takes the tank's totals from an observer, and GLC2 from the reduced state. The rest is common.
"""

import math
from typing import Annotated

from phloop.kernels.blend import Blend, advance_blend, feed_share
from phloop.kernels.chemistry import LN10, MAX_TOTALS, STRONG, imbalance, mean_charge, solve_ph
from phloop.kernels.identify import LOAD, Identifier, identify, keep_within, regress
from phloop.kernels.jit import kernel
from phloop.kernels.law import Known, Now, clip, total_lag, within_pumps
from phloop.kernels.observer import Observer, fill_gradient, observed_total, solve_correction
from phloop.kernels.pi import Pi, pi_step, pi_unwind
from phloop.kernels.record import Array, Record
from phloop.kernels.rls import MAX_TERMS
from phloop.kernels.watch import Watch, observe, trim_gain

LEAST_SHARE = 0.02  # of a weak system's figure in the rig file that the estimate keeps


class Glc(Record):
    known: Known
    blend: Blend
    watch: Watch
    pi: Pi  # from pH to v; its reset time is 1 / beta
    identifier: Identifier  # the feed's net strong charge, then its weak totals
    reset_variance: Annotated[Array, MAX_TERMS]  # as published, the covariance is set back to this diagonal,
    reset_periods: int  # this often
    since_reset: int
    observer: Observer  # GLC1 only
    feed: Annotated[Array, MAX_TOTALS]  # the estimate as a liquid
    tank: Annotated[Array, MAX_TOTALS]  # as the probe sees it
    tank_ph: float  # GLC1: the observer's output
    asked: float  # the last dose, before the pumps' limits; NaN before the first reading and after a missed one
    base_effect: float  # L_g y of each pump
    acid_effect: float
    last_ph: float
    per_ph: float  # the moles that the last step reckoned for one pH
    misfit: float  # the charge balance of `tank` at the last reading
    expected_ph: float


@kernel
def _reduced_tank(law: Glc) -> None:
    """Eq. 5, solved for each total."""
    known, seen = law.known, law.blend.seen
    share = feed_share(seen)
    for i in range(known.chemistry.count):
        law.tank[i] = share * law.feed[i] + seen.of_base * known.base_reagent[i] + seen.of_acid * known.acid_reagent[i]


@kernel
def _balance_tank(law: Glc) -> None:
    """Eq. 1 over one period."""
    known, blend = law.known, law.blend
    weight = (1.0 - blend.seen.kept) / (blend.flow + blend.base_flow + blend.acid_flow)
    for i in range(known.chemistry.count):
        dosed = blend.base_flow * known.base_reagent[i] + blend.acid_flow * known.acid_reagent[i]
        law.tank[i] = blend.seen.kept * law.tank[i] + weight * (blend.flow * law.feed[i] + dosed)


@kernel
def _correct_tank(law: Glc, ph: float) -> None:
    """The last term of Eq. 21. Its gain is badly conditioned, so by default it may not outrun the washout."""
    known, observer = law.known, law.observer
    law.tank_ph = solve_ph(known.chemistry, law.tank, law.tank_ph)
    fill_gradient(observer, known.chemistry, law.tank, law.feed, law.blend.flow / known.volume, law.tank_ph)
    solve_correction(observer)
    error, size, largest = known.period * math.expm1(LN10 * (law.tank_ph - ph)), 0.0, 1e-300
    for state in range(observer.order):
        size += abs(law.feed[observed_total(state)])
        largest = max(largest, abs(observer.correction[state] * error))
    if not law.identifier.published:
        error *= min(1.0, 0.01 * (1.0 - law.blend.seen.kept) * size / largest)
    for state in range(observer.order):
        total = law.tank[observed_total(state)] + observer.correction[state] * error
        law.tank[observed_total(state)] = total if state == 0 or law.identifier.published else max(total, 0.0)


@kernel
def _regress(law: Glc, ph: float) -> float:
    """Eq. 23; by default times 1 - X, and through the tank's balance. Returns the estimate's buffer capacity."""
    known, identifier, seen, per_h = law.known, law.identifier, law.blend.seen, math.exp(LN10 * ph)
    share, h, oh = feed_share(seen), 1.0 / per_h, known.chemistry.kw * per_h
    dosed = h - oh + seen.of_base * known.base_reagent[STRONG] + seen.of_acid * known.acid_reagent[STRONG]
    weight = 1.0 if identifier.published else share
    capacity, identifier.basis[LOAD] = h + oh, weight
    for term in range(LOAD + 1, identifier.rls.terms):
        i = observed_total(term)
        charge, variance = mean_charge(known.chemistry, i, per_h)
        reagents = seen.of_base * known.base_reagent[i] + seen.of_acid * known.acid_reagent[i]
        identifier.basis[term] = weight * charge
        dosed += charge * reagents
        capacity += variance * (share * law.feed[i] + reagents)
    regress(identifier, law.watch, 0.0 if identifier.published else seen.kept, -dosed * weight / share)
    return LN10 * capacity


@kernel
def _reset_covariance(law: Glc) -> None:
    rls = law.identifier.rls
    law.since_reset += 1
    if law.since_reset >= law.reset_periods:
        law.since_reset = 0
        for i in range(rls.terms):
            for j in range(rls.terms):
                rls.covariance[i, j] = law.reset_variance[i] if i == j else 0.0


@kernel
def _identify(law: Glc, ph: float) -> None:
    """Eq. 24."""
    rls = law.identifier.rls
    identify(law.identifier, law.watch, _regress(law, ph), 0.0)
    if law.identifier.published:
        _reset_covariance(law)
    else:
        for term in range(LOAD + 1, rls.terms):
            keep_within(rls, term, LEAST_SHARE * law.known.feed[observed_total(term)], math.inf)
    for term in range(rls.terms):
        law.feed[observed_total(term)] = rls.estimate[term]


@kernel
def _linearise(law: Glc, now: Now) -> float:
    """Eq. 17, with the outer PI."""
    known, blend, ph, error = law.known, law.blend, now.ph, now.setpoint - now.ph
    chemistry, pi = known.chemistry, law.pi
    if math.isnan(law.asked):  # v - beta y stays as it was over a gap, and is zero at the start
        pi.integral += (ph - law.last_ph) / pi.reset_time
    else:
        pi_unwind(pi, _effect(law, law.asked) - _effect(law, now.delivered), known.period)
    law.misfit, capacity = imbalance(chemistry, law.tank, ph)
    # Nothing can be corrected within the rig's lag. Where the curve steepens in that time, take its chord.
    travel = error * min(2.0 * total_lag(known) * pi.gain, 1.0)
    if abs(travel) > 0.01 and not law.identifier.published:
        capacity = min(capacity, (law.misfit - imbalance(chemistry, law.tank, ph + travel)[0]) / travel)
    per_ph = known.volume * capacity * trim_gain(law.watch, now, law.asked, now.delivered)  # Eq. 15's denominator
    extra = pi.integral - ph / pi.reset_time
    if law.watch.trimming and extra * error < 0.0 and per_ph > law.per_ph:
        pi.integral -= extra * (1.0 - law.per_ph / per_ph)  # else a flatter curve would multiply an overshoot
    law.per_ph = per_ph
    feed = imbalance(chemistry, law.feed, ph)[0]
    base = imbalance(chemistry, known.base_reagent, ph)[0]
    acid = imbalance(chemistry, known.acid_reagent, ph)[0]
    # The doses still on their way belong to the state.
    tank = law.misfit + (blend.ahead.of_base - blend.seen.of_base) * (base - feed)
    tank += (blend.ahead.of_acid - blend.seen.of_acid) * (acid - feed)
    drift = blend.flow * (feed - tank) / per_ph  # L_f y
    law.base_effect = max(base - tank, 0.1 * abs(base), 1e-9) / per_ph
    law.acid_effect = max(tank - acid, 0.1 * abs(acid), 1e-9) / per_ph
    rate = pi_step(pi, error, known.period) - drift - ph / pi.reset_time
    law.asked = rate / (law.base_effect if rate > 0.0 else law.acid_effect)
    law.expected_ph = law.last_ph = ph
    return within_pumps(known, law.asked)


@kernel
def _effect(law: Glc, dose: float) -> float:
    return dose * (law.base_effect if dose > 0.0 else law.acid_effect)


@kernel
def _start(law: Glc, ph: float) -> None:
    """Take the tank to be the feed, titrated to the first reading as far as a pump could have done it."""
    known, blend = law.known, law.blend
    for term in range(law.identifier.rls.terms):
        law.feed[observed_total(term)] = law.identifier.rls.estimate[term]
    feed = imbalance(known.chemistry, law.feed, ph)[0]
    base = imbalance(known.chemistry, known.base_reagent, ph)[0]
    acid = imbalance(known.chemistry, known.acid_reagent, ph)[0]
    if feed < 0.0 < base:
        blend.seen.of_base = blend.ahead.of_base = min(
            feed / (feed - base), known.base_max / (known.base_max + blend.flow)
        )
    elif acid < 0.0 < feed:
        blend.seen.of_acid = blend.ahead.of_acid = min(
            feed / (feed - acid), known.acid_max / (known.acid_max + blend.flow)
        )
    _reduced_tank(law)
    if law.identifier.published:  # "all initial states were set to zero"; GLC2 does not use them
        for i in range(known.chemistry.count):
            law.tank[i] = 0.0


@kernel
def _unread(law: Glc) -> float:
    law.asked = math.nan
    if not math.isnan(law.expected_ph):
        law.tank[STRONG] -= law.misfit
        law.expected_ph = clip(solve_ph(law.known.chemistry, law.tank, law.expected_ph), 0.0, 14.0)
        law.tank[STRONG] += law.misfit
        _regress(law, law.expected_ph)
    return 0.0


@kernel
def _read(law: Glc, ph: float) -> None:
    if math.isnan(law.expected_ph):
        _start(law, ph)
    observe(law.watch, ph)
    _identify(law, ph)


@kernel
def step_glc1(law: Glc, now: Now) -> float:
    advance_blend(law.blend, law.known, now)
    _balance_tank(law)
    if math.isnan(now.ph):
        return _unread(law)
    _read(law, now.ph)
    _correct_tank(law, now.ph)
    return _linearise(law, now)


@kernel
def step_glc2(law: Glc, now: Now) -> float:
    advance_blend(law.blend, law.known, now)
    if not math.isnan(now.ph):
        _read(law, now.ph)
    _reduced_tank(law)
    return _unread(law) if math.isnan(now.ph) else _linearise(law, now)
