"""Bytes written in a day at a 1 s period, as Linux counts them for each process. Exits 1 if the target is missed.

python benchmarks/sd_card.py [SECONDS OF A REAL RUN, AS A CROSS-CHECK]
"""

import os
import random
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from real_run import ModbusRig, children, counter

from phloop.firmware_py.run.runner import Runner
from phloop.firmware_py.state import history_writer
from phloop.firmware_py.state.history import Row
from phloop.sim.plant.scenario import built_in, load_scenario
from phloop.sim.runs.emulated_rig import open_emulated_rig

DAY, TARGET_MB = 86400, 50


def written(work: Callable[[], object], *pids: int) -> float:
    """In MB, by this process unless others are named."""
    pids = pids or (os.getpid(),)
    before = sum(counter(pid, "io", "write_bytes") for pid in pids)
    work()
    return (sum(counter(pid, "io", "write_bytes") for pid in pids) - before) / 1e6


def history(folder: Path) -> tuple[float, float]:
    """On the first day, and once the history is full and old rows must go. A pump runs all the time."""
    writer, chance, days = history_writer.Writer(folder), random.Random(0), history_writer.KEPT["samples"] // DAY

    def record(day: int, every: float) -> None:
        for second in range(day * DAY, (day + 1) * DAY):
            ph, flow, celsius = chance.gauss(6.8, 0.01), chance.gauss(30.0, 1.0), chance.gauss(22.0, 0.1)
            writer.add(Row(1.8e9 + second + chance.random() / 1e3, ph, ph, ph, 6.8, flow, 0.0, 0.0, celsius))
            if second % every == 0:
                writer.commit()

    first = written(lambda: record(0, history_writer.COMMIT_EVERY))
    for day in range(1, days + 1):
        record(day, DAY)
    return first, written(lambda: record(days + 1, history_writer.COMMIT_EVERY))


def guard_record(folder: Path) -> float:
    """The demo's day of steady dosing, with a limit of twice what it uses, on a simulated clock."""
    rig = folder / "rig.toml"
    rig.write_text(built_in()["demo"].read_text().replace("[pumps.base]", '[pumps.base]\ndaily_limit = "150 L"'))
    with open_emulated_rig(load_scenario(rig), folder / "state", fast=True) as (open_rig, _):
        runner, counts = Runner(open_rig), []
        # Counted before the end, when Linux adds the history writer's bytes to its parent's.
        runner.run(DAY, lambda tick: tick.time % 3600 < 1 and counts.append(counter(os.getpid(), "io", "write_bytes")))
        assert open_rig.guard.mode == "auto", open_rig.guard.blocked_by
    return (counts[-1] - counts[0]) / 1e6 * 24 / (len(counts) - 1)


def real_run(folder: Path, seconds: float) -> float:
    with ModbusRig(folder) as site:
        site.write_rig(law="auto", period=1, limit="200 L", limits='response_time = "1 d"')
        process = site.start_dosing()
        time.sleep(5.0)
        return written(lambda: time.sleep(seconds), process.pid, *children(process).values()) * DAY / seconds


if __name__ == "__main__":
    # Not in /tmp, which may be in memory, where nothing counts as written.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
        (new, full), guard = history(Path(scratch)), guard_record(Path(scratch))
        assert new, "Linux counts no writes in /var/tmp"
        print(f"MB a day: history {new:.0f} at first and {full:.0f} when full; the guard's record {guard:.1f}")
        print(f"together {new + guard:.0f} and {full + guard:.0f}; target {TARGET_MB}")
        if sys.argv[1:]:
            print(f"a real run, scaled up: {real_run(Path(scratch), float(sys.argv[1])):.0f}")
        sys.exit(full + guard > TARGET_MB)
