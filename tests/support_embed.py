"""A built C library in closed loop with a simulated tank, and the mishaps that it is put through."""

import ctypes
import math
import os
import random
import re
import time
from collections.abc import Callable
from typing import NamedTuple

from phloop.embed.build import embed
from phloop.firmware_py import Dose, GuardedController
from phloop.inputs.units import ML_PER_MIN
from phloop.sim.plant.plant import Plant
from support import make_scenario, merged

NAN = math.nan
COUNT, LEARNED = range(2)
ACID_PUMP = {"reagent": "HCl", "concentration": "0.1 M", "max_flow": "100 mL/min"}
TANK = {"feed": {"HCl": "2 mM", "H2CO3": "3 mM"}, "plant": {"start_ph": 6.5}}
TWO_PUMPS = TANK | {"pumps": {"acid": ACID_PUMP}, "limits": {"ph_min": 5.5, "ph_max": 8.0, "probe_timeout": "3 min"}}
RELAY = TANK | {"pumps": {"base": {"min_flow": "100 mL/min", "min_dose": "0.8 mL", "daily_limit": "300 mL"}}}


class Call(NamedTuple):
    ph: float
    setpoint: float = NAN
    delivered: float = NAN
    feed: float = NAN
    interlock_open: int = 0
    reset: int = 0


class Bits(dict):
    """As the header names them."""

    def __init__(self, header):
        found = re.findall(r"#define PHLOOP_(\w+) +(0x\w{8})u", header)
        self.kinds = {name: int(mask, 16) for name, mask in found[-3:]}
        super().__init__((name, int(bit, 16)) for name, bit in found[:-3])

    def named(self, bits):
        return {name for name, bit in self.items() if bits & bit}


class Library:
    """One block of state, called as the header says."""

    def __init__(self, folder):
        self.code, self.bits = ctypes.CDLL(str(folder / "libphloop.so")), Bits((folder / "phloop.h").read_text())
        pointer, real = ctypes.c_void_p, ctypes.c_double
        self.code.phloop_step.argtypes = [pointer, real, real, real, real, ctypes.c_int32, pointer]
        self.state = ctypes.create_string_buffer(b"\xa5" * self.code.phloop_size())
        self.code.phloop_init(self.state)

    def step(self, call):
        if call.reset:
            self.code.phloop_reset(self.state)
        dose = ctypes.c_double(NAN)
        bits = self.code.phloop_step(self.state, *call[:5], ctypes.byref(dose))
        return dose.value, self.bits.named(bits)

    def new_batch(self):
        self.code.phloop_new_batch(self.state)

    def save(self, part):
        block = ctypes.create_string_buffer(self.code.phloop_saved_size(part))
        self.code.phloop_save(self.state, part, block)
        return block.raw

    def restore(self, part, block):
        return self.code.phloop_restore(self.state, part, block, len(block))


class InPython:
    """`GuardedController`, called like the library. It gives its reasons in place of bits."""

    def __init__(self, rig):
        self._controller = GuardedController(rig)
        self.new_batch = self._controller.new_batch

    def step(self, call):
        if call.reset:
            self._controller.reset()
        ph, setpoint, given, feed = (None if math.isnan(number) else number for number in call[:4])
        delivered = None if given is None else Dose(max(given, 0.0), max(-given, 0.0))
        opened = ("lid",) * call.interlock_open
        dose = self._controller.step(ph, setpoint, delivered=delivered, feed_ml_min=feed, open_interlocks=opened)
        return dose.base_ml_min - dose.acid_ml_min, self._controller.reasons


def scenario_of(law, changes):
    return make_scenario(**merged(changes, {"control": {"law": law}}))


def built(scenario, folder, target="host"):
    embed(scenario.rig, target, folder)
    return folder


class Tank:
    def __init__(self, scenario, seed=0):
        self.plant, self._rig, self.given_ml = Plant(scenario, seed), scenario.rig, 0.0

    def read(self):
        return self.plant.measure("probe")

    def pump(self, ml_min):
        """For one period."""
        for name in self._rig.pumps.reagents():
            self.plant.set_pump(name, max(ml_min if name == "base" else -ml_min, 0.0) * ML_PER_MIN)
        self.plant.advance_to(self.plant.time + self._rig.control.period)
        self.given_ml += abs(ml_min) * self._rig.control.period / 60.0


