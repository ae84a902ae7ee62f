import csv
import gc
import io
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from support_runtime import PHLOOP, ModbusRig, wait_for

from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.control.loop import Loop
from phloop.firmware_py.operator.commands import Commands
from phloop.firmware_py.run.runner import Runner
from phloop.firmware_py.state.history import events
from phloop.firmware_py.state.rig_copy import remember_rig
from phloop.firmware_py.system.clock import SimulatedClock
from phloop.inputs.errors import InputError
from phloop.sim.plant.scenario import load_scenario
from phloop.sim.runs.emulated_rig import open_emulated_rig
from phloop.sim.runs.plant_io import PlantIo
from phloop.sim.runs.simulation import Simulation
from support import RIG_TEXT, make_scenario

FAST = ("run", "--emulate", "--fast")


def test_the_demo_ends_on_the_setpoint_and_its_history_adds_up(phloop, tmp_path):
    status, out, _ = phloop(*FAST, "--duration", "30min", "--json", "--state", tmp_path, "--plot", tmp_path / "a.svg")
    result = json.loads(out)
    assert (status, result["compiled"], result["faults"]) == (0, True, [])
    assert result["final_ph"] == pytest.approx(7.0, abs=0.1)
    assert (tmp_path / "a.svg").stat().st_size
    rows = list(csv.DictReader(io.StringIO(phloop("export", "--state", tmp_path)[1])))
    assert len(rows) == 1800
    assert sum(float(row["base_ml_min"]) for row in rows) / 60 == pytest.approx(result["base_ml"], rel=1e-3)
    stored = json.loads(phloop("status", "--state", tmp_path, "--json")[1])
    assert (stored["running"], stored["pumps"]["base"]["used_ml"]) == (False, pytest.approx(result["base_ml"]))


def test_sim_and_run_give_the_same_doses_for_the_same_readings(monkeypatch):
    scenario, ran, simulated = load_scenario("demo"), [], []
    with open_emulated_rig(scenario, None, fast=True) as (open_rig, _):
        Runner(open_rig).run(scenario.plant.duration, ran.append)
    simulation, senses = Simulation(replace(scenario, rig=open_rig.rig)), (tick.senses for tick in ran)
    monkeypatch.setattr(PlantIo, "sense", lambda _: next(senses))
    simulation.run(simulated.append)
    assert [tick.dose for tick in simulated] == [tick.dose for tick in ran]
    assert len({tick.dose for tick in ran}) > 100


def test_a_scenarios_setpoints_apply(phloop, tmp_path):
    (tmp_path / "a.toml").write_text(f'{RIG_TEXT}[[plant.events]]\nat = "1 min"\nsetpoint = 6.5\n')
    result = json.loads(phloop(*FAST, tmp_path / "a.toml", "--duration", "15min", "--json")[1])
    assert (result["setpoint"], result["final_ph"]) == (6.5, pytest.approx(6.5, abs=0.1))
    assert list(tmp_path.iterdir()) == [tmp_path / "a.toml"]  # no state beside the rig file


def test_an_emulated_run_keeps_out_of_a_real_rigs_state(phloop, tmp_path):
    remember_rig(tmp_path, {}, emulated=False)
    status, _, error = phloop(*FAST, "--state", tmp_path)
    assert (status, "real rig" in error, len(list(tmp_path.iterdir()))) == (2, True, 1)


@pytest.mark.parametrize("law", ["auto", "ekf"])
def test_a_restart_resumes_with_what_was_learned_unless_the_tank_has_changed(tmp_path, law):
    def start(volume):
        scenario = make_scenario(control={"law": law}, tank={"volume": volume})
        return open_emulated_rig(scenario, tmp_path, fast=True)

    with start("2.5 L") as (open_rig, _):
        first = Runner(open_rig)
        first.run(300.0)
    with start("2.5 L") as (open_rig, _):
        restored = Controller(open_rig.rig)
        restored.restore(first.controller.save())
        assert Runner(open_rig).controller.save() == restored.save() != Controller(open_rig.rig).save()
    with start("25 L") as (open_rig, _):
        assert Runner(open_rig).controller.save() == Controller(open_rig.rig).save()


