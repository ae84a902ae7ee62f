"""An edited rig file is put in force in mid-run. Doses are measured at the emulated pump."""

import json

import pytest
from support_messages import Inbox
from support_operator import Operator, logged
from support_runtime import wait_for
from support_web import QUICK_RIG, Run

from phloop.firmware_py.guard.bounds import bounds_of
from phloop.firmware_py.guard.state import build_state, set_limits
from phloop.firmware_py.rig.changes import RigFile
from phloop.firmware_py.rig.limits import Limits
from phloop.inputs.errors import InputError
from phloop.sim.plant.scenario import load_scenario
from phloop.sim.runs.emulated_rig import open_emulated_rig
from support import RIG_TEXT, make_rig, words

RIG = RIG_TEXT + 'daily_limit = "9 L"\n[feed]\nHCl = "4 mM"\nH2CO3 = "3 mM"\n[limits]\nph_max = 9\n'


@pytest.fixture
def run(tmp_path):
    def follow(script, text=RIG, state="state"):
        def edit(old, new):
            assert old in path.read_text()
            path.write_text(path.read_text().replace(old, new, 1))

        (path := tmp_path / "rig.toml").write_text(text)
        with open_emulated_rig(load_scenario(path), tmp_path / state, fast=True) as opened:
            Operator(*opened, RigFile.read(path)).follow(lambda rig: script(rig, edit))

    return follow


def codes(rig):
    return [each["code"] for each in rig.ask()["reasons"] if each["kind"] == "advice"]


@pytest.mark.parametrize("before", ['daily_limit = "9 L"', "# none"])
def test_a_lower_limit_holds_against_what_was_used_before_it(run, tmp_path, before):
    def script(rig, edit):
        yield 300
        edit(before, 'daily_limit = "400 mL"')
        assert (codes(rig), rig.given_ml() > 100) == (["rig-changed"], True)
        rig.ask("reload")
        assert codes(rig) == []
        yield 1500
        assert 390 < rig.given_ml() <= 404
        edit('daily_limit = "400 mL"', "")
        rig.ask("reload")
        yield 300
        assert rig.given_ml() > 404

    run(script, RIG.replace('daily_limit = "9 L"', before))
    assert 'pumps.base.daily_limit from "400 mL" to unset' in logged(tmp_path / "state", "command")[-1]


def test_a_reload_makes_no_bump(run):
    def script(rig, edit):
        yield 900
        edit("ph_max = 9", f"ph_max = {limit}")
        edit('"9 L"', f'"{limit} L"')
        rig.ask("reload")
        yield 30
        given.append(rig.given_ml())

    given = []
    for limit in (9, 8):
        run(script, state=str(limit))
    assert given[1] == pytest.approx(given[0], rel=1e-9)


def test_setpoints_and_schedules_take_effect_and_other_changes_keep_a_chosen_setpoint(run):
    def script(rig, edit):
        yield 5
        rig.ask("setpoint", setpoint=8.5)
        edit("ph_max = 9", "ph_max = 8.2")
        assert rig.ask("reload")["setpoint"] == 8.2
        edit("setpoint = 7.0", 'setpoint = "6.2-6.6"')
        assert rig.ask("reload")["setpoint"] == 6.4
        yield 900
        assert rig.emulator.true_ph() == pytest.approx(6.24, abs=0.03)  # a pump aims just inside its edge of the band
        edit("[tank]", 'schedule = [{ after = "0 s", dosing = false }, { after = "1 h", dosing = true }]\n[tank]')
        assert rig.ask("reload")["schedule"]["rest_left_s"] == pytest.approx(3600)
        yield 3
        given = rig.given_ml()
        yield 60
        assert rig.given_ml() == given
        edit("schedule =", "# schedule =")
        rig.ask("reload")
        yield 120
        assert rig.given_ml() > given

    run(script)


@pytest.mark.parametrize(
    ("old", "new", "code", "refusal"),
    [
        ('"2.5 L"', '"3 L"', "rig-needs-restart", "tank.volume needs a restart"),
        ('"2.5 L"', '"2.5 L', "rig-file-bad", "line 2"),
        ("setpoint = 7.0", "setpoint = 13.5", "rig-changed", "cannot raise pH to 13.5"),
    ],
)
def test_a_file_that_cannot_be_taken_up_changes_nothing(run, old, new, code, refusal):
    def script(rig, edit):
        yield 5
        edit("ph_max = 9", "ph_max = 13.9")
        edit(old, new)
        with pytest.raises(InputError, match=refusal):
            rig.ask("reload")
        assert (codes(rig), rig.ask()["setpoint_max"], rig.ask()["setpoint"]) == ([code], 9, 7)

    run(script)


def test_a_comment_or_another_unit_is_no_change_and_a_stop_outlasts_a_reload(run):
    def script(rig, edit):
        yield 5
        edit('"9 L"', '"9000 mL"  # as before')
        assert codes(rig) == []
        rig.ask("off")
        edit("ph_max = 9", "ph_max = 10")
        assert rig.ask("reload")["mode"] == "off"

    run(script)


@pytest.mark.parametrize("key", sorted(Limits.model_fields.keys() - {"settle_time"}))  # also the first wait
def test_a_reloaded_limit_is_as_if_the_run_had_begun_with_it(key):
    value = {"ph_min": 5, "alarm_low": 5, "ph_max": 9, "alarm_high": 9, "max_jump": 2, "probe_spread": 2}.get(
        key, "7 h"
    )
    old, new = make_rig(), make_rig(limits={key: "7 mL" if key.startswith("unanswered") else value})
    set_limits(state := build_state(old, bounds_of(old)), new, bounds_of(new))
    assert state.tobytes() == build_state(new, bounds_of(new)).tobytes()


def test_the_commands_say_that_the_file_differs_until_it_is_reloaded_and_messages_begin(phloop, tmp_path):
    with Run(tmp_path, QUICK_RIG, web=False) as run, Inbox() as inbox:
        target = run.rig, "--state", run.state
        text = run.rig.read_text() + '[limits]\nalarm_delay = "0 s"\n[notify]\nurls = ["URL"]\n'
        run.rig.write_text(text.replace("URL", "http://127.0.0.1/hook"))
        assert phloop("reload", *target)[0] == 2
        assert "write json://" in phloop("check", *target, "--emulate", "--quick")[1]
        run.rig.write_text(text.replace("URL", inbox.url))
        assert words("rig-changed", detail="limits.alarm_delay, notify") in phloop("status", *target)[1]
        assert "is not in force" in phloop("check", *target, "--emulate", "--quick")[1].splitlines()[-1]
        assert phloop("reload", *target)[:2] == (
            0,
            'Changed limits.alarm_delay from unset to "0 s".\nChanged notify.\n',
        )
        assert json.loads(phloop("status", *target, "--json")[1])["advice"] == []
        run.ask("emulate", action="break")
        wait_for(lambda: inbox.has("Alarm"))
        assert inbox.url not in run.log()
        (other := tmp_path / "other.toml").write_text(QUICK_RIG)
        assert "this controller runs" in phloop("reload", other, "--state", run.state)[2]
    assert "next start" in phloop("reload", *target)[1]
