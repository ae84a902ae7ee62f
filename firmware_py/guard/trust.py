"""The guard's first question: is there a pH reading that the tank may be dosed on?"""

import math

from phloop.firmware_py.guard.bounds import LEASE_PERIODS, Bounds
from phloop.firmware_py.guard.frozen import FROZEN, Frozen
from phloop.firmware_py.guard.jumps import JUMPED, Jumps
from phloop.firmware_py.guard.probes import Probes
from phloop.firmware_py.guard.settling import SETTLING, Settling
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Senses


class Trust:
    def __init__(self, rig: Rig, bounds: Bounds) -> None:
        self.probes, self._jumps = Probes(rig), Jumps(rig.probe.lag, rig.limits.max_jump)
        self.frozen = Frozen(bounds.frozen_time)
        self.settling = Settling(bounds.settle_time, bounds.settle_time + LEASE_PERIODS * rig.control.period)
        self.ph = math.nan  # NaN where there is none to believe
        self.doubt = "no reading yet"  # why the tank may not be dosed on it

    def follow(self, now: float, senses: Senses, seconds: float, dosing: bool) -> None:
        if senses.open_interlocks:
            self.settling.restart(now)
        reading, problem = self.probes.read(now, senses.readings)
        if problem or not self._jumps.believes(reading.value, reading.at):
            self.ph, self.doubt = math.nan, problem or JUMPED
            return
        self.ph, settled = reading.value, self.settling.is_over(now)
        self.frozen.follow(self.ph, seconds, dosing)
        self.doubt = FROZEN if self.frozen.blocks else "" if settled else SETTLING
