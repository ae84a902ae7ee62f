import csv
import json

import pytest

from phloop.sim.plant.scenario import built_in


@pytest.mark.parametrize(
    ("parts", "ph"),
    [
        (["HCl=4mM", "NaOH=3mM"], 3.0),
        (["HCl=2mM", "HCl=8 mM"], 2.0),
        (["acetic acid=0.2M", "NaOH=0.1M"], 4.76),
        (["NaCl=1M", "--temperature", "50C"], 6.633),
        (["MES=0.2M", "NaOH=0.1M", "--species", "MES=6.1"], 6.1),
        (["amine=0.2M", "HCl=0.1M", "--species", "amine=8.5:+1"], 8.5),
    ],
)
def test_ph_prints_a_bare_number(phloop, parts, ph):
    status, out, _ = phloop("ph", *parts)
    assert (status, float(out)) == (0, pytest.approx(ph, abs=1e-3))


@pytest.mark.parametrize(
    "words",
    [
        ("ph", "HCl"),
        ("ph", "HCl=4"),
        ("ph", "Xy=1mM"),
        ("ph", "HCl=-1M"),
        ("sim", "nowhere"),
        ("sim", "--law", "pdi"),
        ("sim", "--runs", "0"),
        ("sim", "--plot", "no/such/folder.png"),
        ("simulate",),
    ],
)
def test_bad_input_gives_one_line(phloop, words):
    status, out, err = phloop(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)


def test_the_list_names_every_scenario(phloop):
    assert list(json.loads(phloop("sim", "--list", "--json")[1])["scenarios"]) == list(built_in())


@pytest.mark.parametrize("name", ["demo", "henson-seborg", "fermenter", "reservoir"])
def test_shipped_scenarios_end_on_target(phloop, name):
    result = json.loads(phloop("sim", name, "--json")[1])
    assert result["final_ph"] == pytest.approx(result["setpoint"], abs=0.05)


def test_the_figures_follow_from_the_csv(phloop, tmp_path):
    table, plot = tmp_path / "run.csv", tmp_path / "run.png"
    results = json.loads(phloop("sim", "--law", "pid", "--law", "sae", "--csv", table, "--plot", plot, "--json")[1])
    assert plot.read_bytes().startswith(b"\x89PNG")
    for law, result in results["laws"].items():
        rows = [row for row in csv.DictReader(table.read_text().splitlines()) if row["law"] == law]
        errors = [abs(float(row["true_ph"]) - 7) for row in rows]
        assert result["mean_abs_error"] == pytest.approx(sum(errors) / 1800)
        assert result["in_band"] == pytest.approx(sum(error <= 0.1 for error in errors) / 1800)
        assert result["settling_s"] == max(second % 600 + 1 for second, error in enumerate(errors) if error > 0.1)
        assert result["base_ml"] == pytest.approx(sum(float(row["base_ml_min"]) for row in rows) / 60)


def test_random_runs_differ_and_are_summed_up(phloop, tmp_path):
    result = json.loads(phloop("sim", "--law", "sae", "--runs", 5, "--csv", tmp_path / "runs.csv", "--json")[1])
    errors = sorted(
        float(row["mean_abs_error"]) for row in csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    )
    assert len(set(errors)) == 5
    assert (result["mean_abs_error"], result["worst_error"]) == (errors[2], errors[4])
