"""Titrations are computed here from the textbook charge balance, apart from phloop's own chemistry."""

import json
import subprocess

import numpy as np
import pytest
from scipy.optimize import brentq

from phloop.firmware_py.laws.base import know
from phloop.firmware_py.laws.irbf_curve import IrbfCurve
from phloop.firmware_py.rig import load_rig
from phloop.inputs.errors import InputError
from phloop.kernels.chemistry import imbalance
from support import RIG_TEXT

ACETIC = {"acids": [(0.04, [4.76])]}  # 25 mL of it takes 10 mL of 0.1 M base
PHOSPHORIC = {"acids": [(0.04, [2.15, 7.20, 12.35])]}
SODA = {"acids": [(0.04, [6.35, 10.33])], "sodium": 0.08, "titrant": -0.1}


def true_ph(ml, acids=(), sodium=0.0, titrant=0.1, ammonia=0.0):
    def charge(ph):
        total = 25.0 * sodium + ml * (titrant + ammonia / (1.0 + 10.0 ** (ph - 9.25)))
        for molarity, pka in acids:
            forms = np.cumprod([1.0, *10.0 ** (ph - np.array(pka))])
            total -= 25.0 * molarity * (forms @ np.arange(len(forms))) / forms.sum()
        return total / (25.0 + ml) + 10.0**-ph - 10.0 ** (ph - 14.0)

    return brentq(charge, -1.0, 15.0)


def titration(liquid, volumes, noise=0.01):
    chance = np.random.default_rng(1)
    return [[ml, round(true_ph(ml, **liquid) + chance.normal(0.0, noise), 2)] for ml in volumes]


@pytest.fixture
def fit(phloop, tmp_path):
    def run(points, *flags, titrant="NaOH=0.1M", status=0):
        path = tmp_path / "titration.csv"
        path.write_text("Volume (mL),pH\n" + "".join(f"{ml:.4f},{ph}\n" for ml, ph in points))
        code, out, err = phloop("fit", path, "--sample", "25mL", "--titrant", titrant, "--json", *flags)
        assert code == status, err
        return json.loads(out) if status == 0 else err

    return run


@pytest.mark.parametrize(
    ("liquid", "titrant", "volumes", "noise", "ends"),
    [
        (PHOSPHORIC, "NaOH=0.1M", np.arange(0, 28, 0.6), 0.01, [10, 20]),
        (SODA, "HCl=0.1N", np.arange(0, 28, 0.7), 0.05, [10, 20]),
        ({"sodium": -0.04}, "KOH=0.1M", np.arange(0, 20, 1.7), 0.01, [10]),
        ({"acids": [(0.02, [3.13, 4.76, 6.40])]}, "NaOH=0.1M", np.arange(0, 22, 0.7), 0.01, [15]),
        ({"sodium": -0.04, "titrant": 0.0, "ammonia": 0.1}, "NH3=0.1M", np.arange(0, 20, 0.7), 0.01, [10]),
        (ACETIC, "NaOH=0.1M", np.linspace(0, 15, 500), 0.02, [10]),
        (ACETIC, "NaOH=0.1M", [*np.arange(0, 15, 1.3), 3.9, 3.9, 0.0], 0.02, [10]),
        (ACETIC, "NaOH=0.1M", np.arange(0, 8, 0.5), 0.01, []),
    ],
)
def test_end_points_are_the_equivalence_points(fit, liquid, titrant, volumes, noise, ends):
    result = fit(titration(liquid, volumes, noise), titrant=titrant)
    assert result["end_points_ml"] == pytest.approx(ends, rel=0.015)
    assert result["slips"] == []
    assert any("no end point" in note for note in result["notes"]) == (not ends)


@pytest.mark.parametrize("volumes", [[0, 0.15, 0.4, 0.6, 0.7, 0.8], [0.6, 0.7, 0.8, 0.9, 1.0]])
def test_gran_titration_with_few_points_and_an_offset_probe(fit, volumes):
    water = {"acids": [(0.002, [6.35, 10.33])], "sodium": 0.002, "titrant": -0.1}
    result = fit([(ml, true_ph(ml, **water) - 0.1) for ml in volumes], titrant="HCl=0.1M")
    assert result["end_points_ml"] == pytest.approx([0.5], rel=0.03)
    assert any("inferred" in note for note in result["notes"])


