"""Install the wheels on ARM Debian under QEMU, as the manual says, and compare every law's doses with this machine's.

python tests/boards/arm.py FOLDER [SUITE-ARCHITECTURE]...
"""

import json
import shutil
import sys
from pathlib import Path

import closed_loops
import numpy as np
from debian import CHECKOUT, System, need, wheel_for, with_foreign_programs

SYSTEMS = ("bookworm-armhf", "bookworm-arm64", "trixie-armhf", "trixie-arm64")
MACHINES = {"armhf": "armv7l", "arm64": "aarch64"}
TICKS, TIMED_TICKS = 900, 30
AGREEMENT = 1e-6  # of a law's largest dose
SPEED_UP = 100
PYTHON = "phloop-env/bin/python"
# QEMU cannot be told to, so Python is: a 32-bit Pi OS has a 64-bit kernel on a Pi 4 or 5.
PIP_ON_A_64_BIT_KERNEL = f"""{PYTHON} -c '
import os, runpy
real = os.uname()
os.uname = lambda: os.uname_result((*real[:4], "aarch64"))
runpy.run_module("pip", run_name="__main__")' install --dry-run"""


def compare_doses(system, expected):
    found = json.loads(system.run(f"{PYTHON} closed_loops.py laws {TICKS}"))
    assert (found["lacking"], found["numba"]) == ([], False), found["lacking"]
    worst = 0.0
    for kind in ("doses", "curves"):
        for law, values in expected[kind].items():
            if values:
                gap = np.abs(np.subtract(found[kind][law], values)).max() / np.abs(values).max()
                assert gap < AGREEMENT, f"the {kind} of {law} differ by {gap:.1e}"
                worst = max(worst, gap)
    return f"{len(found['doses'])} laws, {TICKS} ticks each, within {worst:.0e} of this machine"


def run_the_demo(system):
    result = json.loads(system.run("phloop-env/bin/phloop run --emulate --fast --duration 5min --json"))
    assert result["compiled"]
    assert abs(result["final_ph"] - result["setpoint"]) < 0.1, result
    system.run(f"{PYTHON} -c 'import phloop.firmware_py.remote.web.api, phloop.firmware_py.remote.mqtt.bridge'")
    system.run(f"{PYTHON} -c 'import phloop.drivers.modbus_link, adafruit_extended_bus, adafruit_mcp4725'")
    system.run(f"{PYTHON} -c 'import adafruit_pca9685'")
    return f"the emulated rig ends at pH {result['final_ph']:.2f}"


def install_on_a_64_bit_kernel(system):
    assert "Would install phloop" in system.run(f"{PIP_ON_A_64_BIT_KERNEL} --no-deps --force-reinstall phloop-*.whl")
    shutil.rmtree(system.home / "source", ignore_errors=True)
    shutil.copytree(
        CHECKOUT, system.home / "source", ignore=shutil.ignore_patterns(".*", "tests", "dist", "*.egg-info")
    )
    system.run("chown -R pi source", user="root")
    assert "numba" not in system.run(f"{PIP_ON_A_64_BIT_KERNEL} ./source").lower()
    return "on a 64-bit kernel, pip takes the wheel, and the source asks for no Numba"


def compare_speed(system):
    timed = f"{PYTHON} closed_loops.py step {TIMED_TICKS}"
    ratio = float(system.run(f"NUMBA_DISABLE_JIT=1 {timed}")) / float(system.run(timed))
    assert ratio >= SPEED_UP, f"only {ratio:.0f} times faster"
    return f"a step of auto is {ratio:.0f} times faster than interpreted"


def main(folder, *names):
    need({"mmdebstrap": "mmdebstrap", "qemu-arm-static": "qemu-user-static"})
    with_foreign_programs("arm", "aarch64")
    expected = closed_loops.every_law(TICKS)
    for name in names or SYSTEMS:
        suite, architecture = name.split("-")
        system = System(Path(folder, name), suite, architecture)
        system.install(wheel_for(MACHINES[architecture]))
        shutil.copy(closed_loops.__file__, system.home)
        print(f"{name}: {compare_doses(system, expected)}", flush=True)
        for check in (run_the_demo, *(compare_speed, install_on_a_64_bit_kernel) * (architecture == "armhf")):
            print(f"{name}: {check(system)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
