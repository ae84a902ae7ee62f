"""Kill `phloop run` at random moments, and check the state against what a Modbus pump really gave.

python benchmarks/kills.py [KILLS]
"""

import os
import random
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support_runtime import ModbusRig, children, wait_for

from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.rig import load_rig
from phloop.firmware_py.state import folder as storage
from phloop.firmware_py.state import guard_file, history
from phloop.firmware_py.state.guard_record import GuardRecord
from support import codes

PERIOD = 0.05
PATIENCE = 120.0  # seconds, which allow for a first start that compiles


def await_dosing(site: ModbusRig, process: "subprocess.Popen[bytes]") -> None:
    """A start that does not dose ends the benchmark with its reasons."""
    deadline, reasons = time.monotonic() + PATIENCE, []
    while not site.plc.speed and process.poll() is None:
        if time.monotonic() > deadline:
            sys.exit(f"no dose in {PATIENCE:g} s: {reasons or site.log.read_text().splitlines()[-1:]}")
        reasons = codes(status, "blocked") if (status := site.status()) else []
        if "held-back" in reasons:  # each crash is charged a share of the unanswered dose, however large that is set
            site.ask("batch")
        time.sleep(0.01)


def strike(site: ModbusRig, chance: random.Random) -> float:
    """One start and one kill; gives the seconds that the pump ran on."""
    process = site.start()
    if chance.random() < 0.75:  # else it is still starting
        await_dosing(site, process)
    if process.poll() is not None:  # as on a machine so busy that the pump's answer came too late
        print("a start was refused:", site.log.read_text().splitlines()[-1], flush=True)
        return strike(site, chance)
    time.sleep(chance.uniform(0.0, 1.0))
    power_cut = chance.random() < 0.5
    victims = [process.pid, *(children(process).values() if power_cut else ())]
    moment = time.monotonic()
    for pid in victims:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.wait()
    wait_for(lambda: not storage.is_locked(site.state))
    if power_cut:  # which stops the pump too
        site.plc.writes.append((max(moment, site.plc.writes[-1][0]), 0))
    assert site.plc.speed == 0, "the pump was left running"
    ends = [at for (_, speed), (at, _) in zip(site.plc.writes, site.plc.writes[1:], strict=False) if speed]
    return max(max(ends, default=0.0) - moment, 0.0)


def stored_litres(site: ModbusRig) -> float:
    guard = Guard(load_rig(site.path))
    GuardRecord(site.state, guard, 0.0)
    assert not guard.faults, guard.faults
    for path in site.state.glob("*.json"):
        storage.read_json(path, guard_file.VERSION)
    if (site.state / history.FILE).exists():
        with closing(sqlite3.connect(site.state / history.FILE)) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return guard.pumps["base"].used


def main(kills: int) -> None:
    chance, counted, given, slowest = random.Random(0), 0.0, 0.0, 0.0
    with tempfile.TemporaryDirectory() as folder, ModbusRig(Path(folder)) as site:
        # This probe never answers a dose.
        limits = 'response_time = "1 d"\nfrozen_time = "10 s"\nunanswered_base = "1000 L"'
        site.write_rig(period=PERIOD, limit="5 L", limits=limits)
        site.plc.ph = 0.5  # near full flow, so that kills also fall among renewals of the reserve
        for kill in range(kills):
            print(f"kill {kill}", end="\r", file=sys.stderr)
            slowest = max(slowest, strike(site, chance))
            before, counted, given = counted - given, stored_litres(site), site.plc.litres()
            assert counted - given >= before - 1e-9, f"kill {kill} refunded {1e3 * (before - counted + given):.3f} mL"
    print(f"{kills} kills: no unreadable state and no refund; {1e3 * given:.1f} mL given, {1e3 * counted:.1f} counted")
    print(f"the pump ran on for at most {1e3 * slowest:.0f} ms, at a period of {1e3 * PERIOD:.0f} ms")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