def test_acid_capacity_and_demand_allow_for_dilution(fit):
    result = fit(titration(ACETIC, np.arange(0, 16, 0.4), 0.003), "--setpoint", "4.76")
    assert result["acids"] == [{"pka": pytest.approx(4.76, abs=0.02), "mol_l": pytest.approx(0.04, rel=0.01)}]
    # At the pKa half of the acid is neutralised, and Van Slyke's capacity is ln(10) C / 4.
    assert result["setpoint"]["titrant_ml"] == pytest.approx(5.0, rel=0.01)
    assert result["setpoint"]["buffer_capacity_mol_l_ph"] == pytest.approx(np.log(10) * 0.01, rel=0.02)
    assert result["holds_ph"] == pytest.approx([true_ph(0, **ACETIC), true_ph(15.6, **ACETIC)], abs=0.02)
    assert result["rms_ph"] < 0.01
    assert result["irbf"]["rms_ph"] < 0.1
    assert not result["setpoint"]["extrapolated"]


def test_slips_are_listed_and_do_not_move_the_fit(fit):
    points = titration(PHOSPHORIC, np.arange(0, 28, 0.6))
    right = points[25][1]
    points[5][1] *= 10  # a decimal point out of place
    points[25][1] -= 1
    points[40][0] = 2.4  # for 24
    points[-1][0] *= 10
    result = fit(points)
    assert [slip["line"] for slip in result["slips"]] == [7, 27, 42, len(points) + 1]
    assert result["slips"][1]["expected_ph"] == pytest.approx(right, abs=0.04)
    assert result["end_points_ml"] == pytest.approx([10, 20], rel=0.01)


@pytest.mark.parametrize(
    ("points", "titrant", "message"),
    [
        (titration(ACETIC, range(15)), "HCl=0.1M", "pH rises"),
        (titration(ACETIC, range(15)), "NaCl=0.1M", "pH rises"),
        (titration(ACETIC, range(15)), "NaOH=0.1mM", "this --titrant cannot"),
        (titration(ACETIC, range(15)), "NaOH", "like NaOH=0.1M"),
        ([(ml, 7.0) for ml in range(9)], "NaOH=0.1M", "too little"),
        (list(enumerate(np.random.default_rng(0).uniform(2, 12, 40))), "NaOH=0.1M", "are the columns right"),
    ],
)
def test_what_is_no_such_titration_is_refused(fit, points, titrant, message):
    assert message in fit(points, titrant=titrant, status=2)


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "tank.toml").write_text(RIG_TEXT.replace("setpoint = 7.0", 'setpoint = 7.0\ncurve = "liquid.toml"'))
    return tmp_path / "tank.toml"


def test_from_a_titration_to_a_simulation(fit, phloop, rig, tmp_path):
    waste = {"acids": [(0.003, [6.35, 10.33])], "sodium": -0.004}
    flags = "--save", tmp_path / "liquid.toml", "--rig", rig, "--plot", tmp_path / "fit.png"
    sizing = fit(titration(waste, np.arange(0, 3, 0.07)), *flags)["sizing"]
    ratio = brentq(lambda ml: true_ph(ml, **waste) - 7.0, 0.0, 3.0) / 25.0
    assert sizing["reagent_ml_l"] == pytest.approx(1e3 * ratio, rel=0.01)
    assert "suit each other" in sizing["advice"][1]
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    known = know(load_rig(rig))
    assert -imbalance(known.chemistry, known.feed, 7.0)[0] == pytest.approx(0.1 * ratio, rel=0.01)
    assert json.loads(phloop("sim", rig, "--law", "sae", "--json")[1])["final_ph"] == pytest.approx(7.0, abs=0.05)


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ('"100 mL/min"', '"10 L/min"', "too large: choose a max_flow near 57"),  # 2.5 * 576 mL/min * 0.04 / 0.1
        ('"100 mL/min"', '"200 mL/min"', "too small"),
        ('flow = "576 mL/min"', "", "A tankful takes 99"),  # all but 0.6 % of 2.5 L * 0.04 / 0.1
        ("pumps.base", "pumps.acid", "add [pumps.base]"),
    ],
)
def test_advice(fit, tmp_path, old, new, advice):
    (tmp_path / "rig.toml").write_text(RIG_TEXT.replace(old, new))
    result = fit(titration(ACETIC, np.arange(0, 15, 0.9), 0.0), "--rig", tmp_path / "rig.toml")
    assert advice in " ".join(result["sizing"]["advice"])


def test_save_replaces_only_a_curve_that_it_can_read(fit, rig, tmp_path):
    points, curve = titration(ACETIC, range(15)), tmp_path / "liquid.toml"
    curve.write_text("version = 2\n")
    assert "newer phloop" in fit(points, "--save", curve, status=2)
    assert "will not replace" in fit(points, "--save", rig, status=2)
    assert "is the data" in fit(points, "--save", tmp_path / "titration.csv", status=2)
    assert (curve.read_text(), rig.read_text()[:6]) == ("version = 2\n", "[tank]")


