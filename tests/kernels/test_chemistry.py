import math
import random

import pytest
from support_chemistry import exact_ph, our_ph, phreeqc_ph

from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.species import COMPOUNDS, Catalogue
from phloop.kernels.chemistry import imbalance, solve_ph, titrant_share, water_pkw

GUESSES = [-1e9, -2.9, 0.0, 7.0, 14.0, 17.9, math.inf, math.nan]


def random_mixture(seed):
    chance = random.Random(seed)
    compounds = chance.sample(COMPOUNDS, chance.randint(1, 6))
    return {each.formula: 10 ** chance.uniform(-9, math.log10(5)) for each in compounds}


def assert_exact(moles):
    liquid = Catalogue().combine(moles)
    chemistry, (totals,) = tabulate([liquid])
    expected = exact_ph(liquid)
    for guess in [*GUESSES, expected + 1e-6, expected - 0.3]:
        assert solve_ph(chemistry, totals, guess) == pytest.approx(expected, abs=1e-9), moles


def test_solver_matches_mpmath_from_any_guess():
    for seed in range(150):
        assert_exact(random_mixture(seed))


def test_solver_matches_mpmath_where_large_totals_cancel():
    assert_exact({"HCl": 5, "NaOH": 5, "CH3COOH": 1e-9})
    assert_exact({"H3PO4": 5, "NaOH": 10})
    assert_exact({"NH3": 5, "HCl": 5})
    assert_exact({"Na2SO4": 5, "HCl": 1e-8})


def test_capacity_is_the_slope_of_the_inverse_curve():
    for seed in range(50):
        chemistry, (totals,) = tabulate([Catalogue().combine(random_mixture(seed))])
        ph = 1 + seed / 4
        lower, upper = (imbalance(chemistry, totals, ph + shift)[0] for shift in (-1e-4, 1e-4))
        assert imbalance(chemistry, totals, ph)[1] == pytest.approx((lower - upper) / 2e-4, rel=1e-5, abs=1e-10)


@pytest.mark.parametrize("ph", [4.0, 7.0, 11.0])
def test_titrant_share_gives_a_mixture_of_that_ph(ph):
    liquids = [Catalogue().combine(moles) for moles in ({"HCl": 4e-3, "H3PO4": 2e-3}, {"NaOH": 0.04})]
    chemistry, (sample, titrant) = tabulate(liquids)
    share = titrant_share(chemistry, sample, titrant, 1.0, ph)
    assert solve_ph(chemistry, sample + share * (titrant - sample), 7.0) == pytest.approx(ph, abs=1e-8)


@pytest.mark.parametrize(("celsius", "pkw"), [(0, 14.94), (10, 14.53), (25, 14.00), (40, 13.53), (50, 13.26)])
def test_ion_product_of_water(celsius, pkw):
    assert water_pkw(float(celsius)) == pytest.approx(pkw, abs=0.011)


@pytest.mark.parametrize("acid", ["H2CO3", "H3PO4"])
@pytest.mark.parametrize(("total", "activities"), [(1e-4, False), (1e-3, False), (1e-2, True)])
def test_solver_is_close_to_phreeqc(acid, total, activities):
    for step in range(21):
        moles = {acid: total, "NaOH": step / 10 * total}
        assert our_ph(moles, activities) == pytest.approx(phreeqc_ph(moles), abs=0.07)


def test_activities_of_a_strong_acid_follow_davies():
    root = math.sqrt(0.1)
    assert our_ph({"HCl": 0.1}, True) == pytest.approx(1 + 0.509 * (root / (1 + root) - 0.03), abs=1e-6)
