"""Run the emulated demo rig for many simulated days, and show its memory and the size of its state.

python benchmarks/soak.py [DAYS] [PERIOD IN SECONDS]
"""

import re
import sys
import tempfile
from pathlib import Path

from phloop.firmware_py.run.runner import Runner
from phloop.firmware_py.signals import Tick
from phloop.sim.plant.scenario import built_in, load_scenario
from phloop.sim.runs.emulated_rig import open_emulated_rig

DAY = 86400


def resident_mb(pid: int | str) -> float:
    return int(re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1e3


def main(days: int = 30, period: int = 1) -> None:
    with tempfile.TemporaryDirectory() as folder:
        rig, state = Path(folder, "rig.toml"), Path(folder, "state")
        text = built_in()["demo"].read_text().replace('period = "1 s"', f'period = "{period} s"')
        rig.write_text(text.replace("[[plant.events]]", '[[plant.events]]\nevery = "6 h"'))
        with open_emulated_rig(load_scenario(rig), state, fast=True) as (open_rig, emulator):
            runner = Runner(open_rig)

            def report(tick: Tick) -> None:
                if tick.time % DAY == DAY - period and (writer := runner.history.writer.process):
                    size = sum(path.stat().st_size for path in state.iterdir()) / 1e6
                    memory = f"{resident_mb('self'):6.1f} + {resident_mb(writer.pid):4.1f} MB resident"
                    print(
                        f"day {tick.time // DAY + 1:3.0f}: {memory}, state {size:5.1f} MB, pH {tick.ph:.2f}", flush=True
                    )

            runner.run(days * DAY, report)
            print(f"faults: {open_rig.guard.faults}; base: {emulator.delivered('base'):.0f} L")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