@pytest.mark.parametrize(
    ("curve", "more", "message"),
    [
        (None, "", "control.curve: .*cannot be read"),
        ("version = 2", "", "newer phloop"),
        ('version = 1\nfeed = { X = "1 M" }', "", "liquid.toml: feed.X: unknown compound"),
        ("version = 1\nfeed = {}", '[feed]\nHCl = "1 mM"', "keep one of them"),
    ],
)
def test_a_bad_curve_stops_the_rig_from_loading(rig, tmp_path, curve, more, message):
    if curve:
        (tmp_path / "liquid.toml").write_text(curve)
    rig.write_text(rig.read_text() + more)
    with pytest.raises(InputError, match=message):
        load_rig(rig)


RUN_ON = [[start + ml, ph] for start in (0, 14) for ml, ph in titration(ACETIC, range(14))]


@pytest.mark.parametrize(
    "points",
    [
        RUN_ON,
        RUN_ON[:18],  # so little of the second sample that it could pass for slips
        list(zip(range(0, 14, 2), (5.1, 7.6, 6.2, 7.9, 8.3, 3.4, 8.4), strict=True)),
        list(zip(range(6), (4.2, 8.1, 5.0, 6.3, 3.9, 9.4), strict=True)),
    ],
)
def test_a_curve_that_does_not_fit_is_refused_and_not_saved(fit, tmp_path, points):
    assert "no curve fits" in fit(points, "--save", tmp_path / "liquid.toml", status=2)
    assert not (tmp_path / "liquid.toml").exists()


def test_a_second_sample_is_named_as_the_cause(fit):
    assert "near line 16. If another sample starts there" in fit(RUN_ON, status=2)


def test_a_noisy_titration_still_fits_and_says_so(fit):
    result = fit(titration(ACETIC, np.arange(0, 16, 0.5), 0.25))
    assert result["end_points_ml"] == pytest.approx([10], rel=0.03)
    assert any("every figure is rough" in note for note in result["notes"])


@pytest.mark.parametrize(("titrant", "sign"), [("NaOH=0.1M", 1), ("HCl=0.1M", -1)])
def test_the_irbf_curve_never_turns_back_in_a_jump_without_points(fit, titrant, sign):
    found = fit(titration({"sodium": -0.042 * sign, "titrant": 0.1 * sign}, range(18), 0.0), titrant=titrant)["irbf"]
    curve = IrbfCurve(found["centres"], weights=found["weights"])
    assert curve.amount(np.linspace(3.5, 10.5, 71)) == pytest.approx(10.5 / 35.5, rel=0.02)  # 10.5 mL in 25 mL
    assert np.all(sign * curve.slope(np.linspace(0, 14, 281)) >= 0.0)


def test_the_command_in_a_refusal_can_be_pasted(phloop, tmp_path):
    path = tmp_path / "my wells.csv"
    wells = {"it's $HOME": ACETIC, "B": {"acids": [(0.05, [4.76])]}}
    rows = [f"{well},{ml},{true_ph(ml, **liquid):.2f}\n" for ml in range(16) for well, liquid in wells.items()]
    path.write_text("Well,Volume (mL),pH\n" + "".join(rows))
    status, _, err = phloop("fit", path, "--sample", "25 mL", "--titrant", "NaOH=0.1M", "--json")
    assert (status, "several series, told apart by column 1 'Well'" in err) == (2, True)
    pasted = subprocess.check_output(["sh", "-c", "printf '%s\\n' " + err.split(": phloop ")[1]], text=True)
    assert json.loads(phloop(*pasted.splitlines())[1])["end_points_ml"] == pytest.approx([10], rel=0.01)


def test_a_fit_with_a_ph_below_zero_or_few_of_its_points_is_refused(fit):
    strong = titration({"sodium": -1.5, "titrant": 3.0}, range(20), 0.0)
    assert "below 0 at line 2" in fit(strong, titrant="NaOH=3M", status=2)
    half = titration(ACETIC, range(15)) + [[ml, 20 + ml] for ml in range(15, 30)]
    assert "15 of the 30 points" in fit(half, status=2)


def test_both_sides_of_a_jump_without_points_are_given(fit, phloop, tmp_path):
    points = titration({"sodium": -0.042}, range(18), 0.0)
    low, high = fit(points)["measured_ph"]
    assert [*low, *high] == [points[row][1] for row in (0, 10, 11, 17)]
    out = phloop("fit", tmp_path / "titration.csv", "--sample", "25mL", "--titrant", "NaOH=0.1M")[1]
    assert f"with a gap between {low[1]:.1f} and {high[0]:.1f}" in out
