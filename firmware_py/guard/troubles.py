"""Which of the things that are wrong in a tick may become alarms, and in what words."""

from collections.abc import Mapping

from phloop.firmware_py.guard.approval import GuardedPump
from phloop.firmware_py.guard.modes import OUT_OF_TANK
from phloop.firmware_py.guard.no_effect import NoEffect
from phloop.firmware_py.guard.rest import RESTING
from phloop.firmware_py.guard.settling import SETTLING

BLOCKED = "blocked"


class UnaskedStop:
    """What blocks dosing, unless it is a fault, the wait after a start, or a stop that a person chose."""

    def __init__(self) -> None:
        self._settling_after = ""

    def cause(self, mode: str, blocked_by: tuple[str, ...], has_had_reading: bool) -> str:
        cause = blocked_by[0] if blocked_by else ""
        if cause == SETTLING:
            return self._settling_after
        if cause == RESTING or (mode != "auto" and cause != OUT_OF_TANK):
            cause = ""
        self._settling_after = cause if has_had_reading else ""  # a slow probe's first reading is part of the start
        return cause


def pump_alarms(pumps: Mapping[str, GuardedPump], effects: Mapping[str, NoEffect]) -> dict[str, str]:
    alarms = {f"{name} limit": pump.daily.reached_text for name, pump in pumps.items() if pump.at_limit}
    for name, effect in effects.items():
        if effect.overloaded:
            alarms[f"{name} size"] = f"the {name} pump is too small: it works, but full flow is not enough"
    return alarms


def without_repeats(alarms: Mapping[str, str]) -> dict[str, str]:
    """That dosing is blocked goes without saying where its cause is an alarm already."""
    others = {key: text for key, text in alarms.items() if key != BLOCKED}
    return others if any(text in alarms.get(BLOCKED, "") for text in others.values()) else dict(alarms)
