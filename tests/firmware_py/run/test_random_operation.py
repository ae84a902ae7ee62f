"""Random commands, device faults, restarts, power cuts and rig edits. Every volume is measured at the emulated pump."""

import os
import random
from contextlib import suppress

import pytest
from support_devices import ACID, PUMPS
from support_operator import exported, operate

from phloop.inputs.errors import InputError

LIMIT_ML = 40.0
SLACK_ML = 0.02  # two steps of a pump that is given a volume
FAULTS = [("probe", "unplugged"), ("flow", "open"), ("base", "unplugged")]


class Machine:
    def __init__(self, folder, pump, period, seed):
        self.folder, self.pump, self.period, self.chance = folder, pump, period, random.Random(seed)
        self.earlier = {"base": 0.0, "acid": 0.0}  # mL in earlier runs
        self.exact = True  # until a power cut or a lost link makes the count err on the safe side
        self.unstoppable = 0.0  # mL of base that came while its link was lost

    def run(self):
        chance = self.chance
        for _ in range(3):
            size = {"max_flow": f"{chance.choice([400, 900] if self.period < 1 else [40, 120])} mL/min"}
            size["daily_limit"] = f"{LIMIT_ML} mL"
            acid = ACID | {"driver": "relay", "pin": 27} | size if chance.random() < 0.7 else None
            rows = len(exported(self.folder))
            rig = operate(
                self.folder,
                self.script,
                pumps={"base": PUMPS[self.pump] | size, "acid": acid},
                control={"period": f"{self.period} s"},
                interlocks={"flow": {}},
                limits={"settle_time": "0 s"},
                laws={"pid": {"gain": f"{chance.choice([0.3, 3, 30]) / self.period} mL/min"}},
                plant={"start_ph": chance.choice([6.0, 6.9, 7.5])},
            )
            for name, millilitres in rig.total_ml.items():
                self.earlier[name] += millilitres
                if self.period >= 1 and self.exact:
                    flows = [float(row[f"{name}_ml_min"]) for row in exported(self.folder)[rows:]]
                    assert sum(flows) * self.period / 60 == pytest.approx(millilitres, abs=SLACK_ML)
            if self.power_cut:
                (self.folder / "guard.json").write_bytes(self.power_cut)
                self.exact = False

    def script(self, rig):
        self.rig, self.names = rig, list(rig.emulator.rig.pumps.fitted())
        yield from self.resume()
        yield from self.by_hand()
        for _ in range(12):
            step = self.chance.choice([self.wait, self.by_hand, self.by_hand, self.stop, self.fault, self.resume])
            yield from step()
            self.check()
        self.power_cut = self.chance.random() < 0.3 and (self.folder / "guard.json").read_bytes()
        rig.runner.open_rig.io.off()

    def given(self):
        return {name: self.rig.given_ml(name) for name in self.names}

    def wait(self):
        yield self.chance.uniform(0.0, 6.0) * self.period

    def resume(self):
        for _ in range(2):
            self.rig.ask("reset")
        yield from self.wait()

    def nothing_is_given(self, after=0.0):
        yield after
        before = self.given()
        yield 3.0 * self.period
        assert self.given() == before

    def stop(self):
        self.rig.ask(self.chance.choice(["off", "hold"]), seconds=10 * self.period)
        yield from self.nothing_is_given()
        if self.chance.random() < 0.7:
            yield from self.resume()

    def fault(self):
        device, fault = self.chance.choice(FAULTS if self.pump == "mcp4725" else FAULTS[:2])
        before = self.given()["base"]
        self.rig.emulator.break_device(device, fault)
        if device == "base":
            yield 3.0 * self.period
            self.exact = False
        else:
            yield from self.nothing_is_given(after=1.001 * self.period)
        self.rig.emulator.mend(device)
        yield 2.0 * self.period
        if device == "base":
            self.unstoppable += self.given()["base"] - before

    def by_hand(self):
        name, seconds = self.chance.choice(self.names), self.chance.uniform(0.3, 12.0)
        flow, prime = self.chance.uniform(2.0, 20.0), self.chance.random() < 0.3
        before = self.given()
        with suppress(InputError):
            self.rig.ask("manual", pump=name, flow_ml_min=flow, seconds=seconds, prime=prime)
            if prime:  # and its owner is gone
                yield from self.nothing_is_given(after=2.0)
                yield from self.resume()
            else:
                yield seconds + 0.2
                wanted = before | {name: before[name] + flow * seconds / 60}
                assert self.given() == pytest.approx(wanted, abs=SLACK_ML)

    def check(self):
        rig = self.rig
        assert sum(rig.level(f"pumps.{name}") > 0.0 for name in self.names) <= 1
        rig.runner.look()
        for name, millilitres in self.given().items():
            given, counted = self.earlier[name] + millilitres, rig.ask()["pumps"][name]["used_ml"]
            assert given - SLACK_ML <= counted <= (given + SLACK_ML if self.exact else float("inf"))
            assert given <= LIMIT_ML + SLACK_ML + self.unstoppable * (name == "base")


CASES = [(pump, period) for pump in ("relay", "gpio-pwm", "mcp4725", "ezo-pmp") for period in (0.1, 1, 7, 60)]


@pytest.mark.parametrize("seed", range(int(os.environ.get("PHLOOP_TEST_SEEDS", 1))))
@pytest.mark.parametrize(("pump", "period"), CASES)
def test_no_sequence_of_events_gives_more_or_less_than_was_approved(tmp_path, pump, period, seed):
    machine = Machine(tmp_path, pump, period, f"{pump} {period} {seed}")
    machine.run()
    assert sum(machine.earlier.values()) > 0.0
