"""How an edited rig file differs from the one in force, and whether a running controller can take it up."""

import json
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple, Self

from phloop.firmware_py.rig.curve import with_curve
from phloop.firmware_py.rig.rig import Rig
from phloop.inputs.toml import Table, in_file, read_toml, validate

RELOADED = (
    *("name", "control.setpoint", "control.band", "schedule", "timezone", "limits.*", "notify"),
    *("pumps.*.daily_limit", "pumps.*.bottle", "probe.calibrate_every"),
)
_WHOLE = ("schedule", "notify", "mqtt")  # told as one change, without their values: these are long, or hold secrets


class RigFile(NamedTuple):
    path: Path
    table: dict[str, Any]  # as it is written
    rig: Rig

    @classmethod
    def read(cls, path: Path) -> Self:
        with in_file(path):
            table = read_toml(path)
            return cls(path.absolute(), table, validate(Rig, with_curve(table, path.parent)))


def _differing(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict) and key not in _WHOLE:
        for name in old | new:
            inner = key if name == "wiring" else f"{key}.{name}".lstrip(".")
            yield from _differing(old.get(name), new.get(name), inner)
    elif old != new:
        yield key


def changed_keys(old: Rig, new: Rig) -> list[str]:
    """By meaning, so a comment or another unit is no change. Only a simulation reads `plant`, and only at its start."""
    return list(_differing(old.model_dump(exclude={"plant"}), new.model_dump(exclude={"plant"}), ""))


def needs_restart(key: str) -> bool:
    return not any(fnmatchcase(key, pattern) for pattern in RELOADED)


def describe_change(key: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """In the files' own words."""

    def written(table: Any) -> str:
        value = reduce(lambda part, name: part.get(name) if isinstance(part, dict) else None, key.split("."), table)
        return "unset" if value is None else json.dumps(value, default=str, ensure_ascii=False)

    return key if key in _WHOLE or written(old) == written(new) else f"{key} from {written(old)} to {written(new)}"


def _with_key(table: Any, source: Table, key: str) -> Any:
    name, _, rest = key.partition(".")
    value = getattr(source, name)
    return table.model_copy(update={name: _with_key(getattr(table, name), value, rest) if rest else value})


def with_keys(running: Rig, edited: Rig, keys: list[str]) -> Rig:
    """The running rig may hold more than its file, such as the devices of an emulation."""
    return reduce(lambda rig, key: _with_key(rig, edited, key), keys, running)
