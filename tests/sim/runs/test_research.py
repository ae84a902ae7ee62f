"""The Python API for research, and a user's own law."""

import json
import math
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from phloop import firmware_py, sim
from phloop.firmware_py import Controller, Dose, InputError
from phloop.sim import mixture_ph, simulate
from support import RIG_TEXT

CHECKOUT = Path(__file__).parents[3]
PLANT = '[feed]\nCH3COOH = "10 mM"\n[plant]\nduration = "{}"\nnoise = 0.002\n'


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG_TEXT.replace("7.0", "5.0") + PLANT.format("2 min") + "start_ph = 4.8\n")
    unchecked = '[limits]\nresponse_time = "2 h"\nunanswered_base = "1000 L"\n'  # these laws pay the probe no heed
    (tmp_path / "rig.toml").write_text((tmp_path / "rig.toml").read_text().replace("[feed]", f"{unchecked}[feed]"))
    return tmp_path / "rig.toml"


class Answers:
    def __init__(self, answer):
        self.answer, self.seen = answer, []

    def step(self, ph, setpoint):
        self.seen.append((ph, setpoint))
        return self.answer(len(self.seen)) if callable(self.answer) else self.answer


def test_a_steady_dose_ends_where_henderson_and_hasselbalch_say(rig):
    rig.write_text(rig.read_text().replace("2 min", "40 min") + "dropouts = 0.001\n")
    law = Answers(Dose(36.0, 0.0))
    run = simulate(rig, law=law)
    assert run.ph[-1] == pytest.approx(4.76 + math.log10(3.6 / (5.76 - 3.6)), abs=0.02)
    assert run.time.tolist() == list(range(2400))
    missed = [ph is None for ph, _ in law.seen]
    assert any(missed)
    assert np.isnan(run.reading).tolist() == missed
    assert run.base_ml_min[missed].max() == run.acid_ml_min.max() == 0.0
    assert np.median(run.base_ml_min) == pytest.approx(36.0)
    assert {setpoint for _, setpoint in law.seen} == set(run.setpoint) == {5.0}


def test_a_law_as_an_object_gives_the_run_of_that_law_by_name(rig):
    rig.write_text(rig.read_text().replace("[control]", '[control]\nlaw = "sae"'))
    by_name, as_object = simulate(rig, seed=3), simulate(rig, law=Controller.from_file(rig), seed=3)
    np.testing.assert_allclose(as_object.ph, by_name.ph, atol=1e-6)
    assert not np.array_equal(simulate(rig, "sae", seed=4).reading, by_name.reading)


def test_the_pumps_ranges_hold(rig):
    assert simulate(rig, law=Answers(Dose(1e9, 0))).base_ml_min.max() == pytest.approx(100.0)
    assert simulate(rig, law=Answers(Dose(0, np.float32(5.0)))).acid_ml_min.max() == 0.0


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (Answers(None), "returned None; it must return Dose"),
        (Answers(3.0), "returned 3.0; it must return Dose"),
        (Answers(Dose("1", 0.0)), "of two numbers"),
        (Answers(Dose(math.nan, 0.0)), "finite"),
        (Answers(Dose(0.0, -1.0)), "not below zero"),
        (Answers(Dose(1.0, 1.0)), "base and acid together"),
        (
            Answers(lambda count: Dose(1 / (8 - count), 0.0)),
            r"at 7 s: step\(4.*, 5\) raised ZeroDiv.*research.py, line",
        ),
        (Answers, r"give an instance, Answers\(\)"),
        (print, r"needs step\(ph, setpoint\)"),
        ("pdi", "did you mean pid"),
    ],
)
def test_a_law_that_raises_or_returns_nonsense_is_named(rig, law, words):
    with pytest.raises(InputError, match=words):
        simulate(rig, law=law)


