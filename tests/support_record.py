"""A guard that is ticked by hand, with its record in a folder. Another `start` there is a start after a crash."""

import errno

from support_guard import HALF, Guarded

from phloop.firmware_py.state import folder as storage
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.guard_record import GuardRecord


def start(folder, limit="1 L", **changes):
    rig = Guarded(1000.0, **{"pumps": {"base": {"daily_limit": limit}}} | changes)
    rig.record = GuardRecord(folder, rig.guard, rig.now)
    return rig


def dose(rig, ticks, patience=30.0):
    doses = []
    for _ in range(ticks):
        rig.record.keep(rig.now, patience)
        doses.append(rig.tick(7.0, HALF))
    return doses


def used(rig):
    return rig.guard.pumps["base"].used


def stored(folder):
    return storage.read_json(folder / storage.GUARD, guard_file.VERSION)


def writes_of(monkeypatch):
    writes, write = [], guard_file.write
    monkeypatch.setattr(guard_file, "write", lambda folder, content: (writes.append(content), write(folder, content)))
    return writes


def reset_stored(folder):
    with guard_file.edited(folder) as kept:
        kept.reset()


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")
