"""The rig file's `[[schedule]]` entries."""

import re
from collections.abc import Sequence
from datetime import time
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from phloop.inputs.errors import InputError
from phloop.inputs.toml import BadKey, Ph, Table
from phloop.inputs.units import Duration

MAX_ENTRIES = 200


def parse_time_of_day(text: object) -> time:
    if isinstance(text, time):  # TOML's own, without quotes
        return text
    found = re.fullmatch(
        r"(\d{1,2})(?:[:.](\d\d)(?::(\d\d))?)? ?(?:([ap])\.?m\.?)?", str(text).strip().lower(), re.ASCII
    )
    if isinstance(text, str) and found and (found[2] or found[4]):
        hour, minute, second = (int(part or 0) for part in found.groups()[:3])
        if found[4]:
            hour = hour % 12 + 12 * (found[4] == "p") if 1 <= hour <= 12 else 99
        if (hour, minute, second) <= (24, 0, 0) and minute < 60 and second < 60:
            return time(hour % 24, minute, second)
    raise InputError(f'must be a time of day in quotes, such as "08:00" or "8:30 pm", not {text!r:.40}')


def find_zone(name: str | None) -> ZoneInfo | None:
    """None is the machine's own."""
    try:
        return None if name is None else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise BadKey("timezone", f'must be a name such as "Europe/Berlin", not {name!r:.40}') from None


class Entry(Table):
    at: Annotated[time, BeforeValidator(parse_time_of_day)] | None = None  # daily
    after: Duration | None = Field(default=None, ge=0.0)  # from the start of a batch
    setpoint: Ph | None = None
    ramp: Duration = Field(default=0.0, ge=0.0)
    dosing: bool | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.at is None) == (self.after is None):
            raise BadKey("", 'needs one of `at`, such as "08:00", and `after`, such as "12 h"')
        if self.setpoint is None and self.dosing is None:
            raise BadKey("", "changes nothing: give setpoint or dosing")
        if self.ramp and self.setpoint is None:
            raise BadKey("ramp", "needs a setpoint to ramp to")
        if self.at is not None and self.ramp > 86400.0:
            raise BadKey("ramp", "must be at most a day in a daily entry")
        return self


def check_schedule(entries: Sequence[Entry]) -> None:
    if len(entries) > MAX_ENTRIES:
        raise BadKey("schedule", f"has {len(entries)} entries; the limit is {MAX_ENTRIES}")
    moments = [(entry.at, entry.after) for entry in entries]
    for number, moment in enumerate(moments, 1):
        if (first := moments.index(moment) + 1) < number:
            raise BadKey(f"schedule.{number}", f"is at the same time as entry {first}; join them")
    if len({entry.at is None for entry in entries if entry.setpoint is not None}) > 1:
        raise BadKey("schedule", "sets the setpoint both daily and from the start of a batch; keep one kind")
    daily = [entry for entry in entries if entry.at is not None]
    if daily and all(entry.dosing is False for entry in daily):
        raise BadKey("schedule", "never doses; add an entry with `dosing = true`")
