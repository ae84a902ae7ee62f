"""A guard that is ticked by hand, with pumps that do exactly as it orders."""

import math
import random

from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.guard.hand_dose import HandDose
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.signals import Reading, Senses
from phloop.firmware_py.wording import WORDING
from support import codes, make_rig

MAX_FLOW = 0.1 / 60.0  # L/s
HALF = MAX_FLOW / 2
ACID = {"reagent": "HCl", "concentration": "0.1 M", "max_flow": "100 mL/min"}
BROKEN = Reason("earlier-fault", detail="broken")
NO_ANSWER = Reason("pump-failed", "base", "no answer")

# The tests make up the readings, so no dose is ever answered. With None for these, the guard measures the tank.
NO_WAITS = {"settle_time": "0 s", "unanswered_base": "1e6 L", "unanswered_acid": "1e6 L"}


class Guarded:
    def __init__(self, start=0.0, **changes):
        self.rig = make_rig(**changes | {"limits": NO_WAITS | changes.get("limits", {})})
        self.guard, self.now, self.setpoint = Guard(self.rig), start, 7.0
        self.pumped = dict.fromkeys(self.guard.pumps, 0.0)
        self._noise = random.Random(0)

    def tick(self, ph=6.0, dose=HALF, *, feed=0.0, noise=0.003, age=0.0, interlocks=(), faults=(), **others):
        """The signed mean flow that is given. A text in place of a reading is why there is none, or its code."""
        readings = {
            name: Reading(math.nan, self.now, value, code=value if value in WORDING else "")
            if isinstance(value, str)
            else Reading(value + self._noise.gauss(0.0, noise), self.now - age)
            for name, value in {"probe": ph, **others}.items()
        }
        senses, period = Senses(readings, dict(self.pumped), interlocks, faults), self.rig.control.period
        self.for_law, self.in_tank, _ = self.guard.observe(self.now, senses, self.setpoint)
        self.command = self.guard.allow(self.now, dose, feed)
        flows = {}
        for name, order in self.command.orders.items():
            flows[name] = min(order.flow, max(order.up_to - self.pumped[name], 0.0) / period)
            self.pumped[name] += flows[name] * period
        self.now += period
        return flows.get("base", 0.0) - flows.get("acid", 0.0)

    def run(self, ticks, *words, **more):
        return [self.tick(*words, **more) for _ in range(ticks)]

    def by_hand(self, *words, **more):
        self.guard.dose_by_hand(self.now, hand := HandDose(*words, **more))
        return hand

    @property
    def why(self):
        return codes(self.guard.blocked_by)

    @property
    def alarms(self):
        return sorted(codes(self.guard.alarms))

    @property
    def faults(self):
        return codes(self.guard.faults)

    def recount(self, litres, pump="base"):
        usage = self.guard.pumps[pump].usage()
        usage.correct(self.now, litres)
        self.guard.set_usage(pump, usage)
