"""Every law's library on this machine, a myRIO's processor and a Cortex-M7, and as an FMU; then the manual's recipe.

python tests/boards/embed.py FOLDER [LAW|fmu|recipe]...
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import fmpy
import numpy as np
from debian import need, with_foreign_programs
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from myrio_recipe import follow_recipe
from replay import link, replay
from support_embed import COUNT, LEARNED, MISHAPS, TWO_PUMPS, InPython, Library, built, closed_loop, scenario_of

from phloop.firmware_py.laws import find_law
from phloop.firmware_py.rig.law_names import LAWS
from support import merged

PACKAGES = {
    "mmdebstrap": "mmdebstrap",
    "qemu-arm-static": "qemu-user-static",
    "qemu-system-arm": "qemu-system-arm",
    "arm-none-eabi-gcc": "gcc-arm-none-eabi",
    "/usr/lib/arm-none-eabi/newlib/rdimon.specs": "libnewlib-arm-none-eabi",
    "/usr/arm-linux-gnueabi/lib/ld-linux.so.3": "libc6-armel-cross",
}
AGREEMENT = 1e-6  # mL/min, of pumps that give 100
POWER_CUT_AT = 650  # steps


def scenario_for(law, mishap):
    """Law `ekf` is for one base pump."""
    return scenario_of(law, merged(mishap.rig, {"pumps": {"acid": None}}) if law == "ekf" else mishap.rig)


def gap_to_python(scenario, steps):
    python = InPython(scenario.rig)
    assert any(dose for _, dose, _ in steps)
    return max(abs(python.step(call)[0] - dose) for call, dose, _ in steps)


class WithPowerCut(Library):
    steps = 0

    def step(self, call):
        if self.steps == POWER_CUT_AT:
            blocks = {part: self.save(part) for part in (COUNT, LEARNED)}
            self.code.phloop_init(self.state)
            assert [self.restore(*each) for each in blocks.items()] == [0, 0]
        self.steps += 1
        return super().step(call)


def check_suits_a_myrio(folder):
    facts = subprocess.check_output(["readelf", "-hAV", folder / "libphloop.so"], text=True)
    assert "soft-float ABI" in facts
    assert "Tag_FP_arch: VFPv3" in facts
    assert max(map(int, re.findall(r"GLIBC_2\.(\d+)", facts))) <= 24


def check_law(law, scratch):
    """The host's library is compared with Python's controller, and the others with that library."""
    gaps = dict.fromkeys(("host", "myrio", "cortex-m7"), 0.0)
    for name, mishap in MISHAPS.items():
        scenario, folder = scenario_for(law, mishap), scratch / f"{law}, {name}"
        library = WithPowerCut(built(scenario, folder))
        gaps["host"] = max(gaps["host"], gap_to_python(scenario, closed_loop(Library(folder), scenario, mishap)))
        calls, doses, bits = zip(*closed_loop(library, scenario, mishap), strict=True)
        calls = [(*call, step == POWER_CUT_AT) for step, call in enumerate(calls)]
        for target in ("myrio", "cortex-m7"):
            link(target, built(scenario, folder / target, target))
            found = replay(target, folder / target, calls)
            gaps[target] = max(gaps[target], np.abs(found.doses - doses).max())
            assert tuple(map(library.bits.named, found.bits)) == bits, (law, name, target)
        check_suits_a_myrio(folder / "myrio")
        assert max(gaps.values()) < AGREEMENT, (law, name, gaps)
    return f"{law}: {len(MISHAPS)} mishaps, within " + ", ".join(f"{gap:.0e} ({each})" for each, gap in gaps.items())


class Fmu:
    """Called like the library. The importer takes `parts` steps in each period."""

    def __init__(self, path, period, parts):
        description = fmpy.read_model_description(path)
        self._numbers = {each.name: each.valueReference for each in description.modelVariables}
        self._unit = fmpy.instantiate_fmu(fmpy.extract(path, tempfile.mkdtemp(dir=path.parent)), description)
        self._time, self._seconds, self._parts = 100.0, period / parts, parts
        self._unit.setupExperiment(startTime=self._time)
        self._unit.enterInitializationMode()
        self._unit.exitInitializationMode()

    def step(self, call, longer=1.0):
        unit, numbers = self._unit, self._numbers
        reals = {name: value for name, value in call._asdict().items() if isinstance(value, float) and value == value}
        reals = {"ph": 0.0, "feed": -1.0} | reals
        flags = {"use_delivered": "delivered" in reals, "interlock_open": call.interlock_open, "reset": call.reset}
        unit.setReal([numbers[name] for name in reals], list(reals.values()))
        unit.setBoolean([numbers[name] for name in flags], list(flags.values()))
        for _ in range(self._parts):
            unit.doStep(self._time, longer * self._seconds)
            self._time += self._seconds
        return unit.getReal([numbers["dose"]])[0], unit.getInteger([numbers["bits"]])[0]


def check_fmu(scratch):
    for number, (name, mishap) in enumerate(MISHAPS.items()):
        scenario = scenario_of("auto", mishap.rig)
        path = built(scenario, scratch / name, "fmu") / "phloop.fmu"
        assert validate_fmu(str(path)) == []
        steps = closed_loop(Fmu(path, 1.0, parts=(1, 3, 10)[number % 3]), scenario, mishap)
        assert gap_to_python(scenario, steps) < AGREEMENT, name
        assert any(bits for _, _, bits in steps) or not mishap.bits
    path = built(scenario_of("auto", TWO_PUMPS), scratch, "fmu") / "phloop.fmu"
    assert not fmpy.simulate_fmu(str(path), stop_time=120.0)["dose"].any(), "it doses with no input connected"
    try:
        Fmu(path, 1.0, parts=1).step(steps[0][0], longer=2.0)
    except FMICallException:
        return f"fmu: valid, and gives the doses of Python through {len(MISHAPS)} mishaps"
    raise AssertionError("it takes a step that is longer than its period")


def main(folder, *parts):
    need(PACKAGES)
    with_foreign_programs("arm")
    with tempfile.TemporaryDirectory() as scratch:
        laws = [law for law in LAWS if not find_law(law).drives_feed]
        for part in parts or (*laws, "fmu", "recipe"):
            if part == "recipe":
                print(follow_recipe(Path(folder, "bookworm-armel"), Path(scratch, "desktop")), flush=True)
            else:
                print(check_fmu(Path(scratch)) if part == "fmu" else check_law(part, Path(scratch)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
