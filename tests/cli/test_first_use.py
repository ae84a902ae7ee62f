import io
import json
import math
import re
import subprocess
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from support_operator import Operator

from phloop.firmware_py.rig import load_rig
from phloop.sim.plant.scenario import load_scenario
from phloop.sim.runs.emulated_rig import open_emulated_rig

RELAY = "--set=pumps.acid.active_low=true"
OWNERS = {
    "hydroponic": ["--volume=100L", "--acid=phosphoric acid 5%", "--max-flow=40mL/min"],
    "aquarium": ["--volume=200L", "--max-flow=80mL/min", "--alkalinity=4 dKH", RELAY],
    "pool": ["--volume=15000 gal", "--acid=31% muriatic acid", "--max-flow=50 gpd", RELAY],
    "fermenter": ["--volume=5L", "--setpoint=6.8", "--base=NaOH 2M", "--max-flow=3mL/min"],
    "ph-stat": ["--volume=100mL", "--setpoint=8", "--base=NaOH 0.1M", "--max-flow=2mL/min"],
    "flow-through": ["--volume=200L", "--flow=1m3/h", "--setpoint=6.5", "--acid=HCl 1M", "--max-flow=100mL/min"],
}
MURIATIC = ["--volume=25 gal", "--setpoint=6", "--acid=muriatic acid=31%", "--max-flow=60mL/min"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.StringIO())


def findings(phloop, *flags):
    status, out, err = phloop("check", "--emulate", "--fast", "--json", *flags)
    assert status == 0, err
    found = {}
    for each in json.loads(out)["findings"]:
        found[each["subject"]] = f"{found.get(each['subject'], '')}{each['level']} {each['text']} | "
    return found


def figure(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d.]+)"), text)[1])


def test_every_bad_answer_is_asked_again(phloop, monkeypatch):
    answers = [
        *("greenhouse", "Reservoir"),
        *("25", "1e12 L", "pH 5,8 to 6,2"),  # the volume is refused only once the rig is whole
        *("6.1-7", "5-7"),
        *("", ""),  # neither reagent
        *("pH Down", "KOH 5%", "vinegar (5%)", "baking soda 50 g/L"),
        *("", "2 fl oz per minute", ""),
        *("", "7", "2", "DFRobot V1"),
        *("relais", "Relay", "GPIO5", "", "yes", "5", "no"),  # both pumps on one pin
        "25 gal",
        *("100 mL/day", "1 cup"),
        *("6", "no"),
    ]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(answers) + "\n"))
    status, _, err = phloop("init", 'a "b".toml')
    assert status == 0, err
    rig = load_rig('a "b".toml')
    base, acid = rig.pumps.base, rig.pumps.acid
    assert (rig.name, rig.tank.kind, rig.tank.volume) == ('a "b"', "hydroponic", pytest.approx(94.635, abs=1e-3))
    assert (rig.control.setpoint, rig.control.band, rig.limits.ph_min, rig.limits.ph_max) == (6.0, 0.2, 5.0, 7.0)
    assert (rig.probe.wiring.channel, rig.probe.wiring.board) == (2, "dfrobot-v1")
    assert (base.wiring.pin, base.wiring.active_low, acid.wiring.pin, acid.wiring.active_low) == (5, True, 6, False)
    assert (acid.reagent, base.daily_limit, acid.max_flow) == ("vinegar", 0.1, base.max_flow)


@pytest.mark.parametrize("kind", OWNERS)
def test_each_kind_has_limits_and_a_rehearsal_that_arrives(phloop, kind):
    assert phloop("init", f"--kind={kind}", *OWNERS[kind])[0] == 0
    rig, found = load_rig("rig.toml"), findings(phloop)
    assert 3.9 < rig.limits.ph_min < rig.control.setpoint < rig.limits.ph_max < 9.0
    softest = next(text for text in found.values() if "from pH" in text)
    assert "reaches the setpoint" in softest
    assert "overshoots" not in str(found)
    harmless = next(text for subject, text in found.items() if subject.endswith("limit")).startswith("ok")
    assert harmless == (kind in ("hydroponic", "aquarium", "pool"))


def test_a_pools_default_limit_allows_a_fill_of_hard_water(phloop):
    phloop("init", "--kind=pool", *OWNERS["pool"])
    bicarbonate = [1.0 / (1.0 + 10.0 ** (6.35 - ph)) for ph in (7.8, 7.4)]
    litres = 15000 * 3.785 * 3.73e-3 * (bicarbonate[0] - bicarbonate[1]) / 9.8
    assert 1.2 * litres < load_rig("rig.toml").pumps.acid.daily_limit < 2.0 * litres
    assert "chlorine gas" in findings(phloop, "--quick")["interlocks"]


