"""The status, as `phloop status`, the dashboard and MQTT get it."""

import math
from typing import Any

from phloop.firmware_py.guard.approval import GuardedPump
from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.guard.hand_dose import HandDose
from phloop.firmware_py.operator.bottles import days_left, litres_left
from phloop.firmware_py.operator.remedies import remedies_for
from phloop.inputs.units import ML, ML_PER_MIN


def _pump_status(pump: GuardedPump, bottle: float | None) -> dict[str, float | None]:
    daily = pump.daily
    return {
        "flow_ml_min": pump.flow / ML_PER_MIN,
        "max_ml_min": pump.max_flow / ML_PER_MIN,
        "used_ml": daily.usage.litres / ML,
        "limit_ml": daily.limit / ML if math.isfinite(daily.limit) else None,
        "pumped_ml": daily.pumped / ML,
        "bottle_ml": bottle and bottle / ML,
        "bottle_left_ml": bottle and litres_left(bottle, daily.usage) / ML,
        "bottle_days_left": bottle and days_left(bottle, daily.usage),
    }


def _seconds_left(guard: Guard, now: float) -> float | None:
    modes = guard.modes
    if guard.mode == "manual" and modes.hand:
        return max(modes.hand.began + modes.hand.seconds - now, 0.0)
    return max(modes.hold_until - now, 0.0) if guard.mode == "hold" and not modes.out_of_tank else None


def hand_status(hand: HandDose) -> dict[str, Any]:
    return {"began": hand.began, "pump": hand.pump, "given_ml": hand.given / ML, "stopped_by": hand.stopped_by}


def guard_status(guard: Guard, now: float) -> dict[str, Any]:
    """The part of the status that is known even when no controller runs."""
    dose, _ = guard.flows
    return {
        "mode": guard.mode,
        "mode_left_s": _seconds_left(guard, now),
        "blocked_by": guard.blocked_by,
        "alarms": guard.alarms,
        "faults": guard.faults,
        "remedies": remedies_for((*guard.faults, *guard.blocked_by, *guard.alarms)),
        "base_ml_min": max(0.0, dose) / ML_PER_MIN,
        "acid_ml_min": max(0.0, -dose) / ML_PER_MIN,
        "pumps": {
            name: _pump_status(guard.pumps[name], pump.bottle) for name, pump in guard.rig.pumps.fitted().items()
        },
    }
