"""The state folder: where it is, who holds it, and files that a power cut cannot leave half written."""

import fcntl
import json
import os
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from phloop.inputs.errors import InputError, RunError

GUARD, RIG_COPY, OFF = "guard.json", "rig.json", "off"
MAX_BYTES = 10_000_000
LOCK_WAIT = 2.0  # seconds; the keeper of a controller that was just killed is still stopping the pumps


class Corrupt(RunError):
    """A stored file cannot be trusted. A copy of it has been kept."""

    def __init__(self, path: Path, copy: Path) -> None:
        super().__init__(f"{path.name} is corrupt; a copy is kept as {copy}")
        self.copy = copy


class Busy(RunError):
    """Another instance holds the rig."""


def state_folder(rig: Path | None, given: Path | None) -> Path:
    """`--state` if given, else beside the rig file: the state of tank.toml is in tank.state."""
    folder = given or (rig or Path("rig.toml")).resolve().with_suffix(".state")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: the state must be a folder")
    return folder.absolute()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}; choose another folder with --state") from None


@contextmanager
def opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def lock(folder: Path, wait: float = LOCK_WAIT) -> Iterator[int]:
    """Be the rig's only instance. The lock ends with the last process that holds the yielded descriptor."""
    make_folder(folder)
    deadline = time.monotonic() + wait
    with opened(folder) as descriptor:
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    raise Busy(f"another phloop is already running on {folder}") from None
                time.sleep(0.02)
        yield descriptor


def is_locked(folder: Path) -> bool:
    if not folder.is_dir():
        return False
    try:
        with lock(folder, wait=0.0):
            return False
    except Busy:
        return True


def sync_folder(folder: Path) -> None:
    with opened(folder) as descriptor:
        os.fsync(descriptor)


def is_off(folder: Path) -> bool:
    return os.access(f"{folder}/{OFF}", os.F_OK)


def set_off(folder: Path, off: bool) -> None:
    """The off switch is an empty file: anyone can throw it without the lock, and it cannot be corrupt."""
    if off != is_off(folder):
        if off:
            (folder / OFF).touch()
        else:
            (folder / OFF).unlink(missing_ok=True)
        sync_folder(folder)


def write_bytes(path: Path, content: bytes) -> None:
    """After a crash or a power cut, the file holds either all of the old content or all of the new."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with draft.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    sync_folder(path.parent)


def _checksum(data: object) -> int:
    return zlib.crc32(json.dumps(data).encode())


def write_json(path: Path, version: int, data: Mapping[str, Any]) -> None:
    write_bytes(path, json.dumps({"version": version, "crc32": _checksum(data), "data": data}).encode() + b"\n")


def read_json(path: Path, version: int) -> dict[str, Any] | None:
    """What `write_json` was given, or None if there is no such file. It may be of `version` or an older one.

    A damaged file stays in place until it is written anew, so that no crash can turn it into a missing one.
    """
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES)
    except FileNotFoundError:
        return None
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        stored = json.loads(content)
        if stored["version"] > version:
            raise RunError(f"{path} is of format {stored['version']}, from a newer phloop; upgrade this one")
        if stored["version"] >= 1 and stored["crc32"] == _checksum(stored["data"]):
            return dict(stored["data"])
    aside = path.with_name(f"{path.name}.corrupt-{zlib.crc32(content):08x}")
    with suppress(OSError):
        aside.write_bytes(content)
    raise Corrupt(path, aside)
