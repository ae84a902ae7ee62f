import io
import itertools
import json
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support_devices import eventually, pymodbus_server

from phloop.drivers.registry import DRIVERS
from phloop.firmware_py.devices.calibration import load_calibrations
from phloop.firmware_py.rig import load_rig
from phloop.firmware_py.rig.template import PROBE_KEYS, PUMP_KEYS
from phloop.firmware_py.state.command_socket import NoAnswer, request
from phloop.firmware_py.state.folder import is_locked

ANSWERS = ["--volume=20L", "--setpoint=7", "--base=NaOH=0.1M", "--max-flow=60mL/min", "--daily-limit=1L"]
REHEARSAL = ["--emulate", "--fast", "--state", "rehearsal"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.StringIO())


def sets(**keys):
    return [f"--set={key.replace('__', '.')}={value}" for key, value in keys.items()]


def result(phloop, *words):
    status, out, err = phloop(*words, "--json")
    assert status == 0, (out, err)
    return json.loads(out)


def warnings(phloop, *words):
    findings = result(phloop, "check", "--quick", "--emulate", "--fast", *words)["findings"]
    return " | ".join(finding["text"] for finding in findings if finding["level"] == "warning")


@pytest.mark.parametrize(("probe", "pump"), [*zip(itertools.cycle(PROBE_KEYS), PUMP_KEYS)])
def test_init_writes_a_working_rig_for_every_driver(phloop, probe, pump):
    ports = {"probe__port": "/dev/a"} if "port" in PROBE_KEYS[probe] else {}
    ports |= {"pumps__base__port": "/dev/b", "pumps__acid__port": "/dev/c"} if pump == "ezo-pmp" else {}
    ports |= {"pumps__base__active_low": "true", "pumps__acid__active_low": "false"} if pump == "relay" else {}
    ports |= {"probe__broker": "mqtt://127.0.0.1", "probe__topic": "ph"} if probe == "mqtt" else {}
    if "host" in PUMP_KEYS[pump]:
        ports |= {"pumps__base__host": "127.0.0.1:1", "pumps__acid__host": "127.0.0.1:2"}
    if pump == "modbus" != probe:
        ports |= {"pumps__base__port": "/dev/b", "pumps__acid__port": "/dev/b"}
    assert phloop("init", *ANSWERS, "--acid=HCl=1%", f"--probe={probe}", f"--pump={pump}", *sets(**ports))[0] == 0
    assert result(phloop, "check", "--quick", "--emulate", "--fast")["ok"]


def test_init_offers_every_driver():
    assert set(PUMP_KEYS) == set(DRIVERS["pump"])
    assert set(PROBE_KEYS) == set(DRIVERS["sensor"]) - {"ds18b20", "ezo-rtd-i2c"}


def test_a_motor_hat_has_motors_and_no_channels(phloop):
    assert phloop("init", *ANSWERS, "--pump=pca9685", *sets(pumps__base__board="adafruit-motor"))[0] == 0
    wiring = load_rig("rig.toml").pumps.base.wiring
    assert (wiring.motor, wiring.channel, wiring.address) == (1, None, 0x60)


@pytest.mark.parametrize(("typed", "active_low"), [("", None), ("\n", None), ("maybe\n", None), ("Yes\n", True)])
def test_a_relays_polarity_has_no_default(phloop, monkeypatch, typed, active_low):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    status, _, err = phloop("init", *ANSWERS, "--pump=relay")
    if active_low is None:
        assert (status, "active_low" in err, Path("rig.toml").exists()) == (2, True, False)
        return
    assert load_rig("rig.toml").pumps.base.wiring.active_low
    assert "active_low is not given" not in warnings(phloop)
    Path("rig.toml").write_text(Path("rig.toml").read_text().replace("active_low =", "#"))
    assert "active_low is not given" in warnings(phloop)


