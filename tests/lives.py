"""`make lives`: random rigs, most with a mishap or two, judged by the true pH and by what the owner is told.

`python tests/lives.py FIRST COUNT` takes other seeds. A life that fails is printed as a file for `phloop sim`.
"""

import json
import math
import random
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from phloop.firmware_py.rig import Rig
from phloop.inputs.toml import validate
from phloop.sim.plant.scenario import Scenario
from phloop.sim.runs.simulation import Simulation

TICKS = 2400
MOST_ALARMED = 0.05  # of the sound lives
NO_BREAKAGE = {"coarse", "slow", "fill"}  # after these the rig is still sound
STRONGER = 1.25  # such a fill, if phloop is not told of it, may answer as faintly as a cracked probe
MISHAPS = "dry", "cracked", "offset", "stirrer", "tube", "siphon", *sorted(NO_BREAKAGE)
EXPECTED_ALARMS = {"daily-limit"}


def inline(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {inline(each)}" for key, each in value.items()) + " }"
    return "[" + ", ".join(map(inline, value)) + "]" if isinstance(value, list) else json.dumps(value)


class Life:
    """A phosphate buffer, with a load that pushes it away from the side of its main pump."""

    def __init__(self, seed):
        self.seed, self.chance = seed, random.Random(seed)
        chance = self.chance
        self.side = chance.choice([1, -1])
        self.pump, self.other = ("base", "acid")[:: self.side]
        self.period = round(self.spread(2, 40))
        self.dead_time, self.lag = self.period * chance.uniform(1, 6), self.period * chance.uniform(0.3, 2)
        self.delay, self.duration = self.dead_time + self.lag + self.period, TICKS * self.period
        self.litres, self.buffer = self.spread(1, 5e4), self.spread(5e-4, 0.05)
        self.setpoint, self.safe = round(chance.uniform(6.5, 7.7), 2), chance.choice([0.5, 0.7, 1.0])
        self.is_stream = chance.random() < 0.2
        ionised = 1.0 / (1.0 + 10 ** (7.2 - self.setpoint))
        self.per_ph = math.log(10) * self.buffer * ionised * (1 - ionised) * self.litres  # mol
        self.load = self.per_ph / self.delay * self.spread(2e-4, 1e-2)  # mol/s
        self.molar = 300.0 * self.buffer
        self.max_flow = max(self.load * self.spread(4, 30), 0.03 * self.per_ph / self.delay) / self.molar
        self.events, self.offset = [], 0.0
        self.mishaps = chance.sample(MISHAPS, chance.choice([0, 1, 1, 2]))
        for name in list(self.mishaps):
            self.break_it(name, self.duration * chance.uniform(0.35, 0.6))
        self.events += [{"at": f"{chance.uniform(0, self.duration):.0f} s", "restart": True}] * chance.choice([0, 1])
        self.text = "".join(f"{key} = {inline(table)}\n" for key, table in self.tables().items())

    def spread(self, low, high):
        return math.exp(self.chance.uniform(math.log(low), math.log(high)))

    def liquid(self, ph, buffer):
        ionised = buffer / (1.0 + 10 ** (7.2 - ph))
        return {"KH2PO4": f"{buffer - ionised:.5g} M", "K2HPO4": f"{ionised:.5g} M"}

    def break_it(self, name, at):
        chance, side, stream = self.chance, self.side, {"stream": self.pump}
        strength = self.spread(0.5, 3)
        if name == "fill" and strength > STRONGER:
            self.mishaps.append("stronger")
        if name == "offset":
            self.offset = chance.uniform(-0.2, 0.2)
        begins, ends = {
            "dry": ({"probe": "dry", "probe_offset": -side * chance.choice([0.05, 0.1, 0.4])}, None),
            "cracked": (
                {"probe": "cracked", "probe_offset": self.setpoint - 7.0 - side * chance.uniform(0.25, 1)},
                None,
            ),
            "offset": ({"probe_offset": self.offset}, None),
            "coarse": ({"probe_step": chance.choice([0.01, 0.05, 0.1])}, None),
            "slow": ({"probe_lag": f"{3 * self.lag:.3g} s"}, None),
            "stirrer": ({"stirrer": "stopped"}, {"stirrer": "running"}),
            "tube": (stream | {"tube": "air"}, stream | {"tube": "full"}),
            "siphon": (stream | {"siphon": f"{self.load * self.spread(3, 10) / self.molar:.4g} L/s"}, None),
            "fill": ({"fill": self.liquid(self.setpoint - side * 0.3, self.buffer * strength)}, None),
        }[name]
        self.events.append({"at": f"{at:.0f} s"} | begins)
        if ends:
            self.events.append({"at": f"{at + self.delay * self.spread(10, 60):.0f} s"} | ends)

    def pumps(self):
        chance, flow = self.chance, f"{self.max_flow:.4g} L/s"
        pump = {"concentration": f"{self.molar:.4g} M", "max_flow": flow}
        if chance.random() < 0.4:
            pump |= {"min_flow": flow, "min_on": f"{chance.choice([0, self.period / 4]):g} s"}
        if chance.random() < 0.4:
            a_day = self.load * min(self.duration, 86400.0) + self.per_ph
            pump["daily_limit"] = f"{a_day * chance.uniform(1.5, 4) / self.molar:.4g} L"
        names = [self.pump, self.other][: chance.choice([1, 1, 2])]
        return {name: pump | {"reagent": "NaOH" if name == "base" else "HCl"} for name in names}

    def tables(self):
        chance, setpoint = self.chance, self.setpoint
        told = {"volume": f"{self.litres * chance.uniform(0.85, 1.15):.4g} L"}
        told["dead_time"] = f"{self.dead_time * self.spread(0.7, 1.5):.3g} s"
        told |= {"flow": f"{self.litres / (self.delay * self.spread(20, 200)):.4g} L/s"} if self.is_stream else {}
        plant = {
            "duration": f"{self.duration} s",
            "volume": f"{self.litres:.4g} L",
            "dead_time": f"{self.dead_time / 2:.3g} s",
            "mixing_lag": f"{self.dead_time / 2:.3g} s",
            "noise": round(self.spread(0.002, 0.012), 4),
            "start": self.liquid(setpoint - self.side * chance.uniform(0.0, 0.45), self.buffer),
            "makes": {"HCl" if self.side > 0 else "NaOH": f"{self.load * 3.6e6:.4g} mmol/h"},
            "streams": {"feed": {"contains": self.liquid(setpoint, self.buffer)}},
            "events": self.events,
        }
        rest = self.duration * chance.uniform(0.2, 0.8)
        rested = min(0.2 * self.per_ph / self.load, 0.1 * self.duration)
        schedule = [{"after": f"{rest:.0f} s", "dosing": False}, {"after": f"{rest + rested:.0f} s", "dosing": True}]
        return {
            "tank": told,
            "probe": {"lag": f"{self.lag:.3g} s"},
            "control": {"setpoint": setpoint, "period": f"{self.period} s"},
            "pumps": self.pumps(),
            "limits": {"ph_min": round(setpoint - self.safe, 2), "ph_max": round(setpoint + self.safe, 2)},
            "schedule": [{"after": "0 s", "dosing": True}, *schedule] if chance.random() < 0.3 else [],
            "plant": plant,
        }


