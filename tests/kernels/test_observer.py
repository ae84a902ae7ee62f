"""The observer's gradient against finite differences in 60 digits."""

import mpmath
import numpy as np
import pytest

from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.species import WEAK, Liquid
from phloop.kernels.chemistry import solve_ph
from phloop.kernels.observer import Observer, fill_gradient, solve_correction

RATE = 0.04
FEED = [-4e-3, 6e-3, 2e-3]  # net strong charge, then two weak totals


def charge(weak, y):
    forms = np.cumprod([mpmath.mpf(1)] + [mpmath.mpf(10) ** -pka / y for pka in weak.pka])
    return weak.charge - sum(lost * form for lost, form in enumerate(forms)) / sum(forms)


def liquid(systems, totals):
    return Liquid(strong=totals[0], weak=dict(zip(systems, totals[1:], strict=True)))


def observed(systems, tank, feed=FEED):
    chemistry, rows = tabulate([liquid(systems, tank), liquid(systems, feed)])
    observer, ph = Observer(order=len(tank), gain=[1.0, 0.9, 0.8]), solve_ph(chemistry, rows[0], 7.0)
    fill_gradient(observer, chemistry, rows[0], rows[1], RATE, ph)
    solve_correction(observer)
    return observer, ph


@pytest.mark.parametrize("names", [("acetate", "ammonia"), ("phosphate", "carbonate")])
@pytest.mark.parametrize("strong", [1e-3, 4.9e-3, 7e-3])
def test_the_gradient_matches_finite_differences(names, strong):
    systems, tank = [WEAK[name] for name in names], [strong, 5e-3, 1.7e-3]
    observer, ph = observed(systems, tank)

    def y(time, state, shift):
        x = [
            c + (tank[i] + shift * (i == state) - mpmath.mpf(c)) * mpmath.exp(-RATE * time) for i, c in enumerate(FEED)
        ]

        def h(p):  # Eq. A.3
            return (
                x[0] + x[1] * charge(systems[0], 10**-p) + x[2] * charge(systems[1], 10**-p) + 10**-p - 10 ** (p - 14)
            )

        return 10 ** (ph - mpmath.findroot(h, (ph, ph + 1e-6)))

    with mpmath.workdps(60):
        step, expected = mpmath.mpf("1e-12"), np.zeros((3, 3))
        for state in range(3):
            before, now, after = ((y(t, state, step) - y(t, state, -step)) / (2 * step) for t in (-step, 0, step))
            expected[:, state] = now, (after - before) / (2 * step), (after - 2 * now + before) / step**2
    np.testing.assert_allclose(observer.gradient, expected, rtol=1e-6)
    if observer.correction.any():
        np.testing.assert_allclose(observer.correction, np.linalg.solve(expected, observer.gain), rtol=1e-3)


def test_the_correction_inverts_the_gradient_of_a_lower_order():
    observer, _ = observed([WEAK["acetate"]], [1e-3, 5e-3], FEED[:2])
    np.testing.assert_allclose(observer.gradient[:2, :2] @ observer.correction[:2], [1.0, 0.9])


def test_a_tank_of_pure_feed_is_unobservable_and_gets_no_correction():
    observer, _ = observed([WEAK["acetate"], WEAK["ammonia"]], FEED)
    assert not observer.correction.any()
