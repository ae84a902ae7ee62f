"""The daily summary: how the pH went, what was used, and what is left."""

import math
from collections.abc import Mapping
from typing import Any


class Summary:
    def __init__(self) -> None:
        self._low, self._high = math.inf, -math.inf

    def add(self, ph: float) -> None:
        if ph == ph:
            self._low, self._high = min(self._low, ph), max(self._high, ph)

    def take(self, status: Mapping[str, Any]) -> str:
        """Since the last one, or since the start."""
        ph = f"pH {self._low:.2f} to {self._high:.2f}" if self._low <= self._high else "no pH reading"
        parts = [f"{ph}, setpoint {status['setpoint']:.2f}, mode {status['mode']}"]
        for name, pump in status["pumps"].items():
            left = "" if pump["bottle_left_ml"] is None else f", {pump['bottle_left_ml']:.0f} mL left"
            days = "" if pump["bottle_days_left"] is None else f" (about {pump['bottle_days_left']:.0f} days)"
            parts.append(f"{name} {pump['used_ml']:.1f} mL in 24 h{left}{days}")
        self._low, self._high = math.inf, -math.inf
        return f"Daily summary: {'. '.join([*parts, *status['faults'], *status['alarms'], *status['advice']])}"
