"""Check values that were worked out apart from the papers and from this code, and the papers' claims."""

import json
import math
import re
from typing import NamedTuple

import numpy as np
import pytest
from phreeqpython import PhreeqPython
from scipy.optimize import brentq

from phloop.firmware_py.laws.base import know
from phloop.firmware_py.laws.irbf_curve import IrbfCurve
from phloop.inputs.units import ML, ML_PER_MIN
from phloop.kernels.chemistry import FIRST_WEAK, STRONG, titrant_share
from phloop.sim.papers import pishvaie, yoo
from phloop.sim.papers.claims import HEADER, Check, Open, judge, tally
from phloop.sim.papers.experiment import experiment
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import load_scenario


def test_yoo_steady_states():
    totals, ph = yoo.steady_tank(8.5 * ML)
    assert (-totals[STRONG], totals[FIRST_WEAK]) == pytest.approx((-2.970e-4, 3.798e-4), abs=5e-8)
    assert ph == pytest.approx(6.903, abs=5e-4)
    assert [yoo.steady_tank(flow * ML)[1] for flow in (7.5, 9.5)] == pytest.approx([6.067, 9.456], abs=1e-3)
    assert brentq(lambda flow: yoo.steady_tank(flow * ML)[1] - 7.0, 8.0, 9.0) == pytest.approx(8.582, abs=5e-4)


def steady_flow(name, time):
    """The base flow that holds pH 7 on a scenario's feed at this time."""
    plant = Plant(load_scenario(name))
    plant.advance_to(time)
    share = titrant_share(plant.tank.chemistry, *plant.liquids[:2], 1.0, 7.0)
    return plant.flows[0] * share / (1.0 - share)


def test_nejati_steady_flows():
    assert steady_flow("nejati/c0-c1", 0.0) / ML == pytest.approx(39.868, abs=5e-4)
    assert steady_flow("nejati/c0-c1", 301.0) / ML == pytest.approx(19.937, abs=5e-4)
    assert steady_flow("nejati/c0-c2", 301.0) / ML == pytest.approx(74.77, abs=5e-3)


@pytest.mark.parametrize(("factor", "ph"), [(1.214, 9.844), (0.786, 5.194)])
def test_nejati_open_loop_steps(factor, ph):
    plant = Plant(load_scenario("nejati/setpoints"))
    plant.set_pump("base", factor * 39.868 * ML)
    plant.advance_to(600.0)
    assert plant.ph == pytest.approx(ph, abs=1e-3)


@pytest.mark.parametrize(
    ("total", "centres", "weights"), [(0.006, [6.0], [0.0026, 0.0886]), (0.06, [5.0, 6.0], [-0.0129, 0.2066, 0.2215])]
)
def test_pishvaie_weights(total, centres, weights):
    curve = IrbfCurve(centres).fit_slope(pishvaie.TRAINING_PH, pishvaie.monoprotic_slope(total, 6.0))
    assert curve.weights[1:] == pytest.approx(weights, abs=5e-5)


def test_pishvaie_printed_feed_needs_a_tenth_of_the_flow():
    known = know(load_scenario("pishvaie/increasing").rig)
    share = titrant_share(known.chemistry, 0.1 * known.feed, known.base_reagent, 1.0, 7.0)
    assert known.flow * share / (1.0 - share) / ML_PER_MIN == pytest.approx(5.4, abs=0.05)


@pytest.mark.parametrize("form", ["erf", "asinh"])
def test_the_irbf_slope_is_the_derivative_of_its_curve(form):
    curve, ph = IrbfCurve(form=form, weights=np.random.default_rng(0).normal(size=9)), np.linspace(2.0, 12.0, 21)
    np.testing.assert_allclose(curve.slope(ph), (curve.amount(ph + 1e-6) - curve.amount(ph - 1e-6)) / 2e-6, atol=1e-7)
    np.testing.assert_allclose(IrbfCurve(form=form).fit(ph, curve.amount(ph)).weights, curve.weights, atol=1e-7)


