"""The recipes' commands work as they are written, and every example rig reaches its setpoint."""

import io
import os
import pty
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from support_runtime import PHLOOP

from phloop.firmware_py.rig import load_rig
from phloop.firmware_py.rig.device_list import check_wiring, devices_of

CHECKOUT = Path(__file__).parents[2]
PAGE = (CHECKOUT / "docs/recipes.md").read_text("utf-8")
BLOCKS = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
RECIPES = {re.search(r"examples/(\w+)\.toml", block)[1]: block.splitlines() for block in BLOCKS}
OTHERS = sorted(path for path in (CHECKOUT / "examples").glob("*.toml") if path.stem not in RECIPES)
# The warnings that the page tells its reader to expect.
WARNINGS = {
    "hydroponic": ["hard water"],
    "aquarium": [],
    "fermenter": ["base limit"],
    "plc": ["base limit", "acid limit"],
    "pool": [],
    "waste": [],
    "bloom": ["hard water"],
}


def assert_under_control(summary, rig):
    final_ph = float(re.search(r"final pH +(\S+)", summary)[1])
    assert final_ph == pytest.approx(rig.control.setpoint, abs=rig.control.band + 0.1)


@pytest.mark.parametrize("name", sorted(WARNINGS.keys() | RECIPES.keys()))
def test_a_recipe_can_be_followed_word_for_word(name, phloop, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    first, *commands = RECIPES[name]
    shell = ["sh", "-c", f"{first} && pwd"]
    folder = subprocess.check_output(shell, cwd=CHECKOUT, env=os.environ | {"HOME": str(tmp_path)}, text=True)
    monkeypatch.chdir(folder.strip())
    said = {}
    for command in commands:
        program, *words = shlex.split(command)
        assert program == "phloop"
        assert words[0] in ("recount", "status", "export", "report") or "--emulate" in words, (
            "it would reach for real hardware"
        )
        status, out, err = phloop(*words)
        assert status == 0, (command, out, err)
        said[next((word for word in words if word.endswith(".toml")), "rig.toml"), words[0]] = out + err
    for path in {path for path, command in said if command == "run"}:
        check_wiring(rig := load_rig(path))
        assert re.findall(r"^warning +(.*?):", said[path, "check"], re.MULTILINE) == WARNINGS[name]
        assert not re.search("alarm|fault|blocked", said[path, "run"])
        assert_under_control(said[path, "run"], rig)
    if name == "waste":
        assert re.search(r"Releases.*at pH 7\.\d\d, from", Path("releases.html").read_text("utf-8"), re.DOTALL)


def test_the_two_rigs_share_nothing():
    veg, bloom = (
        {device.wiring.place for device in devices_of(load_rig(CHECKOUT / f"examples/{name}.toml")).values()}
        for name in ("hydroponic", "bloom")
    )
    assert len(veg | bloom) == len(veg) + len(bloom)


@pytest.mark.parametrize(("name", "heading"), [("waste", "A waste tank"), ("bloom", "Two rigs")])
def test_a_recipe_without_a_drawing_names_the_pins_of_the_rig_file(name, heading):
    wirings = [device.wiring for device in devices_of(load_rig(CHECKOUT / f"examples/{name}.toml")).values()]
    named = re.findall(r"GPIO(\d+)", PAGE.partition(f"\n## {heading}")[2].partition("\n## ")[0])
    assert set(map(int, named)) == {wiring.pin for wiring in wirings if hasattr(wiring, "pin")}


@pytest.mark.parametrize("name", re.findall(r"images/(\w+)\.svg", PAGE))
def test_the_drawing_has_the_pins_of_the_rig_file(name):
    header = {2: 3, 3: 5, 5: 29, 22: 15, 23: 16}  # by BCM number
    wirings = [device.wiring for device in devices_of(load_rig(CHECKOUT / f"examples/{name}.toml")).values()]
    pins = {wiring.pin for wiring in wirings if hasattr(wiring, "pin")}
    pins |= {2, 3} if any(hasattr(wiring, "bus") for wiring in wirings) else set()
    drawn = re.findall(r"GPIO(\d+) \((\d+)\)", (CHECKOUT / f"docs/images/{name}.svg").read_text("utf-8"))
    assert {(int(pin), int(place)) for pin, place in drawn} == {(pin, header[pin]) for pin in pins}


def test_the_first_command_in_a_clone_says_why_it_takes_long(tmp_path):
    screen, terminal = pty.openpty()
    words = [*PHLOOP, "calibrate", "probe", "--emulate", "--fast"]
    cold = os.environ | {"PHLOOP_CACHE_DIR": str(tmp_path), "TMPDIR": str(tmp_path)}
    with subprocess.Popen(words, cwd=tmp_path, env=cold, stderr=terminal) as process, open(screen) as lines:
        os.close(terminal)
        try:
            assert lines.readline().startswith("Compiling, once.")
        finally:
            process.kill()


@pytest.mark.parametrize("path", OTHERS, ids=lambda path: path.stem)
def test_each_other_example_is_well_sized_and_reaches_its_setpoint(phloop, path, tmp_path):
    check_wiring(rig := load_rig(path))
    status, out, _ = phloop("check", path, "--emulate", "--fast", "--quick", "--state", tmp_path)
    assert (status, re.findall("too (?:coarse|large|small)", out)) == (0, [])
    assert_under_control(phloop("run", path, "--emulate", "--fast", "--duration=30min")[1], rig)
