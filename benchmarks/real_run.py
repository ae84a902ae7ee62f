"""`phloop run` on a Modbus rig: time to the first dose, memory, lateness at 10 ms, and bytes written.

python benchmarks/real_run.py [SECONDS FOR THE BYTES]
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

BARE = "import numba\n@numba.njit(cache=True)\ndef f(x): return x + 1.0\nprint(f(1.0), flush=True)\n"
ROUNDS, FAST_PERIOD, TICKS = 7, 0.01, 500


def counter(pid: int, file: str, key: str) -> int:
    return int(re.findall(rf"^{key}:\s+(\d+)", Path(f"/proc/{pid}/{file}").read_text(), re.MULTILINE)[0])


def start_up(site: ModbusRig) -> None:
    script, ours, bare = site.path.with_name("bare.py"), [], []
    script.write_text(BARE)
    site.write_rig(law="auto", period=1)
    for _ in range(1 + ROUNDS):  # the first fills the caches
        began = time.monotonic()
        with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            bare.append(time.monotonic() - began)
        began, process = time.monotonic(), site.start()
        wait_for(lambda: site.plc.speed, 600.0)
        ours.append(site.plc.writes[-1][0] - began)
        process.terminate()
        process.wait()
    first, floor = statistics.median(ours[1:]), statistics.median(bare[1:])
    print(f"first dose after {first:.2f} s; a bare Numba script takes {floor:.2f} s; ratio {first / floor:.2f}")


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


def footprint(site: ModbusRig, seconds: float) -> None:
    site.write_rig(law="auto", period=1, limit="200 L", limits='response_time = "1 d"')
    process = site.start_dosing()
    time.sleep(5.0)
    pids = {"control": process.pid} | children(process)
    before = sum(counter(pid, "io", "write_bytes") for pid in pids.values())
    time.sleep(seconds)
    written = sum(counter(pid, "io", "write_bytes") for pid in pids.values()) - before
    memory = {name: counter(pid, "status", "VmRSS") // 1000 for name, pid in pids.items()}
    print(
        f"resident MB {memory}, together {sum(memory.values())}; {written / seconds * 86400 / 1e6:.0f} MB written a day"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        with ModbusRig(Path(scratch)) as rig:
            start_up(rig)
        lateness(Path(scratch))
        with ModbusRig(Path(scratch)) as rig:
            footprint(rig, float(sys.argv[1]) if sys.argv[1:] else 300.0)