def test_corrupt_files_are_kept_aside_and_only_a_reset_resumes_dosing(phloop, tmp_path):
    words = (*FAST, "--duration", "10s", "--state", tmp_path, "--json")
    phloop(*words)
    for path in list(tmp_path.iterdir()):
        path.write_bytes(b"\x07junk" * 900)
    assert json.loads(phloop(*words)[1])["base_ml"] == 0.0
    for name in ("guard.json", "learned.json", "rig.json", "history.sqlite"):
        assert list(tmp_path.glob(f"{name}.corrupt*"))
        assert any(name in event["text"] and "corrupt" in event["text"] for event in events(tmp_path))
    assert phloop("reset", "--state", tmp_path)[0] == 0
    assert json.loads(phloop(*words)[1])["base_ml"] > 0.0


def test_commands_are_checked_and_logged(tmp_path):
    bad = [{"command": "setpoint", "setpoint": value} for value in (None, True, "7", 10**400, float("nan"), 13)]
    bad += [{"command": "hold"}, {"command": "manual", "pump": [], "seconds": 1}, {"command": {}}]
    bad += [{"command": "manual", "pump": "base", "seconds": 1, "flow_ml_min": 101}, {"command": "emulate"}]

    def operate(tick):
        if tick.time == 5.0:
            for message in bad:
                with pytest.raises(InputError):
                    commands.answer(message)
            assert commands.answer({"command": "setpoint", "setpoint": 6.5, "source": "a\nb"})["setpoint"] == 6.5
            assert emulator.plant.pump_flows["base"] > 0.0
            assert commands.answer({"command": "hold", "seconds": 60})["base_ml_min"] == 0.0
            assert emulator.plant.pump_flows["base"] == 0.0  # now, not at the next tick

    with open_emulated_rig(make_scenario(control={"law": "pid"}), tmp_path, fast=True) as (open_rig, emulator):
        commands = Commands(runner := Runner(open_rig))
        runner.run(10.0, operate)
    logged = [(event["kind"], event["source"]) for event in events(tmp_path)]
    assert (logged.count(("refused", "unknown")), ("command", "a b") in logged) == (len(bad), True)


def test_no_tick_collects_garbage_or_compiles():
    from numba.core.event import install_recorder

    inside, collections = [], []

    def watch(phase, _):
        collections.append(bool(inside))

    def tick(late):
        inside.append([[] for _ in range(1000)])  # enough to set off an automatic collection
        kept.append(inside[0])
        try:
            return Loop.tick(runner.loop, late)
        finally:
            inside.clear()

    with open_emulated_rig(load_scenario("demo"), None, fast=True) as (open_rig, emulator):
        runner, kept = Runner(open_rig), []
        runner.loop.tick = tick
        gc.callbacks.append(watch)
        try:
            with install_recorder("numba:compiler_lock") as compiled:
                runner.run(100.0, lambda _: (emulator.true_ph(), runner.controller.learned()))
        finally:
            gc.callbacks.remove(watch)
    assert (set(collections), compiled.buffer) == ({False}, [])


def test_an_overrun_skips_ticks_and_the_schedule_does_not_drift(monkeypatch):
    clock = SimulatedClock()
    monkeypatch.setattr("phloop.sim.runs.simulation.SimulatedClock", lambda _: clock)
    simulation, ticks = Simulation(make_scenario(control={"law": "pid"})), []

    def slow(tick):
        ticks.append(tick.time)
        clock.sleep_until(clock.now() + (2.5 if tick.time == 3.0 else 0.3))

    simulation.loop.run(9.0, slow)
    assert (ticks, simulation.loop.missed) == ([0, 1, 2, 3, 6, 7, 8], 2)


