"""The recipe's program and its init script, built for this machine. Its two files are pipes to a simulated tank."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support_embed import TANK, TankOnPipes, built, scenario_of, wait_until

pytestmark = pytest.mark.timeout(240)
LIMITS = {"limits": {"settle_time": "0 s", "probe_timeout": "1 min"}, "pumps": {"base": {"daily_limit": "300 mL"}}}
SCENARIO = scenario_of("pid", TANK | LIMITS)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    folder = built(SCENARIO, tmp_path_factory.mktemp("program"))
    line = f"cc -Wall -Wextra -Werror control.c io.c -L. -lphloop -lm -Wl,-rpath,{folder} -o control"
    subprocess.run(line.split(), cwd=folder, check=True)
    clock = Path(__file__).with_name("fast_clock.c")
    subprocess.run(["cc", "-shared", "-fPIC", clock, "-o", folder / "fast_clock.so"], check=True)
    return folder / "control"


@pytest.fixture
def start(program, tmp_path):
    started = []

    def run(**settings):
        env = os.environ | {"LD_PRELOAD": str(program.with_name("fast_clock.so"))} | settings
        started.append(subprocess.Popen(program, cwd=tmp_path, env=env, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield run
    for process in started:
        with process:
            process.kill()


def pumped(folder):
    return float((folder / "pump").read_text() or "nan") if (folder / "pump").exists() else None


def test_it_holds_the_tank_and_leaves_the_pump_off(start, tmp_path):
    tank, process = TankOnPipes(SCENARIO, tmp_path), start()
    assert tank.take_dose() == 0.0
    assert tank.run(400) > 0.0
    assert tank.plant.ph == pytest.approx(7.0, abs=0.1)
    (tmp_path / "hold").touch()
    assert tank.run(2) == 0.0
    (tmp_path / "hold").unlink()
    assert tank.run(50) > 0.0
    assert tank.stop(process) == 0.0
    assert "INTERLOCK_OPEN began" in process.stderr.read()
    assert (process.returncode, (tmp_path / "learned").exists()) == (0, True)


def test_a_late_tick_counts_for_as_long_as_the_pump_ran(start, tmp_path):
    tank, _ = TankOnPipes(SCENARIO, tmp_path), start(LATE_S="1")
    tank.take_dose()
    assert tank.run(600, periods=2) == 0.0
    assert tank.given_ml == pytest.approx(300.0, abs=100.0 / 60.0)  # within one late second of the pump


def test_a_fault_outlasts_a_kill_and_a_signal_clears_it(start, tmp_path):
    tank, process = TankOnPipes(SCENARIO, tmp_path), start()
    tank.take_dose()
    tank.run(30)
    tank.run(80, reading="no number")
    process.kill()
    process.wait()
    process = start()
    tank.take_dose()
    assert not any(tank.run(1) for _ in range(50))
    process.send_signal(signal.SIGUSR1)
    assert tank.run(50) > 0.0


def test_it_gives_no_dose_with_another_library_or_a_count_that_is_damaged_or_cannot_be_saved(start, tmp_path):
    (tmp_path / "ph").write_text("6.0")
    other = built(scenario_of("pid", TANK), tmp_path / "other") / "libphloop.so"
    assert "compile it again" in start(LD_PRELOAD=str(other)).communicate()[1]
    (tmp_path / "count").write_bytes(bytes(100))
    assert "damaged" in start().communicate()[1]
    (tmp_path / "count").unlink()
    (tmp_path / "draft").mkdir()
    assert "cannot be saved" in start().communicate()[1]
    assert pumped(tmp_path) == 0.0


@pytest.mark.parametrize("ending", ["stop", "crash"])
def test_the_init_script_leaves_the_pump_off(program, start, tmp_path, ending):
    def script(word):
        settings = {"PHLOOP_FOLDER": str(tmp_path), "PHLOOP_PID_FILE": str(tmp_path / "pid")}
        return subprocess.run([program.with_name("phloop.init"), word], env=os.environ | settings).returncode

    (tmp_path / "control").symlink_to(program)
    (tmp_path / "ph").write_text("6.0")
    (tmp_path / "pid").write_text(str(os.getpid()))  # left by a crash, and now of another program
    try:
        assert (script("status"), script("start")) == (3, 0)
        wait_until(lambda: (pumped(tmp_path) or 0.0) > 0.0)
        assert (script("status"), script("start"), script("reset")) == (0, 0, 0)
        assert ((tmp_path / "learned").exists(), script("batch")) == (False, 0)
        wait_until((tmp_path / "learned").exists)  # so that a power cut does not bring back the last liquid's
        assert "another controller" in start().communicate()[1]
        if ending == "crash":
            os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
    finally:
        assert script("stop") == 0
    wait_until(lambda: not (tmp_path / "pid").exists())
    assert (pumped(tmp_path), script("status")) == (0.0, 3)
