"""What each release stored opens whole. The expected values are what that release read from the same files."""

import json
import shutil
from pathlib import Path

import pytest

from phloop.firmware_py import Controller
from phloop.firmware_py.devices.calibration import load_calibrations
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig import load_rig
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.learned_state import resume
from phloop.inputs.units import ML_PER_MIN
from support import RIG_TEXT, codes

RELEASES = sorted(Path(__file__).parent.glob("*.*.*/"))
SECOND = Path(__file__).with_name("0.2.0")
only_second = pytest.mark.parametrize("release", [SECOND], ids=["0.2.0"], indirect=True)
EACH_FAULT = {  # with the device and the detail of the sentence that was stored
    "no-effect": ("base", " for 12 s"),
    "probe-timeout": ("probe", "5 s"),
    "record-missing": (None, ""),
    "record-corrupt": (None, "/home/pi/tank.state/guard.json.corrupt-15d54739"),
    "record-unwritten": (None, ""),
}


def stored(path):
    return json.loads(path.read_text())


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def rig(release, tmp_path, monkeypatch):
    monkeypatch.setattr(guard_file, "boot", lambda: ("the next boot", 60.0))
    shutil.copytree(release / "state", tmp_path / "tank.state")
    return Path(shutil.copy(release / "tank.toml", tmp_path))


def test_the_fault_the_setpoint_and_the_reagent_used_are_kept(phloop, release, rig):
    before, now = stored(release / "status.json"), json.loads(phloop("status", rig, "--json")[1])
    assert (now["mode"], now["setpoint"]) == (before["mode"], before["setpoint"])
    assert now["faults"] == [Reason("no-effect", *EACH_FAULT["no-effect"]).text]
    assert phloop("reset", rig)[0] == 0
    after_reset = json.loads(phloop("status", rig, "--json")[1])
    assert (after_reset["faults"], after_reset["setpoint"]) == ([], before["setpoint"])
    for status in (now, after_reset):
        assert status["pumps"]["base"]["used_ml"] == before["pumps"]["base"]["used_ml"]


def status_with(phloop, rig, record):
    """What 0.2.0 said of this guard.json, and what is said now."""
    shutil.copy(SECOND / "guard" / f"{record}.json", rig.with_suffix(".state") / "guard.json")
    before, now = stored(SECOND / "guard" / "statuses.json")[record], json.loads(phloop("status", rig, "--json")[1])
    assert (now["mode"], len(now["faults"])) == (before["mode"], len(before["faults"]))
    assert now["pumps"]["base"]["used_ml"] == pytest.approx(before["used_ml"])
    return now


@only_second
@pytest.mark.parametrize("fault", EACH_FAULT)
def test_each_kind_of_fault_still_latches_and_has_its_remedy(phloop, rig, fault):
    status = status_with(phloop, rig, fault)
    reason = Reason(fault, *EACH_FAULT[fault])
    assert (status["mode"], status["faults"], codes(status, "fault")) == ("fault", [reason.text], [fault])
    assert status["remedies"][reason.text] == reason.remedy
    assert phloop("reset", rig)[0] == 0
    assert json.loads(phloop("status", rig, "--json")[1])["faults"] == []


@only_second
@pytest.mark.parametrize(("record", "mode"), [("crash", "auto"), ("out-of-tank", "hold")])
def test_the_reserve_of_a_crash_and_the_hold_of_a_calibration_are_kept(phloop, rig, record, mode):
    assert status_with(phloop, rig, record)["mode"] == mode


@only_second
def test_the_bottle_the_daily_totals_and_the_earlier_calibration_are_kept(phloop, rig):
    before, now = stored(SECOND / "status.json"), json.loads(phloop("status", rig, "--json")[1])
    assert now["pumps"]["base"]["bottle_left_ml"] == before["pumps"]["base"]["bottle_left_ml"] < 1000.0
    assert phloop("export", rig, "--daily")[1].splitlines() == (SECOND / "daily.csv").read_text().splitlines()
    history = json.loads(phloop("calibrate", "probe", rig, "--history", "--json")[1])["history"]
    slopes = [100 * (7.05 - 4.08) / 2.99, 100 * (7.1 - 4.15) / 2.99]
    assert [each["slope_percent"] for each in history] == pytest.approx(slopes)


@pytest.mark.parametrize(("name", "flags"), [("export.csv", ()), ("events.csv", ("--events",))])
def test_the_history_is_whole(phloop, release, rig, name, flags):
    before, now = (release / name).read_text().splitlines(), phloop("export", rig, *flags)[1].splitlines()
    for old, new in zip(before, now, strict=True):
        assert f"{new},".startswith(f"{old},")  # columns may be added at the end


def test_both_calibrations_hold(rig):
    """The probe read 7.1 and 4.15 in buffers of 7.00 and 4.01; the pump gave 45 mL in 30 s."""
    kept = load_calibrations(rig.with_suffix(".state"))
    for raw, buffer in ((7.1, 7.0), (4.15, 4.01)):
        assert kept.ph("probe", load_rig(rig).probe.wiring, raw, 25.0) == (pytest.approx(buffer), "")
    assert kept.pumps["base"].points == ((1.0, pytest.approx(90.0 * ML_PER_MIN)),)


def test_a_run_resumes_with_the_learned_state(rig):
    assert resume(rig.with_suffix(".state"), Controller.from_file(rig)) == "resumed with the learned state"


def test_a_saved_law_is_restored(release):
    controller = Controller.from_file(release / "demo.toml")
    controller.restore(stored(release / "saved-auto.json"))
    for key, value in stored(release / "learned-auto.json").items():
        assert getattr(controller.learned(), key) == pytest.approx(value, rel=0.05)


@pytest.mark.parametrize("path", sorted((SECOND / "laws").iterdir()), ids=lambda path: path.stem)
def test_every_other_saved_law_is_restored(path):
    controller = Controller(load_rig(SECOND / "demo.toml").with_law(path.stem))
    controller.restore(stored(path)["saved"])
    assert json.loads(json.dumps(controller.save()))["state"] == stored(path)["saved"]["state"]


def test_a_curve_file_describes_the_feed(release, tmp_path):
    shutil.copy(release / "curve.toml", tmp_path)
    (tmp_path / "rig.toml").write_text(RIG_TEXT.replace("[control]", '[control]\ncurve = "curve.toml"'))
    feed = load_rig(tmp_path / "rig.toml").feed_liquid()
    acids = {acid.pka[0]: molarity for acid, molarity in feed.weak.items()}
    assert acids == pytest.approx({1.97412: 0.011722211, 4.75086: 0.0079757861, 7.20279: 0.0060237627}, rel=1e-4)
    assert feed.strong == pytest.approx(0.0017126399, rel=1e-4)
