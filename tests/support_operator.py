"""A whole run on emulated chips and a simulated clock, with a script in the operator's place."""

import csv
import io
import math

from phloop.firmware_py.operator.commands import Commands
from phloop.firmware_py.run.runner import Runner
from phloop.firmware_py.state import history
from phloop.sim.runs.emulated_rig import open_emulated_rig
from support import make_scenario, merged

STILL_TANK = {
    "tank": {"volume": "100 L", "flow": "0 L/h"},
    "control": {"law": "pid"},
    "feed": {"H3PO4": "50 mM"},
    "plant": {"start_ph": 7.3},  # above the setpoint, so that the law wants nothing
}


class Operator:
    def __init__(self, open_rig, emulator, rig_file=None):
        self.emulator, self.runner, self.now = emulator, Runner(open_rig, rig_file=rig_file), open_rig.clock.now
        self._commands = Commands(self.runner)

    def ask(self, command="status", **fields):
        return self._commands.answer({"command": command, "source": "test", **fields})

    def given_ml(self, pump="base"):
        """As measured at the pump."""
        return 1e3 * self.emulator.delivered(pump)

    def level(self, key="pumps.base"):
        self.emulator.true_ph()
        return self.emulator.terminals[key].level

    def follow(self, script):
        """`script(self)` yields the seconds to wait, so it acts between ticks as well as on them."""
        steps, sleep_until, self._due = script(self), self.runner.sleep_until, 0.0

        def act_until(moment):
            while self._due < moment:
                sleep_until(self._due)
                self._due = self.now() + next(steps, math.inf)
            if self._due == math.inf:
                self.runner.loop.stop()
            sleep_until(moment)

        self.runner.sleep_until = act_until
        self.runner.run()
        return self


def operate(folder, script, **changes):
    with open_emulated_rig(make_scenario(**merged(STILL_TANK, changes)), folder, fast=True) as opened:
        operator = Operator(*opened).follow(script)
        operator.total_ml = {name: operator.given_ml(name) for name in operator.emulator.rig.pumps.fitted()}
    return operator


def exported(folder):
    return list(csv.DictReader(io.StringIO("".join(history.export_csv(folder)))))


def logged(folder, kind):
    return [event["text"] for event in reversed(history.events(folder, limit=5000)) if event["kind"] == kind]
