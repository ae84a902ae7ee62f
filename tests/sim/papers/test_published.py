"""With `published = true` a law is its paper's algorithm: here the equations are written out again, around padasip."""

import math

import numpy as np
import padasip
import pytest
from scipy.special import erf

from phloop.inputs.units import ML_PER_MIN
from phloop.sim.papers import nejati
from phloop.sim.papers.experiment import altered, experiment, retuned
from phloop.sim.plant.scenario import load_scenario


def without_delay(name, seconds, **plant):
    scenario = altered(altered(load_scenario(name), "tank", dead_time=0.0), "probe", lag=0.0)
    return altered(retuned(scenario, published=True), "plant", duration=seconds, noise=0.0, **plant)


def early_upset(name, seconds):
    return without_delay(name, seconds, events=[load_scenario(name).plant.events[0].model_copy(update={"at": 1.0})])


def estimates(terms):
    return lambda state, plant: state.identifier.rls.estimate[:terms].tolist()


def test_glc2_is_eqs_6_17_23_and_24():
    run = experiment(early_upset("nejati/c0-c1", 30.0), "glc2", watch=estimates(3))
    flow, volume, alpha, beta, period = 0.2, 5.0, 0.04, 0.1, 0.1

    def charges(ph):
        return np.array([1.0, -1.0 / (1.0 + 10.0 ** (4.8 - ph)), 1.0 / (1.0 + 10.0 ** (ph - 9.25))])

    def balance(x, ph):  # Eq. 7
        return x * alpha + (1.0 - x) * charges(ph) @ rls.w + 10.0**-ph - 10.0 ** (ph - 14.0)

    rls = padasip.filters.FilterRLS(3, 0.99, eps=1.0, w=[-4e-3, 6e-3, 2e-3])
    x, integral = balance(0.0, 7.0) / (balance(0.0, 7.0) - balance(1.0, 7.0)), beta * 7.0
    for tick, (ph, dose) in enumerate(zip(run.ph, run.dose, strict=True)):
        if tick:
            rls.adapt((-x * alpha - 10.0**-ph + 10.0 ** (ph - 14.0)) / (1.0 - x), charges(ph))
        else:  # it has no reading before the first
            rls.R /= 0.99
        rls.R = np.eye(3) if tick % 10 == 9 else rls.R
        np.testing.assert_allclose(run.watched[:, tick], rls.w, rtol=1e-6)
        ph_by_x = (balance(1.0, ph) - balance(0.0, ph)) / ((balance(x, ph - 1e-5) - balance(x, ph + 1e-5)) / 2e-5)
        v = 7.0 - ph + integral
        integral += (7.0 - ph) * beta * period
        assert dose == pytest.approx((v + ph_by_x * flow / volume * x - beta * ph) / (ph_by_x * (1.0 - x) / volume))
        x += (dose / (flow + dose) - x) * -math.expm1(-(flow + dose) * period / volume)
    assert np.ptp(run.ph) > 0.5


def test_weak_acid_is_eqs_9_18_and_28():
    def watch(state, plant):
        error = (state.steering.asked - state.dither.value - before[0]) / state.steering.pi.gain
        before[0] = state.steering.pi.integral
        return [*state.identifier.rls.estimate[:2], state.blend.seen.of_base, error]

    before = [0.0]
    scenario = without_delay("sung/three-feeds", 100.0)
    run = experiment(scenario, watch=watch)
    flow, volume, base, period = 2.0 / 60.0, 5.0, 0.2, 5.0
    rls = padasip.filters.FilterRLS(2, 0.9, eps=0.9e-6, w=run.watched[:2, 0])  # one step of forgetting has passed
    h, sodium, compared = 10.0**-run.ph, [base * run.watched[2, 0]], 0

    def share(y, ka, total):  # Eq. 28
        top = -(y**3) - ka * y**2 + (1e-14 + ka * total) * y + ka * 1e-14
        return top / (base * y**2 + base * ka * y + total * ka * y)

    for k in range(1, len(h)):
        u = run.dose[k - 1]
        kept = math.exp(-(flow + u) * period / volume)
        sodium.append(sodium[-1] * kept + (1.0 - kept) * u * base / (flow + u))
        now, last = (h[i] + sodium[i] - 1e-14 / h[i] for i in (k, k - 1))
        # Ka is counted in 1e-7.
        rls.adapt(
            (now * h[k] - last * h[k - 1] * kept) / 1e-7, np.array([(1 - kept) * flow / (flow + u), last * kept - now])
        )
        np.testing.assert_allclose(run.watched[:2, k], rls.w, rtol=1e-5)
        if rls.w.min() > 0.0 and 0.0 < u < 1.0 / 60.0:
            acid, compared = (1e-7 * rls.w[1], rls.w[0] / rls.w[1]), compared + 1
            assert run.watched[3, k] == pytest.approx(base * (share(1e-7, *acid) - share(h[k], *acid)), rel=1e-4)
    assert compared > 10


def test_irbf_is_eq_17_with_a_gain_of_20():
    scenario = without_delay("pishvaie/unknown-feed", 600.0)
    run = experiment(scenario, watch=estimates(9), open_loop=lambda minute: (30 if minute < 4 else 60) * ML_PER_MIN)
    centres, flow = np.arange(4.0, 11.0), 185 * ML_PER_MIN
    rls = padasip.filters.FilterRLS(9, 1.0, eps=1 / 20, w=run.watched[:, 0])

    def basis(ph):
        return np.array([1.0, ph - 7.0, *math.sqrt(math.pi) / 2 * (erf(ph - centres) - erf(7.0 - centres))])

    for k in range(1, len(run.ph)):
        u = run.dose[k - 1]
        gamma = math.exp(-6.0 * (flow + u) / 1.72)
        rls.adapt((1.0 - gamma) * u / (flow + u), basis(run.ph[k]) - gamma * basis(run.ph[k - 1]))
        np.testing.assert_allclose(run.watched[:, k], rls.w, atol=1e-5)
    assert np.abs(rls.w - run.watched[:, 0]).max() > 0.01


def test_glc1_starts_from_zero_and_its_correction_is_not_held_back():
    def watch(state, plant):
        return [state.tank[2]]

    def no_gain(state):
        state.observer.gain[:] = 0.0

    scenario = early_upset("nejati/c0-c2", 30.0)
    printed, none = (
        experiment(scenario, "glc1", watch=watch),
        experiment(scenario, "glc1", watch=watch, prepare=no_gain),
    )
    assert printed.watched[0, 0] == pytest.approx(0.0, abs=1e-12)
    # By default a step's correction is at most 1 % of the washout, which is 0.5 % of some 12 mM.
    assert np.abs(np.diff(printed.watched[0] - none.watched[0])).max() > 10 * 0.01 * 0.005 * 0.012


def test_it_is_the_observers_gain_that_upsets_glc1():
    errors = [nejati._run("c0-c2", "glc1", nejati.Choices(observer_gain=gain)).worst_error(9.0) for gain in (1.0, 0.0)]
    assert errors[0] > 0.1 > errors[1]


def test_ph_level_undoes_an_unmeasured_step_as_eqs_7_and_13_imply():
    """A rate D that the model lacks gives an error of D t exp(-t / beta), whose peak is D beta / e."""
    run = experiment(without_delay("srihawan/unmeasured-pulses", 1200.0))
    ions = 10.0**-run.ph - 10.0 ** (run.ph - 14.0)
    assert 1e-5 - ions[run.during(15.0)].min() == pytest.approx(4.012e-3 / 468.0 * 60.0 / math.e, rel=0.03)