class Moment(NamedTuple):
    step: int
    ph: float  # as a sound probe reads it
    last_dose: float
    chance: random.Random


class Mishap(NamedTuple):
    rig: dict
    steps: int
    call: Callable[[Moment], Call]
    bits: set  # it must bring these about
    pump_gain: float = 1.0


def _bad_readings(m):
    wild = m.chance.choice([NAN, math.inf, -1.0, 14.0, m.ph + 3.0])
    return Call(wild if m.chance.random() < 0.05 else m.ph)


def _probe_falls_out(reading, setpoint):
    return lambda m: Call(
        m.chance.gauss(reading, 0.003) if 300 < m.step < 9000 else m.ph, setpoint, reset=m.step == 9050
    )


def _weak_pump(m):
    return Call(m.ph, delivered=0.8 * m.last_dose if m.step else 30.0, feed=NAN if m.step % 7 else 500.0 + m.step % 100)


MISHAPS = {
    "new setpoints": Mishap(
        TWO_PUMPS,
        1500,
        lambda m: Call(m.ph, {400: 9.0, 800: 3.5}.get(m.step, NAN)),
        {"SETTLING", "AT_PH_MAX", "PAST_PH_MAX", "PAST_PH_MIN", "PH_LOW", "PH_HIGH"},
    ),
    "bad readings": Mishap(TWO_PUMPS, 900, _bad_readings, {"NO_READING", "OUT_OF_RANGE", "JUMPED"}),
    "an interlock": Mishap(TWO_PUMPS, 900, lambda m: Call(m.ph, interlock_open=m.step % 300 > 280), {"INTERLOCK_OPEN"}),
    "a cut cable": Mishap(
        TWO_PUMPS, 1200, lambda m: Call(NAN if 300 < m.step < 600 else m.ph, reset=m.step == 700), {"PROBE_TIMEOUT"}
    ),
    "a stuck converter": Mishap(TWO_PUMPS, 5000, lambda m: Call(7.0 if 400 < m.step < 4800 else m.ph), {"STILL"}),
    "a probe that reads low": Mishap(TWO_PUMPS, 9300, _probe_falls_out(6.0, 7.0), {"BASE_HELD_BACK", "BASE_NO_EFFECT"}),
    "a probe that reads high": Mishap(TWO_PUMPS, 9300, _probe_falls_out(7.9, 7.0), {"ACID_NO_EFFECT"}),
    "a weak pump, taken over": Mishap(TWO_PUMPS, 900, _weak_pump, set(), pump_gain=0.8),
    "a relay and a daily limit": Mishap(RELAY, 1500, lambda m: Call(m.ph), {"BASE_DAILY_LIMIT"}),
}


def closed_loop(controller, scenario, mishap, seed=0):
    """Gives each step's call, dose and bits."""
    tank, chance, dose, steps = Tank(scenario, seed), random.Random(seed), 0.0, []
    for step in range(mishap.steps):
        call = mishap.call(Moment(step, tank.read(), dose, chance))
        dose, bits = controller.step(call)
        tank.pump(dose * mishap.pump_gain)
        steps.append((call, dose, bits))
    return steps


def wait_until(is_so):
    for _ in range(3000):
        if is_so():
            return
        time.sleep(0.01)
    raise TimeoutError


class TankOnPipes(Tank):
    """Behind the files of the recipe's io.c. The program must run with tests/embed/fast_clock.c."""

    def __init__(self, scenario, folder):
        super().__init__(scenario)
        self._probe, self._pump = folder / "ph", folder / "pump"
        os.mkfifo(self._pump)
        self._doses = open(os.open(self._pump, os.O_RDWR), buffering=1)  # noqa: SIM115
        os.mkfifo(self._probe)
        self._readings = os.open(self._probe, os.O_RDWR)  # both stay open here, so that the program waits in its read

    def take_dose(self):
        return float(self._doses.readline())

    def run(self, steps, reading=None, periods=1):
        """Gives the last dose."""
        for _ in range(steps):
            os.write(self._readings, f"{reading or self.read()}\n".encode())
            dose = self.take_dose()
            for _ in range(periods):
                self.pump(dose)
        return dose

    def stop(self, process):
        """Gives the dose that the pump is left with."""
        process.terminate()
        os.write(self._readings, b"nan\n")
        process.wait()
        os.write(self._doses.fileno(), b"end\n")
        return float(list(iter(self._doses.readline, "end\n"))[-1])
