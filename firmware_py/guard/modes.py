"""Who decides the dose now: the law, a person, or nobody. And all else that the guard must not forget."""

import math
from dataclasses import dataclass, field

from phloop.firmware_py.guard.bounds import LONGEST_HOLD
from phloop.firmware_py.guard.tank import Measured
from phloop.firmware_py.guard.usage import Usage
from phloop.firmware_py.reasons import Reason, texts
from phloop.inputs.errors import InputError
from phloop.inputs.units import format_duration

OFF, HOLD, OUT_OF_TANK = Reason("off"), Reason("hold"), Reason("out-of-tank")
CALIBRATION = "calibration"


@dataclass
class Modes:
    off: bool = False
    hold_until: float = -math.inf
    faults: tuple[Reason, ...] = ()  # latched
    out_of_tank: frozenset[str] = frozenset()  # primed pumps, and CALIBRATION; only a person ends this hold

    def at(self, now: float) -> tuple[str, tuple[Reason, ...]]:
        """The mode, unless a person is dosing, and why it doses nothing."""
        if self.off or self.faults:
            return "fault" if self.faults else "off", self.faults + ((OFF,) if self.off else ())
        if self.out_of_tank:
            return "hold", (OUT_OF_TANK,)
        return ("hold", (HOLD,)) if now < self.hold_until else ("auto", ())

    def latch(self, fault: Reason) -> None:
        if all(each.key != fault.key for each in self.faults):
            self.faults += (fault,)

    def reset(self) -> None:
        """Clear the faults and the off mode; or, with neither, end a hold. Never both: the probe may be in a buffer."""
        if not (self.off or self.faults):
            self.resume()
        self.off, self.faults = False, ()

    def resume(self) -> None:
        if self.off or self.faults:
            raise InputError(f"reset first: {'; '.join(texts(self.faults)) or 'it is switched off'}")
        self.hold_until, self.out_of_tank = -math.inf, frozenset()

    def hold(self, now: float, seconds: float) -> None:
        if not 0.0 < seconds <= LONGEST_HOLD:
            raise InputError(f"a hold lasts more than 0 s and at most {format_duration(LONGEST_HOLD)}")
        self.hold_until = now + seconds


@dataclass
class Memory:
    """A copy of what outlasts a restart. Commands change it while no controller runs."""

    modes: Modes = field(default_factory=Modes)
    usage: dict[str, Usage] = field(default_factory=dict)  # by pump
    measured: dict[str, Measured] = field(default_factory=dict)
    unchanged: float = 0.0  # seconds of dosing on
    ph: float = math.nan  # this reading

    def reset(self) -> None:
        if self.modes.faults:
            self.measured = {name: each._replace(unanswered=0.0, stage=0) for name, each in self.measured.items()}
        self.modes.reset()
        self.unchanged = 0.0

    def new_batch(self) -> None:
        self.measured = {}