def test_the_tables_that_init_comments_out_work(phloop):
    phloop("init", *ANSWERS, "--daily-limit=200mL")
    text = Path("rig.toml").read_text()
    for start in ("[", "driver", "pin"):
        text = text.replace(f"\n# {start}", f"\n{start}")
    Path("rig.toml").write_text(text)
    assert {"sensors", "interlocks", "outputs"} <= set(tomllib.loads(text))
    assert warnings(phloop) == ""


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["init", "new.toml", "--volume=2L"], "--setpoint, --max-flow, --daily-limit, --base or --acid"),
        (["init", *ANSWERS], "exists"),
        (["init", "new.toml", *ANSWERS, "--volume=20"], "--volume: '20' needs a unit"),
        (["init", "new.toml", *ANSWERS, "--base=NaOHH=1M"], "did you mean NaOH"),
        (["init", "new.toml", *ANSWERS, "--probe=modbus"], "--set probe.port="),
        (["init", "new.toml", *ANSWERS, "--set=probe.chanel=1"], "did you mean channel"),
        (["init", "new.toml", *ANSWERS, "--set=tank.volume.x=1"], "--set"),
        (["init", "new.toml", *ANSWERS, "--base=HCl=1M"], "cannot raise"),
        (["check", "absent.toml"], "absent.toml"),
        (["check", "--fast"], "--emulate"),
        (["calibrate", "prob"], "did you mean probe"),
        (["calibrate", "probe2"], "no pH probe"),
        (["calibrate", "acid"], "no pump"),
        (["calibrate", "base", "--points=2"], "is for a probe"),
        (["calibrate", "--undo"], "no saved calibration"),
        (["calibrate", "--temperature=80C"], "0 to 50 C"),
        (["calibrate", "--raw=1500"], "near none of the buffers"),
        (["calibrate", "base", "--measured=60mL/min=30mL"], "--duration"),
        (["calibrate", "base", *REHEARSAL, "--duration=10min"], "daily_limit"),
        (["prime", "acid"], "no acid pump"),
        (["prime", *REHEARSAL, "--duration=1h"], "manual_time"),
        (["prime", *REHEARSAL, "--flow=1L/min"], "at most 60"),
    ],
)
def test_bad_input_gets_one_line(phloop, words, cause):
    phloop("init", *ANSWERS)
    before = Path("rig.toml").read_text()
    status, _, err = phloop(*words)
    assert (status, Path("new.toml").exists(), Path("rig.toml").read_text()) == (2, False, before)
    assert cause in err
    assert err.count("\n") == 1


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        # 1 L/min of 10 mM acid takes 100 mL/min of 0.1 M base.
        (sets(tank__flow="1L/min", feed__HCl="10mM"), "too small: the feed needs 100 mL/min"),
        (sets(tank__flow="1L/min", feed__HCl="1mM"), "14.4 L a day"),
        (sets(tank__flow="1L/min", feed__HCl="0.01mM"), "too large"),
        (["--volume=1L", "--base=NaOH=5M", "--pump=relay", *sets(pumps__base__active_low="false")], "too coarse"),
        (["--volume=100m3"], "too small"),
        (sets(pumps__base__pin=5), "pulled high at power-up"),
        (["--pump=relay", *sets(pumps__base__active_low="true")], "pulled low at power-up"),
        (sets(probe__board="ph-4502c"), "3.7 V"),
        (["--pump=mcp4725"], "powers up at 50%"),
        ([], "a pump stays on"),
    ],
)
def test_check_warns(phloop, keys, warning):
    assert phloop("init", *ANSWERS, *keys)[0] == 0
    assert warning in warnings(phloop)


def test_check_can_zero_a_dac(phloop):
    phloop("init", *ANSWERS, "--pump=mcp4725")
    assert "DAC" not in warnings(phloop, "--zero-dac")


def test_check_names_absent_hardware_and_how_to_get_it(phloop):
    phloop("init", *ANSWERS, "--pump=ezo-pmp", *sets(probe__bus=255, pumps__base__port=Path("absent").absolute()))
    status, out, _ = phloop("check", "--quick")
    assert status == 1
    assert "raspi-config" in out
    assert "/dev/serial/by-id" in out


def test_the_guide_rehearsed(phloop):
    phloop("init", *ANSWERS, *sets(plant__pump_gain=0.8))
    probe = result(phloop, "calibrate", *REHEARSAL, "--points=3", "--temperature=10C")["calibration"]
    assert (probe["slope_percent"], probe["offset_mv"]) == pytest.approx((98.0, 0.08 * 59.16), abs=0.3)
    assert [point[0] for point in probe["points"]] == pytest.approx([4.0, 7.06, 10.18])
    assert result(phloop, "prime", "rig.toml", *REHEARSAL, "--duration=6s")["pumped_ml"] == pytest.approx(6.0)
    pump = result(phloop, "calibrate", "rig.toml", "base", *REHEARSAL)["calibration"]
    assert pump["points"][-1] == pytest.approx([1.0, 48.0])
    assert len(result(phloop, "calibrate", *REHEARSAL, "--history")["history"]) == 1
    run = result(phloop, "run", "rig.toml", *REHEARSAL, "--duration=30min")
    assert run["final_ph"] == pytest.approx(7, abs=0.1)
    used = result(phloop, "status", "--state", "rehearsal")["pumps"]["base"]["used_ml"]
    assert used == pytest.approx(6.0 + 30.0 + 15.0 + 6.0 + run["base_ml"], abs=0.1)
    assert not Path("rig.state").exists()


