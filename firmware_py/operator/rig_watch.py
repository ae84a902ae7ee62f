"""Notices that the rig file no longer says what is in force."""

from pathlib import Path

from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig.changes import RigFile, changed_keys, needs_restart
from phloop.inputs.errors import InputError, listed

MOST_NAMED = 5  # keys


def _stamp(path: Path) -> object:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


class RigWatch:
    def __init__(self, in_force: RigFile) -> None:
        self.in_force = in_force
        self._seen: object = ()
        self._advice: tuple[Reason, ...] = ()

    def advice(self) -> tuple[Reason, ...]:
        """The file is read again only once it has been saved."""
        if (stamp := _stamp(self.in_force.path)) != self._seen:
            self._seen, self._advice = stamp, self._compare()
        return self._advice

    def _compare(self) -> tuple[Reason, ...]:
        try:
            keys = changed_keys(self.in_force.rig, RigFile.read(self.in_force.path).rig)
        except InputError:  # whose words may quote a line with a secret
            return (Reason("rig-file-bad"),)
        if fixed := list(filter(needs_restart, keys)):
            return (Reason("rig-needs-restart", detail=listed(fixed, MOST_NAMED)),)
        return (Reason("rig-changed", detail=listed(keys, MOST_NAMED)),) if keys else ()

    def edited(self) -> tuple[RigFile, list[str]]:
        """The file as it is now, and the keys that have changed, if all of those can be put in force."""
        edited = RigFile.read(self.in_force.path)
        keys = changed_keys(self.in_force.rig, edited.rig)
        if fixed := list(filter(needs_restart, keys)):
            raise InputError(f"a change to {listed(fixed, MOST_NAMED)} needs a restart; nothing was changed")
        return edited, keys

    def accept(self, edited: RigFile) -> None:
        self.in_force, self._seen = edited, ()
