"""What the owners' pages show can be pasted."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from phloop.cli.main import make_parser
from phloop.firmware_py.rig import load_rig
from phloop.firmware_py.rig.device_list import check_wiring

CHECKOUT = Path(__file__).parents[2]
NAMES = "recipes commissioning troubleshooting safety operation unattended"
NAMES += " rig-file drivers interlocks dashboard mqtt modbus"
PAGES = "".join(
    path.read_text("utf-8") for path in [CHECKOUT / "README.md", *(CHECKOUT / f"docs/{n}.md" for n in NAMES.split())]
)
TOML = re.findall(r"```toml\n(.*?)```", PAGES, re.DOTALL)
WHOLE_FILES = [text for text in TOML if "[tank]" in text]
SNIPPETS = [text for text in TOML if text not in WHOLE_FILES]
RELAY = "--set=pumps.acid.active_low=true"
OWNERS = {
    "hydroponic": "--volume=100L --acid=H3PO4=0.2M --max-flow=40mL/min",
    "aquarium": f"--volume=200L --max-flow=12mL/min {RELAY}",
    "pool": f"--volume=50m3 --acid=HCl=4M --max-flow=25mL/min {RELAY} --filter=shelly "
    "--set=interlocks.filter.host=192.168.1.39",
    "other": f"--volume=100L --setpoint=7-8 --acid=HCl=0.1M --base=NaOH=0.1M --max-flow=60mL/min --pump=relay {RELAY} "
    "--set=pumps.base.active_low=true",
}


@pytest.mark.parametrize("kind", OWNERS)
def test_all_snippets_can_be_pasted_into_one_file_from_init_with_its_optional_parts(phloop, tmp_path, kind):
    status, out, err = phloop("init", path := tmp_path / "rig.toml", f"--kind={kind}", *OWNERS[kind].split())
    assert status == 0, out + err
    own = re.sub(r"^# (\[\w.*|(?:driver|pin) = .*)", r"\1", path.read_text(), flags=re.MULTILINE)
    path.write_text("\n".join([own, *SNIPPETS]))
    check_wiring(rig := load_rig(path))
    assert (rig.outputs.alarm.driver, rig.outputs.discharge.after, len(rig.schedule)) == ("gpio", 120.0, 2)


def test_a_snippet_begins_a_table_of_its_own():
    """A bare key would land in whichever table ends the owner's file."""
    assert [text for text in SNIPPETS if not (text.startswith("[") and tomllib.loads(text))] == []


def test_a_whole_file_is_enough_for_a_simulation(tmp_path):
    (text,) = WHOLE_FILES
    (tmp_path / "rig.toml").write_text(text)
    assert load_rig(tmp_path / "rig.toml").control.setpoint == pytest.approx(6.0)


def test_each_command_that_is_shown_has_such_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = "".join(re.findall(r"```(?:sh|console)\n(.*?)```", PAGES, re.DOTALL))
    commands = re.findall(r'^(?:sudo \S*phloop|sudo "\$\(command -v phloop\)"|phloop) (.*)', blocks, re.MULTILINE)
    commands += re.findall(r"`phloop (\w[^`]* --[^`]*)`", PAGES)
    assert len(commands) > 60
    for words in (shlex.split(command, comments=True) for command in commands if "--help" not in command):
        make_parser(words[:1]).parse_args(words)


def test_a_rig_with_the_snippet_for_low_water_can_be_practised(phloop, tmp_path):
    """The rehearsal is of a running rig, so it doses even where the emulated tank is too shallow."""
    (snippet,) = (text for text in SNIPPETS if "low_water" in text)
    for least, interlock in (("20 cm", "ok"), ("90 cm", "warning")):
        phloop("init", path := tmp_path / "rig.toml", "--force", "--kind=hydroponic", *OWNERS["hydroponic"].split())
        path.write_text(path.read_text() + snippet.replace("20 cm", least))
        status, out, _ = phloop("check", path, "--emulate", "--fast")
        assert (status, re.findall(r"^(\w+) +low_water", out, re.MULTILINE)) == (0, [interlock]), out
        assert re.search("soft water: .* reaches the setpoint", out)
