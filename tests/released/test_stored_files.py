"""What release 0.1.0 stored opens whole. The expected values are what that release read from the same files."""

import json
import shutil
from pathlib import Path

import pytest

from phloop.firmware_py import Controller
from phloop.firmware_py.devices.calibration import load_calibrations
from phloop.firmware_py.rig import load_rig
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.learned_state import resume
from phloop.inputs.units import ML_PER_MIN
from support import RIG_TEXT

RELEASE = Path(__file__).with_name("0.1.0")


def released(name):
    return json.loads((RELEASE / name).read_text())


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(guard_file, "boot", lambda: ("the next boot", 60.0))
    shutil.copytree(RELEASE / "state", tmp_path / "tank.state")
    return Path(shutil.copy(RELEASE / "tank.toml", tmp_path))


def test_the_fault_the_setpoint_and_the_reagent_used_are_kept(phloop, rig):
    before, now = released("status.json"), json.loads(phloop("status", rig, "--json")[1])
    for key in ("mode", "faults", "setpoint"):
        assert now[key] == before[key]
    assert phloop("reset", rig)[0] == 0
    after_reset = json.loads(phloop("status", rig, "--json")[1])
    assert (after_reset["faults"], after_reset["setpoint"]) == ([], before["setpoint"])
    for status in (now, after_reset):
        assert status["pumps"]["base"]["used_ml"] == before["pumps"]["base"]["used_ml"]


@pytest.mark.parametrize(("name", "flags"), [("export.csv", ()), ("events.csv", ("--events",))])
def test_the_history_is_whole(phloop, rig, name, flags):
    before, now = (RELEASE / name).read_text().splitlines(), phloop("export", rig, *flags)[1].splitlines()
    for old, new in zip(before, now, strict=True):
        assert f"{new},".startswith(f"{old},")  # columns may be added at the end


def test_both_calibrations_hold(rig):
    """The probe read 7.1 and 4.15 in buffers of 7.00 and 4.01; the pump gave 45 mL in 30 s."""
    stored = load_calibrations(rig.with_suffix(".state"))
    for raw, buffer in ((7.1, 7.0), (4.15, 4.01)):
        assert stored.ph("probe", load_rig(rig).probe.wiring, raw, 25.0) == (pytest.approx(buffer), "")
    assert stored.pumps["base"].points == ((1.0, pytest.approx(90.0 * ML_PER_MIN)),)


def test_a_run_resumes_with_the_learned_state(rig):
    assert resume(rig.with_suffix(".state"), Controller.from_file(rig)) == "resumed with the learned state"


def test_a_saved_law_is_restored():
    controller = Controller.from_file(RELEASE / "demo.toml")
    controller.restore(released("saved-auto.json"))
    for key, value in released("learned-auto.json").items():
        assert getattr(controller.learned(), key) == pytest.approx(value, rel=0.05)


def test_a_curve_file_describes_the_feed(tmp_path):
    shutil.copy(RELEASE / "curve.toml", tmp_path)
    (tmp_path / "rig.toml").write_text(RIG_TEXT.replace("[control]", '[control]\ncurve = "curve.toml"'))
    feed = load_rig(tmp_path / "rig.toml").feed_liquid()
    acids = {acid.pka[0]: molarity for acid, molarity in feed.weak.items()}
    assert acids == pytest.approx({1.97412: 0.011722211, 4.75086: 0.0079757861, 7.20279: 0.0060237627})
    assert feed.strong == pytest.approx(0.0017126399)