class Verdict(NamedTuple):
    seed: int
    wrong: str
    is_sound: bool
    is_alarmed: bool


def what_is_wrong(life, past, read_past, told, has_latched):
    """`past` is the true pH beyond the setpoint on the side of the main pump, at each tick."""
    mishaps, is_blind = set(life.mishaps), bool({"dry", "cracked"} & set(life.mishaps))
    if "siphon" not in mishaps and past.max() > life.safe + abs(life.offset):
        return f"harm: {past.max():.2f} pH past the setpoint"
    if (np.abs(read_past) > life.safe + 0.05)[~told].any():
        return "untold: the reading was past a limit"
    if is_blind and not mishaps & {"siphon", "offset"} and np.abs(past).max() > life.safe and not told.any():
        return "untold: the tank left its limits behind a dead probe"
    return "a sound rig latched" if has_latched and mishaps <= NO_BREAKAGE else ""


def live(seed):
    life = Life(seed)
    simulation = Simulation(Scenario.of(f"life {seed}", validate(Rig, tomllib.loads(life.text))), seed=seed)
    told, readings, alarms = [], [], set()

    def watch(tick):
        guard = simulation.loop.guard
        told.append(bool(guard.alarms or guard.faults))
        readings.append(tick.ph)
        alarms.update((each.cause or each).code for each in guard.alarms)

    ph = simulation.run(watch).columns().ph
    past, read_past = (life.side * (np.array(each) - life.setpoint) for each in (ph, readings))
    wrong = what_is_wrong(life, past, read_past, np.array(told), bool(simulation.fault))
    return Verdict(seed, wrong, not life.mishaps, bool(alarms - EXPECTED_ALARMS))


def main(first=0, count=2000):
    live(first)  # compiles once, for all workers
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(live, range(first, first + count), chunksize=20))
    failed, sound = [each for each in verdicts if each.wrong], [each for each in verdicts if each.is_sound]
    for each in failed:
        life = Life(each.seed)
        print(f"# {each.wrong}; {', '.join(life.mishaps)}. Run with --seed {each.seed}\n{life.text}")
    alarmed = sum(each.is_alarmed for each in sound)
    print(f"{count} lives: {len(failed)} failed; {alarmed} of the {len(sound)} sound ones had an alarm")
    return int(bool(failed) or alarmed > MOST_ALARMED * len(sound))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