MINE = """from __future__ import annotations
from dataclasses import dataclass
from phloop.firmware_py import Dose
from my_gains import FLOW
print("loading")

@dataclass
class Steady:
    flow: float = FLOW

    def step(self, ph, setpoint):
        print(ph)
        return Dose(self.flow, 0.0)

class Fussy(Steady):
    def __init__(self, gain): ...
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", [*sys.path])
    (tmp_path / "my law.py").write_text(MINE)
    (tmp_path / "my_gains.py").write_text("FLOW = 30.0")
    (tmp_path / "broken.py").write_text("class Law:\n  def step(")
    return tmp_path / "my law.py"


def test_the_command_sets_a_users_law_beside_ours_and_the_yardstick(phloop, rig, mine):
    result = json.loads(phloop("sim", rig, "--law", f"{mine}:Steady", "--json")[1])
    assert list(result["laws"]) == [f"{mine}:Steady", "auto", "hindsight pid"]
    assert result["base_ml"] == pytest.approx(60.0)
    many = json.loads(phloop("sim", rig, "--law", f"{mine}:Steady", "--law", "pid", "--runs", "1", "--json")[1])
    assert [each["runs"] for each in many["laws"].values()] == [1, 1]


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ("my law.py", "name the class too"),
        ("my law.py:Stedy", "did you mean Steady"),
        ("my law.py:Fussy", "missing 1 required"),
        ("broken.py:Law", "SyntaxError.*line 2"),
        ("absent.py:Law", "there is no file"),
    ],
)
def test_a_law_that_cannot_be_loaded_is_bad_input(phloop, rig, mine, law, words):
    status, out, err = phloop("sim", rig, "--law", mine.parent / law)
    assert (status, out, "Traceback" in err) == (2, "", False)
    assert re.search(words, err)


@settings(max_examples=30)
@given(st.lists(st.tuples(*[st.floats(0.0, 0.5)] * 3), min_size=1, max_size=8))
def test_mixtures_meet_the_charge_balance(mixtures):
    def charge(ph, chloride, acetate, sodium):
        return sodium - chloride - acetate / (1.0 + 10.0 ** (4.76 - ph)) + 10.0**-ph - 10.0 ** (ph - 14.0)

    found = mixture_ph(dict(zip(("HCl", "acetic acid", "NaOH"), np.array(mixtures).T, strict=True)))
    assert found == pytest.approx([brentq(charge, -1.0, 15.0, args=each) for each in mixtures], abs=1e-6)


def test_mixtures_broadcast():
    acid, base = np.array([[2e-3], [11e-3]]), [1e-3, 1.9e-3, 1.99e-3]
    assert mixture_ph({"HCl": acid, "NaOH": base}) == pytest.approx(-np.log10(acid - base), abs=1e-3)
    assert mixture_ph({"MES": 0.2, "NaOH": 0.1}, species={"MES": {"pka": [6.1]}}) == pytest.approx(6.1, abs=1e-3)
    assert mixture_ph({}, temperature=50.0) == pytest.approx(6.633, abs=0.005)
    assert isinstance(mixture_ph({"HCl": 1}), float)


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ({"HLc": 0.1}, "unknown compound 'HLc'"),
        ({"HCl": "0.004"}, "HCl: give mol/L as a number"),
        ({"HCl": [0.1, -0.1]}, "HCl: must be from 0 to .* not -0.1"),
        ({"HCl": math.nan}, "not nan"),
        ({"HCl": [0.1, 0.2], "NaOH": [0.1] * 3}, r"do not broadcast together: HCl \(2,\), NaOH \(3,\)"),
    ],
)
def test_a_bad_mixture_is_named(contents, words):
    with pytest.raises(InputError, match=words):
        mixture_ph(contents)


def test_the_manual_names_all_that_is_public_and_its_examples_run(rig, phloop, monkeypatch):
    page = (CHECKOUT / "docs/python.md").read_text("utf-8")
    names = [*firmware_py.__all__, *sim.__all__, *sim.Result.__dataclass_fields__]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
    monkeypatch.chdir(rig.parent)
    rig.write_text(rig.read_text() + "[interlocks.circulation]\n")
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(blocks) >= 4
    for block in blocks:
        exec(block, {})
    (command,) = re.findall(r"^phloop (.*?)(?: +#.*)?$", page, re.MULTILINE)
    assert phloop(*shlex.split(command.replace("examples", str(CHECKOUT / "examples"))))[0] == 0


def test_the_example_compares_and_plots(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    runpy.run_path(CHECKOUT / "examples/own_law.py", run_name="__main__")
    errors = dict(re.findall(r"(.*): mean error (\S+)", capsys.readouterr().out))
    assert list(errors) == ["mine", "auto", "hindsight pid"]
    assert max(map(float, errors.values())) < 0.1
    assert (tmp_path / "own_law.png").read_bytes().startswith(b"\x89PNG")


def test_a_worker_that_dies_is_an_error(phloop, tmp_path):
    law = tmp_path / "dying.py"
    law.write_text("import os\n\nclass Dying:\n    def step(self, *_, **__): os._exit(9)\n")
    status, _, err = phloop("sim", "demo", "--law", f"{law}:Dying", "--runs", "1")
    assert (status, "worker process died" in err) == (1, True)
