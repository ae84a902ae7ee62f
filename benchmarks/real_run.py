"""`phloop run` on a Modbus rig: time to the first dose, memory, and lateness at 10 ms. Exits 1 if a target is missed.

The targets are for the Python of an installed wheel.
"""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support_runtime import ModbusRig, children, wait_for

from phloop.firmware_py.devices.open_rig import open_real_rig
from phloop.firmware_py.rig import load_rig
from phloop.firmware_py.run.runner import Runner

FIRST_DOSE, MEMORY_MB = 1.5, 120
ROUNDS, FAST_PERIOD, TICKS = 7, 0.01, 500


def counter(pid: int, file: str, key: str) -> int:
    return int(re.findall(rf"^{key}:\s+(\d+)", Path(f"/proc/{pid}/{file}").read_text(), re.MULTILINE)[0])


def first_start(folder: Path) -> float:
    """With no state and no cache."""
    folder.mkdir()
    with ModbusRig(folder) as site:
        site.write_rig(law="auto", period=1)
        began = time.monotonic()
        site.start(PHLOOP_CACHE_DIR=str(folder / "cache"))
        return wait_for(lambda: [at for at, speed in site.plc.writes if speed], 600.0)[0] - began


def bare_loop() -> list[float]:
    start, late = time.monotonic(), []
    for count in range(1, TICKS + 1):
        time.sleep(max(start + count * FAST_PERIOD - time.monotonic(), 0.0))
        late.append(time.monotonic() - start - count * FAST_PERIOD)
    return late


def lateness(folder: Path) -> None:
    """The Modbus server must not share our interpreter, so a process of its own holds it."""
    code = "import sys; sys.path.insert(0, sys.argv[1]); from support_runtime import *; "
    code += "ModbusRig(Path(sys.argv[2])).write_rig('auto', float(sys.argv[3])); print(flush=True); sys.stdin.read()"
    words, ours, bare, missed = [sys.executable, "-c", code, sys.path[0], folder, str(FAST_PERIOD)], [], [], 0
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        server.stdout.readline()
        for _ in range(ROUNDS):
            late: list[float] = []
            with open_real_rig(load_rig(folder / "tank.toml"), folder / "quick") as open_rig:
                runner = Runner(open_rig)
                runner.run(TICKS * FAST_PERIOD, lambda tick, late=late: late.append(tick.late))
            missed += runner.loop.missed
            ours.append(statistics.quantiles(late, n=100)[98])
            bare.append(statistics.quantiles(bare_loop(), n=100)[98])
    p99, floor = 1e6 * statistics.median(ours), 1e6 * statistics.median(bare)
    print(f"p99 lateness {p99:.0f} us; a bare sleep loop {floor:.0f} us; ratio {p99 / floor:.2f}; {missed} missed")


def memory(folder: Path) -> dict[str, float]:
    """Resident MB, in which shared libraries count once for each process."""
    with ModbusRig(folder) as site:
        site.write_rig(law="auto", period=1)
        process = site.start_dosing()
        time.sleep(10.0)
        pids = {"control": process.pid} | children(process)
        return {name: round(counter(pid, "status", "VmRSS") * 1024e-6, 1) for name, pid in pids.items()}


def main(folder: Path) -> bool:
    starts = [first_start(folder / f"start-{count}") for count in range(ROUNDS)]
    first = statistics.median(starts)
    print(f"very first start to first dose {first:.2f} s, at worst {max(starts):.2f}; target {FIRST_DOSE}")
    resident = memory(folder)
    print(f"resident MB {resident}, together {sum(resident.values()):.0f}; target {MEMORY_MB}")
    lateness(folder)
    return first > FIRST_DOSE or sum(resident.values()) > MEMORY_MB


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
