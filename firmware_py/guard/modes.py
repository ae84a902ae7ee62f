"""Who decides the dose now: the law, a person, or nobody."""

import math

from phloop.firmware_py.guard.bounds import LONGEST_HOLD
from phloop.firmware_py.guard.hand_dose import HandDose
from phloop.inputs.errors import InputError
from phloop.inputs.units import format_duration

OFF = "switched off; `phloop reset` resumes control"
HOLD = "on hold"
OUT_OF_TANK = "on hold until the tube or probe is back in the tank; then run `phloop reset`"
CALIBRATION = "calibration"


class Modes:
    def __init__(self) -> None:
        self.off, self.hold_until = False, -math.inf
        self.faults: tuple[str, ...] = ()  # latched
        self.out_of_tank: frozenset[str] = frozenset()  # primed pumps, and CALIBRATION; only a person ends this hold
        self.hand: HandDose | None = None

    def at(self, now: float) -> tuple[str, tuple[str, ...]]:
        """The mode, and why it doses nothing."""
        if self.off or self.faults:
            return "fault" if self.faults else "off", self.faults + ((OFF,) if self.off else ())
        if self.hand:
            return "manual", ()
        if self.out_of_tank:
            return "hold", (OUT_OF_TANK,)
        return ("hold", (HOLD,)) if now < self.hold_until else ("auto", ())

    def end_hand_dose(self, why: str) -> None:
        if self.hand:
            self.hand.stopped_by = self.hand.stopped_by or why
        self.hand = None

    def latch(self, fault: str) -> None:
        self.end_hand_dose(fault)
        if fault not in self.faults:
            self.faults += (fault,)

    def switch_off(self) -> None:
        self.end_hand_dose("switched off")
        self.off = True

    def reset(self) -> None:
        """Clear the faults and the off mode; or, with neither, end a hold. Never both: the probe may be in a buffer."""
        if not (self.off or self.faults):
            self.resume()
        self.off, self.faults = False, ()

    def resume(self) -> None:
        if self.off or self.faults:
            raise InputError(f"reset first: {'; '.join(self.faults) or 'it is switched off'}")
        self.end_hand_dose("another command")
        self.hold_until, self.out_of_tank = -math.inf, frozenset()

    def hold(self, now: float, seconds: float) -> None:
        if not 0.0 < seconds <= LONGEST_HOLD:
            raise InputError(f"a hold lasts more than 0 s and at most {format_duration(LONGEST_HOLD)}")
        self.end_hand_dose("a hold")
        self.hold_until = now + seconds