def test_without_numba_it_says_so_and_refuses_a_period_that_it_cannot_keep(tmp_path):
    def run(period):
        rig = RIG_TEXT.replace('"1 s"', period).replace('"6 s"', '"0.5 s"')
        (tmp_path / "a.toml").write_text(rig)
        words = [*PHLOOP, "run", tmp_path / "a.toml", "--emulate", "--duration", "0.1s", "--json"]
        return subprocess.run(words, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)

    slow, quick = run('"5 s"'), run('"1 ms"')
    assert (json.loads(slow.stdout)["compiled"], "without Numba" in slow.stderr) == (False, True)
    assert (quick.returncode, "control.period: is too short" in quick.stderr) == (2, True)


def test_a_law_that_recovers_is_logged(tmp_path, monkeypatch):
    with open_emulated_rig(make_scenario(control={"law": "pid"}), tmp_path, fast=True) as (open_rig, _):
        runner = Runner(open_rig)
        runner.run(5.0, lambda _: monkeypatch.setattr(Controller, "recoveries", 1))
    assert sum("threw away" in event["text"] for event in events(tmp_path)) == 1


def test_priorities_that_cannot_be_had_are_reported(phloop, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    status, _, error = phloop(*FAST, "--duration", "2s", "--realtime", "--cpu", "1000")
    assert (status, "normal priority" in error, "CPU 1000" in error) == (0, True, True)


def test_missing_hardware_is_an_error_and_never_emulated(phloop, tmp_path):
    with ModbusRig(tmp_path) as site:
        pass
    status, out, error = phloop("run", site.path, "--duration", "1s")
    assert (status, out, "base pump" in error) == (1, "", True)


def test_off_needs_no_controller_and_no_readable_rig_file(phloop, tmp_path):
    with ModbusRig(tmp_path) as site:
        process = site.start_dosing()
        wait_for(lambda: len(phloop("export", site.path)[1].splitlines()) > 1)
        process.terminate()
        process.wait()
        site.path.write_text("half an edit")
        for words, mode in ((["--once"], "auto"), ([], "off")):
            site.plc.writes.append((0.0, 500))
            assert (phloop("off", site.path, *words)[0], site.plc.speed) == (0, 0)
            assert json.loads(phloop("status", "--state", site.state, "--json")[1])["mode"] == mode


@pytest.mark.parametrize(
    "words",
    [
        ["run"],
        ["run", "no.toml"],
        ["run", "a.toml"],
        ["run", "a.toml", "--fast"],
        [*FAST, "--duration", "30"],
        [*FAST, "--state", "a.toml"],
        ["service", "a.toml", "--print"],
        *([command, *target] for command in ("status", "off", "reset", "export") for target in ([], ["no.toml"])),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing_behind(phloop, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(RIG_TEXT)
    status, out, error = phloop(*words)
    assert (status, out, len(error.splitlines()), os.listdir()) == (2, "", 1, ["a.toml"])


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
def test_systemd_accepts_the_unit(phloop, tmp_path, monkeypatch):
    monkeypatch.setenv("PHLOOP_WEB_SECRET", "only in this shell")
    (folder := tmp_path / "100% $HOME").mkdir()
    with ModbusRig(folder) as site:
        status, unit, undo = phloop("service", site.path, "--print", "--user", "daemon", "--web", "127.0.0.1:8080")
        assert phloop("service", site.path, "--print", "--user", "root")[0] == 2
        assert "phloop-tank.env" in phloop("service", site.path, "--print", "--web", "0.0.0.0:80")[2]
    assert (status, "--remove" in undo) == (0, True)
    assert f'{sys.executable} -P -m phloop.cli off "{tmp_path}/100%% $$HOME/tank.toml"' in unit
    (tmp_path / "phloop-tank.service").write_text(unit)
    words = ["systemd-analyze", "verify", "--recursive-errors=no", tmp_path / "phloop-tank.service"]
    checked = subprocess.run(words, capture_output=True, text=True)
    assert (checked.returncode, checked.stderr) == (0, "")
