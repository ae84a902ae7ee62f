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

from phloop.firmware_py.run.runner import SAVE_EVERY, Runner
from phloop.firmware_py.state import history_writer
from phloop.firmware_py.state.folder import GUARD, write_bytes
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


def small_files(folder: Path) -> float:
    """The guard's record and the learned state, in the demo's day of steady dosing with twice the limit it needs.

    On a simulated clock Linux would merge what each write changes in the file system, so they are counted and priced.
    """
    rig, record, stamps = folder / "rig.toml", folder / "state" / GUARD, set()
    rig.write_text(built_in()["demo"].read_text().replace("[pumps.base]", '[pumps.base]\ndaily_limit = "150 L"'))
    with open_emulated_rig(load_scenario(rig), record.parent, fast=True) as (open_rig, _):
        Runner(open_rig).run(DAY, lambda _: stamps.add(record.stat().st_mtime_ns))
        assert open_rig.guard.mode == "auto", open_rig.guard.blocked_by
    os.sync()
    return (len(stamps) + DAY / SAVE_EVERY) * written(lambda: write_bytes(record, record.read_bytes()))


def real_run(folder: Path, seconds: float) -> float:
    with ModbusRig(folder) as site:
        site.write_rig(law="auto", period=1, limit="200 L", limits='response_time = "1 d"')
        process = site.start_dosing()
        time.sleep(5.0)
        return written(lambda: time.sleep(seconds), process.pid, *children(process).values()) * DAY / seconds


if __name__ == "__main__":
    # Not in /tmp, which may be in memory, where nothing counts as written.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
        (new, full), small = history(Path(scratch)), small_files(Path(scratch))
        assert new, "Linux counts no writes in /var/tmp"
        print(f"MB a day: history {new:.0f} at first and {full:.0f} when full; small files {small:.1f}")
        print(f"together {new + small:.0f} and {full + small:.0f}; target {TARGET_MB}")
        if sys.argv[1:]:
            print(f"a real run, scaled up: {real_run(Path(scratch), float(sys.argv[1])):.0f}")
        sys.exit(full + small > TARGET_MB)