def test_a_pool_is_asked_for_its_name_bottle_and_filter(phloop, monkeypatch):
    answers = ["", "", "", "muriatic acid 10-30%", "", "50 gpd", *[""] * 5, "yes", ""]
    answers += ["Back yard", "5 gal", "tasmota", "192.0.2.1", "8 to 6 pm"]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(answers) + "\n"))
    status, _, err = phloop("init", "--kind=pool", "--volume=50m3")
    assert status == 0, err
    rig = load_rig("rig.toml")
    assert (rig.name, rig.pumps.acid.concentration, rig.interlocks["filter"].driver) == ("Back yard", "30%", "tasmota")
    assert rig.pumps.acid.bottle == pytest.approx(18.93, abs=0.01)
    assert [(entry.at.hour, entry.dosing) for entry in rig.schedule] == [(8, True), (18, False)]


def test_the_ratio_that_check_gives_cures_a_coarse_pump(phloop):
    flags = ["--force", *MURIATIC, "--volume=5L", "--pump=relay", RELAY, "--daily-limit=1L"]
    phloop("init", *flags)
    parts = figure("too coarse.*? 1 in #", findings(phloop, "--quick")["acid pump"])
    for ratio, is_coarse in ((parts, False), (parts // 3, True)):
        phloop("init", *flags, f"--acid=muriatic acid 31% diluted 1 in {ratio:.0f}")
        assert ("too coarse" in findings(phloop, "--quick")["acid pump"]) == is_coarse


@pytest.mark.parametrize("probe_sticks", [False, True])
def test_a_reservoirs_default_limit_allows_a_refill_and_a_stuck_probe_gets_little_of_it(phloop, tmp_path, probe_sticks):
    def script(rig):
        yield 1
        if probe_sticks:
            rig.emulator.break_device("probe", "frozen")
        else:  # as much as priming and a calibration take
            rig.ask("recount", pump="acid", ml=40 * (20 + 1.7 * 30) / 60)
        yield 6 * 3600
        if probe_sticks:
            assert rig.given_ml("acid") < 0.25 * rig.ask()["pumps"]["acid"]["limit_ml"]
        else:
            assert rig.emulator.true_ph() == pytest.approx(5.8, abs=0.1)
        assert bool(rig.ask()["faults"]) == probe_sticks

    phloop("init", "--kind=hydroponic", *OWNERS["hydroponic"])
    water = f'NaHCO3 = "{0.4 if probe_sticks else 3} mM", CO2 = "0.02 mM", KH2PO4 = "1.5 mM"'
    Path("rig.toml").write_text(Path("rig.toml").read_text() + f'[plant]\nstart = {{ {water} }}\nco2_escape = "3 h"\n')
    with open_emulated_rig(load_scenario("rig.toml"), tmp_path / "state", fast=True) as opened:
        Operator(*opened).follow(script)


def test_the_dead_time_grows_with_the_tank(phloop):
    for volume, least, most in (("1L", 5, 30), ("100L", 60, 240), ("50m3", 600, 3600)):
        phloop("init", "--force", *MURIATIC, f"--volume={volume}", "--daily-limit=1L")
        assert least <= load_rig("rig.toml").tank.dead_time <= most


def test_check_says_what_a_whole_days_limit_would_do(phloop):
    phloop("init", *MURIATIC, "--daily-limit=500 mL")
    text = findings(phloop, "--quick")["acid limit"]
    assert text.startswith("warning")
    assert figure("pH # in soft", text) == pytest.approx(-math.log10(0.5 * 9.8 / 95.1), abs=0.06)
    phloop("init", "--force", *MURIATIC, f"--daily-limit={0.9 * figure('bears about # mL', text)} mL")
    text = findings(phloop, "--quick")["acid limit"]
    assert text.startswith("ok")
    assert "too little to prime" in text


@pytest.mark.parametrize("compiled", [True, False])
def test_the_reagent_used_is_what_the_alkalinity_takes(phloop, monkeypatch, compiled):
    monkeypatch.setattr("phloop.cli.check.COMPILED", compiled)
    night = '[[schedule]]\nat = "00:00"\ndosing = false\n[[schedule]]\nat = "20:00"\ndosing = true\n'
    phloop("init", *MURIATIC, "--acid=HCl 1 M", "--daily-limit=150 mL")
    Path("rig.toml").write_text(Path("rig.toml").read_text() + night)
    found = findings(phloop)
    as_co2 = 1.0 / (1.0 + 10.0 ** (6.0 - 6.35))
    assert figure("# mL of acid", found["soft water"]) == pytest.approx(94.6 * 0.5 * as_co2, rel=0.1)
    assert ("in the first" in found["soft water"]) == compiled
    assert found["hard water"].startswith("warning")
    assert figure("fill needs # mL", found["hard water"]) == pytest.approx(94.6 * 4.0 * as_co2, rel=0.05)


@pytest.mark.parametrize("flags", [["--quick"], []])
def test_a_flow_that_outruns_the_limit_or_the_pump(phloop, flags):
    phloop("init", "--kind=flow-through", *OWNERS["flow-through"], "--max-flow=20mL/min", "--daily-limit=2L")
    found = findings(phloop, *flags)
    litres = 24000 * 0.5e-3 / (1.0 + 10.0 ** (6.5 - 6.35))
    assert figure("a day needs # L", found["soft water"]) == pytest.approx(litres, rel=0.1)
    assert "pump is too small" in found["hard water"]


def test_a_rehearsal_shows_an_overshoot(phloop):
    tiny = ["--volume=1L", "--pump=relay", RELAY, "--safe-range=5-8", "--daily-limit=1L"]
    phloop("init", *MURIATIC, *tiny, "--set=control.law=pid", '--set=laws.pid.gain="60 mL/min"')
    assert "below the safe pH 5" in findings(phloop)["soft water"]


def test_a_dry_probe_and_a_stopped_stirrer_are_rehearsed_and_warned_of_if_the_guard_allows_too_much(phloop):
    def mishaps(*keys):
        phloop("init", "--force", "--kind=fermenter", *OWNERS["fermenter"], *keys)
        found = findings(phloop)
        return [found["dry probe"], found["stopped stirrer"]]

    for text in mishaps():
        assert (text.split()[0], 6.7 < figure("go to pH #", text) <= 7.3) == ("ok", True)
        assert "the alarm would come after" in text
    for text, cure in zip(mishaps('--set=limits.unanswered_base="1 L"'), ("second probe", "interlock"), strict=True):
        assert (text.split()[0], "above the safe pH 7.3" in text, cure in text) == ("warning", True, True)


def test_an_aquarium_is_kept_from_too_much_co2(phloop):
    phloop("init", "--kind=aquarium", *OWNERS["aquarium"], "--alkalinity=12 dKH")
    assert 20 < 3 * 12 * 10 ** (7 - load_rig("rig.toml").control.setpoint) < 30  # the aquarists' rule for mg/L
    assert "suffocate" not in str(findings(phloop, "--quick"))
    phloop("init", "--force", "--kind=aquarium", *OWNERS["aquarium"], "--alkalinity=12 dKH", "--setpoint=6.6")
    assert figure("# mg/L", findings(phloop, "--quick")["your water"]) == pytest.approx(36 * 10**0.4, rel=0.2)
    text = re.sub(r"\n# (?=\[\[|at =|dosing)", "\n", Path("rig.toml").read_text())
    assert [entry["dosing"] for entry in tomllib.loads(text)["schedule"]] == [True, False]


def test_run_names_its_rig(phloop):
    phloop("init", *MURIATIC, "--daily-limit=5mL")
    err = phloop("run", "--emulate", "--fast", "--duration=1s")[2]
    assert "built-in rig demo" in err
    assert "phloop run rig.toml --emulate" in err


def test_stop_is_off(phloop):
    phloop("init", *MURIATIC, "--daily-limit=5mL")
    phloop("run", "rig.toml", "--emulate", "--fast", "--duration=1s", "--state=s")
    assert phloop("stop", "--state=s")[0] == 0
    assert "switched off" in findings(phloop, "--quick", "--state=s")["state"]


def test_a_word_that_would_start_dosing_is_only_a_hint(phloop):
    assert phloop("start") == (2, "", "phloop: no command 'start'; did you mean run?\n")


def test_version(phloop, capsys):
    with pytest.raises(SystemExit, match="0"):
        phloop("--version")
    assert capsys.readouterr().out == f"phloop {version('phloop')}\n"


def test_bash_completes_commands_and_flags(phloop):
    pytest.importorskip("shtab")
    tab = 'COMP_WORDS=(phloop {}); COMP_CWORD={}; _shtab_phloop; echo "${{COMPREPLY[*]}}"\n'
    script = phloop("completion", "bash")[1] + tab.format("cali", 1) + tab.format("init --ki", 2)
    assert subprocess.run(["bash"], input=script, text=True, capture_output=True).stdout == "calibrate\n--kind\n"


def test_a_guessed_code_page_is_named(phloop):
    phloop("init", *MURIATIC, "--daily-limit=5mL", "--set=name=Теплица")
    text = Path("rig.toml").read_text()
    assert "UTF-8" not in findings(phloop, "--quick")["rig file"]
    Path("rig.toml").write_text(text, encoding="cp1251")
    assert "UTF-8" in findings(phloop, "--quick")["rig file"]
    Path("rig.toml").write_text(text.replace("25 gal", "95 л"), encoding="cp1251")
    assert "UTF-8" in phloop("check")[2]


def test_a_name_that_the_locale_cannot_show(phloop, monkeypatch):
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert phloop("init", "bäcken.toml", *MURIATIC, "--daily-limit=5mL")[0] == 0
