"""guard.json: what the guard must not forget. Times in it count from when it was written."""

import math
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from phloop.firmware_py.control.batch import Batch
from phloop.firmware_py.guard.modes import Memory
from phloop.firmware_py.guard.tank import Measured
from phloop.firmware_py.guard.usage import Lot, Usage
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.state.folder import GUARD, RIG_COPY, Corrupt, is_off, read_json, sync_folder, write_json

VERSION = 3  # 2 had sentences for faults, and no `measured`; 1 also had no `out_of_tank`, `drawn`, `batch` or `running`
UNRECORDED = "unrecorded"  # an empty file, which even a full disk takes: dosing went on without a record
_EARLIER_FAULTS = {  # all that versions 1 and 2 could hold
    "no-effect": r"dosing (?P<device>\w+)(?P<detail> for .+) had no effect",
    "probe-timeout": r"no trusted pH reading for (?P<detail>.+); check the (?P<device>probe)",
    "record-missing": r"guard\.json is missing",
    "record-corrupt": r"guard\.json is corrupt; a copy is kept as (?P<detail>.+), so the",
    "record-unwritten": r"the disk could not be written",
}


def boot() -> tuple[str, float]:
    """Which boot this is, and the seconds since it began."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip(), time.monotonic()
    except OSError:
        return "", 0.0


@dataclass
class Stored(Memory):
    """It keeps a pump's usage whether or not the rig file still has that pump."""

    # The rig file's, the one that an operator put in its place, and with a schedule the moment of the entry then due.
    setpoints: list[float] = field(default_factory=list)
    batch: Batch | None = None
    running: bool = False  # found true at a start, it means a crash or a power cut


def _fault(saved: str | list[Any]) -> Reason:
    if not isinstance(saved, str):
        return Reason(*saved)
    for code, sentence in _EARLIER_FAULTS.items():
        if found := re.match(sentence, saved):
            return Reason(code, found.groupdict().get("device"), found.groupdict().get("detail", ""))
    return Reason("earlier-fault", detail=saved)


def load(folder: Path, now: float) -> Stored:
    """A reserve is found only after a crash, and counts as used. A record that is in doubt is a fault."""
    stored, saved = Stored(), None
    modes = stored.modes
    modes.off = is_off(folder)
    try:
        saved = read_json(folder / GUARD, VERSION)
        if saved is None and (folder / RIG_COPY).exists():
            modes.latch(Reason("record-missing"))
    except Corrupt as error:
        modes.latch(Reason("record-corrupt", detail=str(error.copy)))
    if (folder / UNRECORDED).exists():
        modes.latch(Reason("record-unwritten"))
    if saved is None:
        return stored
    # Only time that has surely passed counts: a board without a battery boots with any date.
    this_boot, uptime = boot()
    written_at = now - max(uptime - (saved["uptime"] if saved["boot"] == this_boot else 0.0), 0.0)
    for fault in saved["faults"]:
        modes.latch(_fault(fault))
    modes.hold_until, modes.out_of_tank = written_at + saved["hold"], frozenset(saved.get("out_of_tank", ()))
    stored.setpoints, stored.ph = saved["setpoints"], saved.get("ph") or math.nan
    stored.unchanged = saved.get("timers", {}).get("unchanged", 0.0)
    stored.measured = {name: Measured(**each) for name, each in saved.get("measured", {}).items()}
    stored.running = saved.get("running", bool(saved["reserves"]))
    if batch := saved.get("batch"):
        is_dated = bool(this_boot) and batch.get("dated_in") == this_boot
        stored.batch = Batch(written_at - batch["age"], batch["began_wall"], is_dated)
        stored.batch.name, stored.batch.is_awaited = batch.get("name", ""), batch.get("is_awaited", False)
    for name, lots in saved["lots"].items():
        counting = [Lot(written_at + left, litres) for left, litres in lots if written_at + left > now]
        stored.usage[name] = usage = Usage(counting, saved.get("drawn", {}).get(name, 0.0))
        if reserve := saved["reserves"].get(name):
            usage.charge(now, reserve)
    return stored


def _batch(batch: Batch, now: float, this_boot: str) -> dict[str, Any]:
    dates = {"began_wall": batch.began_wall, "dated_in": this_boot if batch.is_dated else None}
    return {"age": now - batch.began, **dates, "name": batch.name, "is_awaited": batch.is_awaited}


def snapshot(stored: Stored, now: float, reserves: Mapping[str, float]) -> dict[str, Any]:
    this_boot, uptime = boot()
    return {
        "boot": this_boot,
        "uptime": uptime,
        "faults": [[fault.code, fault.device, fault.detail] for fault in stored.modes.faults],
        "hold": max(stored.modes.hold_until - now, 0.0),
        "out_of_tank": sorted(stored.modes.out_of_tank),
        "setpoints": stored.setpoints,
        "timers": {"unchanged": stored.unchanged},
        "measured": {name: each._asdict() for name, each in stored.measured.items()},
        "ph": stored.ph if stored.ph == stored.ph else None,
        "lots": {
            name: [[lot.forgotten_at - now, lot.litres] for lot in usage.lots] for name, usage in stored.usage.items()
        },
        "reserves": reserves,
        "drawn": {name: usage.drawn for name, usage in stored.usage.items()},
        "batch": stored.batch and _batch(stored.batch, now, this_boot),
        "running": stored.running,
    }


def write(folder: Path, content: Mapping[str, Any]) -> None:
    try:
        write_json(folder / GUARD, VERSION, content)
        (folder / UNRECORDED).unlink(missing_ok=True)
    except OSError:
        with suppress(OSError):
            os.close(os.open(folder / UNRECORDED, os.O_CREAT, 0o644))
            sync_folder(folder)
        raise


@contextmanager
def edited(folder: Path) -> Iterator[Stored]:
    """For a command that holds the folder's lock while no controller runs. Its `now` is zero."""
    stored = load(folder, 0.0)
    yield stored
    write(folder, snapshot(stored, 0.0, {}))
