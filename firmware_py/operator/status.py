"""The status, as `phloop status`, the dashboard and MQTT get it."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.guard.hand_dose import HandDose
from phloop.firmware_py.guard.pump import GuardedPump
from phloop.firmware_py.operator.bottles import days_left, litres_left
from phloop.firmware_py.reasons import Reason, texts, told
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Senses
from phloop.firmware_py.state.guard_record import GuardRecord
from phloop.inputs.units import ML, ML_PER_MIN


def _pump_status(pump: GuardedPump, bottle: float | None) -> dict[str, float | None]:
    left = litres_left(bottle or 0.0, pump.drawn)
    return {
        "flow_ml_min": pump.flow / ML_PER_MIN,
        "max_ml_min": pump.max_flow / ML_PER_MIN,
        "used_ml": pump.used / ML,
        "limit_ml": pump.limit / ML if math.isfinite(pump.limit) else None,
        "pumped_ml": pump.pumped / ML,
        "bottle_ml": bottle and bottle / ML,
        "bottle_left_ml": bottle and left / ML,
        "bottle_days_left": bottle and days_left(left, pump.used),
    }


def _seconds_left(guard: Guard, now: float) -> float | None:
    if guard.hand:
        return max(guard.hand.began + guard.hand.seconds - now, 0.0)
    modes = guard.modes
    return max(modes.hold_until - now, 0.0) if guard.mode == "hold" and not modes.out_of_tank else None


def hand_status(hand: HandDose) -> dict[str, Any]:
    return {"began": hand.began, "pump": hand.pump, "given_ml": hand.given / ML, "stopped_by": hand.stopped_by}


def interlock_status(rig: Rig, senses: Senses) -> dict[str, Any]:
    problems = {name: reading.reason for name, reading in senses.unread_interlocks.items()}
    return {
        name: {"open": name in senses.open_interlocks, "problem": problems.get(name, "")} for name in rig.interlocks
    }


def guard_status(guard: Guard, now: float, advice: Sequence[Reason] = (), is_running: bool = True) -> dict[str, Any]:
    """The part of the status that is known even when no controller runs."""
    dose, _ = guard.flows
    faults, alarms = guard.faults, guard.alarms
    blocked_by = guard.blocked_by if is_running else (Reason("not-running"), *guard.blocked_by)
    return {
        "mode": guard.mode,
        "mode_left_s": _seconds_left(guard, now),
        "blocked_by": texts(blocked_by),
        "alarms": texts(alarms),
        "faults": texts(faults),
        "advice": texts(advice),
        "remedies": {each.text: each.remedy for each in (*faults, *blocked_by, *alarms) if each.remedy},
        "reasons": [each._asdict() for each in told(faults, blocked_by, alarms, advice)],
        # The dashboard has buttons for what some texts tell a terminal's user to type.
        "briefly": {each.text: each.statement for each in (*faults, *blocked_by, *alarms, *advice)},
        "base_ml_min": max(0.0, dose) / ML_PER_MIN,
        "acid_ml_min": max(0.0, -dose) / ML_PER_MIN,
        "pumps": {
            name: _pump_status(guard.pumps[name], pump.bottle) for name, pump in guard.rig.pumps.fitted().items()
        },
    }


def stored_status(rig: Rig, folder: Path) -> dict[str, Any]:
    """What the next start would find."""
    guard = Guard(rig)
    record = GuardRecord(folder, guard, 0.0)
    batch = {"name": record.batch.name, "age_s": None if record.batch.is_awaited else -record.batch.began}
    return guard_status(guard, 0.0, is_running=False) | {
        "name": rig.name,
        "ph": None,
        "setpoint": record.setpoint(rig.control.setpoint),
        "batch": batch if record.batch.name or record.batch.is_awaited else None,
    }