def test_the_lime_table_is_what_phreeqc_gives():
    phreeqc = PhreeqPython(database="phreeqc.dat")
    for share, ph in np.loadtxt(pishvaie.LIME_TABLE, delimiter=","):
        solution = phreeqc.add_solution({})
        solution.add("H3PO4", 10.0 * (1.0 - share))
        solution.add("Ca(OH)2", 15.0 * share)
        solution.desaturate("Hydroxyapatite")
        assert solution.pH == pytest.approx(ph, abs=0.01)


def test_srihawan_steady_state():
    run = experiment(load_scenario("srihawan/start-up"))
    outflow = 1e3 * 2.97e-5 * 0.3**0.5
    assert outflow * 60.0 == pytest.approx(0.976, abs=5e-4)
    assert run.feed[-1] - run.dose[-1] == pytest.approx(outflow, rel=1e-3)
    assert run.plant.tank.volume / outflow == pytest.approx(468.0, abs=0.5)
    # Beside the whole outflow's 3.34 mL/min, the acid itself takes the place of 0.3 % of the feed.
    assert -run.dose[-300:].mean() / run.feed[-1] * outflow / ML_PER_MIN == pytest.approx(3.34, abs=5e-3)


@pytest.mark.parametrize(
    ("paper", "holding", "failing"),
    [
        ("yoo", ["Wa1 converges faster", "converge from 30 %", "Wb2 tracks"], ["Table 1"]),
        ("nejati", ["Steps in v", "GLC2 rejects", "case II", "setpoints"], ["observer's gain"]),
        ("sung", ["prevents wind-up", "knowing nothing", "model error", "coarse"], []),
        ("pishvaie", ["Eq. 8", "Eq. 9", "extrapolates poorly", "Both forms", "Ca(OH)2"], ["add up"]),
        ("srihawan", ["greatly at pH 7", "With the inlet", "Our default", "Eq. 13"], ["Problem 8", "not measured"]),
    ],
)
def test_the_command_writes_figures_and_claims(phloop, tmp_path, paper, holding, failing):
    status, out, _ = phloop("papers", paper, "--out", tmp_path, "--json")
    result = json.loads(out)
    assert status == 0
    for words in holding + failing:
        assert [claim["holds"] for claim in result["claims"] if words in claim["says"]] == [words in holding], words
    assert [claim["says"] for claim in result["claims"] if claim["control_passes"]] == []
    assert sorted(result["figures"]) == sorted(str(path) for path in tmp_path.glob(f"{paper}-*.png"))
    assert len(result["figures"]) >= 3
    assert len((tmp_path / "claims.md").read_text(encoding="utf-8").splitlines()) == 2 + len(result["claims"])


class Choices(NamedTuple):
    gain: float = 1.0


@pytest.mark.parametrize(
    ("figures", "verdict"),
    [((0.05, 0.2), "yes"), ((0.05, math.inf), "yes"), ((0.2, 0.3), "NO"), ((math.nan, 1), "NO"), ((0, 0), "not shown")],
)
def test_a_claim_holds_only_if_its_control_fails(figures, verdict):
    claim = judge("a", "b", Check("Error", "{:.2f}", 0.1), "c", lambda: figures)
    assert (claim.cells()[HEADER.index("agree")], claim.holds) == (verdict, verdict == "yes")


def test_a_verdict_that_turns_on_an_open_value_says_where():
    def measure(choices=None):
        return 0.06 * (choices or Choices()).gain, 1.0

    claim = judge("a", "b", Check("Error", "{:.2f}", 0.1), "c", measure, [Open("Gain", Choices(), "gain", (0.5, 1, 2))])
    assert claim.varied == "Gain: yes at 0.5, 1; no at 2"
    assert re.findall(r"\d+", tally([claim, claim._replace(ours=True)])) == ["1", "1", "1", "0"]


def test_the_command_refuses_bad_input(phloop, tmp_path):
    (tmp_path / "file").touch()
    assert phloop("papers", "nejatti")[::2] == (2, "phloop: no paper 'nejatti'; did you mean nejati?\n")
    status, _, error = phloop("papers", "--out", tmp_path / "file")
    assert (status, "cannot make the folder" in error) == (2, True)
