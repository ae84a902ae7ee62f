"""The status, as `phloop status`, the dashboard and MQTT get it."""

import math
from typing import Any

from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.signals import Tick
from phloop.inputs.units import ML, ML_PER_MIN


def guard_status(guard: Guard, now: float, tick: Tick | None = None) -> dict[str, Any]:
    """The part of the status that is known even when no controller runs."""
    flows = {"base": max(0.0, tick.dose), "acid": max(0.0, -tick.dose), "feed": tick.feed} if tick else {}
    until = min(guard.manual.until, now + guard.manual.seconds) if guard.manual else guard.hold_until
    return {
        "mode": guard.mode,
        "mode_left_s": max(until - now, 0.0) if guard.mode in ("manual", "hold") else None,
        "blocked_by": guard.blocked_by,
        "alarms": guard.alarms,
        "faults": guard.faults,
        "base_ml_min": flows.get("base", 0.0) / ML_PER_MIN,
        "acid_ml_min": flows.get("acid", 0.0) / ML_PER_MIN,
        "pumps": {
            name: {
                "flow_ml_min": flows.get(name, 0.0) / ML_PER_MIN,
                "max_ml_min": budget.max_flow / ML_PER_MIN,
                "used_ml": budget.used / ML,
                "limit_ml": budget.limit / ML if math.isfinite(budget.limit) else None,
                "pumped_ml": budget.pumped / ML,
            }
            for name, budget in guard.budgets.items()
        },
    }
