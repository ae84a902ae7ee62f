"""The myRIO's recipe, word for word, from a wheel in a folder outside the checkout.

A softfp Debian under QEMU stands for the board. `ssh` and `scp` are stand-ins that reach only into its folder.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from debian import CHECKOUT, System, wheel_for
from support_embed import Tank, wait_until

from phloop.sim.plant.scenario import load_scenario
from support import RIG_TEXT

# A small tank, so that it is at its setpoint within the time that this runs.
RIG = (
    RIG_TEXT.replace('"6 s"', '"1 s"').replace('"4 s"', '"1 s"').replace('"2.5 L"', '"0.2 L"')
    + 'daily_limit = "2 L"\n[limits]\nsettle_time = "2 s"\n[feed]\nHCl = "2 mM"\nH2CO3 = "3 mM"\n'
    + "[plant]\nstart_ph = 6.5\n"
)
SECONDS = 150
SSH = """#!/bin/sh
shift
enter='mount --rbind /dev "$0/dev" && mount --rbind /proc "$0/proc" && exec chroot "$0" sh -c "$1"'
exec unshare --mount sh -c "$enter" "$BOARD_ROOT" "$*"
"""
SCP = """#!/bin/bash
destination=${!#}
exec cp "${@:1:$#-1}" "$BOARD_ROOT${destination#*:}"
"""


def recipe():
    page = (CHECKOUT / "docs/embed.md").read_text()
    return re.findall(r"```sh\n(.*?)```", page[: page.index("### From LabVIEW")], re.DOTALL)


class Desktop:
    def __init__(self, folder, root):
        self._folder, tools = folder, folder / "tools"
        tools.mkdir(parents=True)
        for name, script in (("ssh", SSH), ("scp", SCP)):
            (tools / name).write_text(script)
            (tools / name).chmod(0o755)
        (tools / "python3").symlink_to(Path(sys.executable).resolve())
        shutil.copy(wheel_for("x86_64"), folder)
        (folder / "rig.toml").write_text(RIG)
        own = {"PATH": f"{tools}:/usr/sbin:/usr/bin", "PYTHONPATH": "", "BOARD": "board", "BOARD_ROOT": str(root)}
        self._env = os.environ | own | {"PHLOOP_CACHE_DIR": str(folder / "cache")}

    def run(self, script):
        subprocess.run(["bash", "-ec", script], cwd=self._folder, env=self._env, check=True)


def hold_the_tank(tank, folder):
    """In real time, through the two files of io.c. A period ends each time that the program sets the pump."""
    for _ in range(SECONDS):
        (folder / "reading").write_text(str(tank.read()))
        (folder / "reading").replace(folder / "ph")
        (folder / "pump").unlink(missing_ok=True)
        wait_until(lambda: (folder / "pump").exists() and (folder / "pump").read_text())
        tank.pump(dose := float((folder / "pump").read_text()))
    assert abs(tank.plant.ph - 7.0) < 0.1, tank.plant.ph
    assert dose > 0.0


def follow_recipe(root, desktop_folder):
    System(root, "bookworm", "armel")
    folder, desktop = root / "opt/phloop", Desktop(desktop_folder, root)
    for old in (*folder.glob("*"), *root.glob("etc/rc?.d/*phloop")):
        old.unlink()
    tank = Tank(load_scenario(str(desktop_folder / "rig.toml")))
    try:
        desktop.run("".join(recipe()))
        hold_the_tank(tank, folder)
        desktop.run("ssh board '/etc/rc6.d/K*phloop stop'")
        assert float((folder / "pump").read_text()) == 0.0
        assert all((folder / name).exists() for name in ("count", "learned"))
        desktop.run("ssh board '/etc/rc5.d/S*phloop start'")  # as at power-up
        hold_the_tank(tank, folder)
    finally:
        desktop.run("ssh board '[ ! -e /etc/init.d/phloop ] || /etc/init.d/phloop stop'")
    return f"recipe: the tank is at pH {tank.plant.ph:.2f} after a restart"
