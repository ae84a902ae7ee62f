"""A live reading flickers. One that does not change at all while reagent goes in is a stuck converter or link."""

import math

FROZEN = "the pH reading is frozen"
STILL_ALARM = 3600.0  # seconds without any change, dosing or not


class Frozen:
    def __init__(self, frozen_time: float) -> None:
        self._frozen_time = frozen_time
        self.ph = math.nan
        self.dosed = self._still = 0.0  # seconds since it last changed: of dosing, and in all

    def follow(self, ph: float, seconds: float, dosing: bool) -> None:
        if ph != self.ph:
            self.ph, self.dosed, self._still = ph, 0.0, 0.0
            return
        self._still += seconds
        if dosing:
            self.dosed += seconds

    @property
    def blocks(self) -> bool:
        return self.dosed >= self._frozen_time

    @property
    def is_alarming(self) -> bool:
        return self.blocks or self._still >= STILL_ALARM
