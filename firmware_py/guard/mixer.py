"""A mixer runs while reagent goes into the tank, and for a time afterwards."""

import math


class Mixer:
    def __init__(self, run_on: float) -> None:
        self._run_on, self._until = run_on, -math.inf
        self.is_on = False

    def follow(self, now: float, dose_ends: float | None, allowed: bool) -> None:
        """Someone who stops the rig, or opens its lid, may be about to reach in."""
        if not allowed:
            self._until = -math.inf
        elif dose_ends is not None:
            self._until = dose_ends + self._run_on
        self.is_on = now < self._until