def test_a_pump_is_calibrated_from_flags_and_cleared(phloop):
    phloop("init", *ANSWERS)
    words = ["calibrate", "base", "--duration=30s", "--measured=60mL/min=25mL", "--measured=30mL/min=10mL"]
    half, full = result(phloop, *words)["calibration"]["points"]
    assert [*half, *full] == pytest.approx([0.5, 20.0, 1.0, 50.0])
    assert result(phloop, "calibrate", "base", "--clear")["calibration"] is None
    assert not load_calibrations(Path("rig.state")).pumps


@pytest.fixture
def plc(phloop):
    with pymodbus_server([6420, 0]) as (port, writes):
        keys = sets(probe__port=f"tcp://127.0.0.1:{port}", probe__timeout="2s", pumps__base__timeout="2s")
        phloop("init", *ANSWERS, "--probe=modbus", "--pump=modbus", *keys)
        yield writes


def launch(*words):
    return subprocess.Popen([sys.executable, "-P", "-m", "phloop.cli", *words], stderr=subprocess.DEVNULL)


def test_check_reads_a_real_server_and_never_doses(phloop, plc):
    status, out, _ = phloop("check", "--quick")
    assert (status, "pH 6.42" in out) == (0, True)
    assert {values[0] for _, values in plc} == {0}


def test_a_real_pump_is_calibrated_from_piped_answers(phloop, plc, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n1,0\n\n0.2 mL\n\n0\n"))
    speeds, flows = zip(*result(phloop, "calibrate", "base", "--duration=1s")["calibration"]["points"], strict=True)
    assert (speeds, flows[0]) == ((0.2, 0.5, 1.0), 0.0)
    assert ({values[0] for _, values in plc}, plc[-1]) == ({0, 200, 500, 1000}, (1, [0]))


@pytest.mark.parametrize(("command", "number"), [("prime", signal.SIGSTOP), ("calibrate", signal.SIGKILL)])
def test_a_pump_stops_when_its_command_is_killed_or_frozen(plc, command, number):
    with launch(command, "base", "--duration=5min", *["--pause=1ms"] * (command == "calibrate")) as process:
        try:
            eventually(lambda: (1, [1000]) in plc)
            process.send_signal(number)
            eventually(lambda: plc[-1] == (1, [0]))
        finally:
            process.kill()
    eventually(lambda: not is_locked(Path("rig.state")))
    assert plc[-1] == (1, [0])


def test_a_running_controller_is_held_for_a_calibration_and_stays_so_if_that_fails(phloop, monkeypatch):
    monkeypatch.setattr("phloop.firmware_py.operator.calibration_guide.STEADY_SECONDS", 0.0)
    monkeypatch.setattr("phloop.firmware_py.operator.calibration_guide.STEADY_DRIFT", 1.0)
    monkeypatch.setattr("phloop.cli.calibrate_steps.LOOK_EVERY", 0.05)
    phloop("init", *ANSWERS, *sets(control__period="50ms", control__law="pid"))
    live = ["--emulate", "--state", "live"]

    def mode():
        try:
            return request(Path("live"), {"command": "status"})["mode"]
        except NoAnswer:
            return None

    with launch("run", "rig.toml", *live) as process:
        try:
            eventually(mode, seconds=300.0)
            assert phloop("prime", "--state", "live")[0] == 2  # a rehearsal is not the real rig
            assert "running controller" in phloop("check", "--quick", *live)[1]
            assert result(phloop, "calibrate", *live, "--points=1")["saved"]
            assert mode() == "hold"  # until the probe shows the tank again
            request(Path("live"), {"command": "auto"})
            request(Path("live"), {"command": "emulate", "action": "break"})
            eventually(lambda: request(Path("live"), {"command": "status"})["readings"]["probe"]["reason"])
            assert (phloop("calibrate", *live)[0], mode()) == (1, "hold")
            assert (phloop("reset", "--state", "live")[0], mode()) == (0, "auto")
        finally:
            process.terminate()
