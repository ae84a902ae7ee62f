"""The rig of `phloop run --emulate`: the real drivers, in this process, over emulated chips."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from phloop.firmware_py.devices.calibration import load_calibrations
from phloop.firmware_py.devices.device_set import Devices
from phloop.firmware_py.devices.open_rig import OpenRig
from phloop.firmware_py.laws.base import know
from phloop.firmware_py.operator.commands import number
from phloop.firmware_py.state import history
from phloop.firmware_py.state.folder import lock
from phloop.firmware_py.state.rig_copy import refuse_mixing
from phloop.firmware_py.system.clock import SimulatedClock, SystemClock
from phloop.inputs.errors import InputError, RunError, suggest
from phloop.kernels.chemistry import FIRST_WEAK, STRONG, imbalance
from phloop.kernels.law import strength
from phloop.sim.emulators import Emulator
from phloop.sim.plant.scenario import Scenario
from phloop.sim.runs.simulated_guard import simulated_guard

UPSET = 0.2  # of the pump's range
BUFFER_CHANGE = 3.0
RESTART_TIME = 0.001  # seconds
ACTIONS = ("upset", "buffer", "break", "mend", "dip")


class _Mischief:
    """The `emulate` commands. An upset or a change of buffer is undone by the next one."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator, self._plant = emulator, emulator.plant
        self._upset = self._weakened = False
        known = know(emulator.rig)
        dose = UPSET * (known.base_max or -known.acid_max)
        self._load = dose * strength(known, dose, emulator.rig.control.setpoint)  # mol/s

    def __call__(self, message: dict[str, Any]) -> str:
        action = str(message.get("action"))[:40]
        if action not in ACTIONS:
            raise InputError(f"unknown action {action!r}; {suggest(action, ACTIONS)}")
        self._emulator.true_ph()  # bring the plant up to now, so that the change starts now
        if action == "upset":
            return self._change_load()
        if action == "buffer":
            return self._change_buffer()
        if action == "dip":
            ph = None if message.get("ph") is None else min(max(number(message, "ph"), 0.0), 14.0)
            self._emulator.dip(ph)
            return "probe put back in the tank" if ph is None else f"probe put in a buffer of pH {ph:g}"
        self._emulator.break_device("probe", "unplugged" if action == "break" else "")
        return "probe unplugged" if action == "break" else "probe plugged in"

    def _change_load(self) -> str:
        self._upset = not self._upset
        self._plant.tank.made[STRONG] += -self._load if self._upset else self._load
        return f"upset: more {'acid' if self._load > 0.0 else 'base'} comes in" if self._upset else "upset ended"

    def _change_buffer(self) -> str:
        tank, flows = self._plant.tank, self._emulator.rig.tank.flow > 0.0
        liquid = self._plant.liquids[0] if flows else tank.bulk
        if not liquid[FIRST_WEAK:].any():
            raise InputError("this liquid has no buffer to change")
        self._weakened = not self._weakened
        liquid[FIRST_WEAK:] *= 1.0 / BUFFER_CHANGE if self._weakened else BUFFER_CHANGE
        if not flows:
            liquid[STRONG] -= imbalance(tank.chemistry, liquid, self._plant.ph)[0]
        return "buffer cut to a third" if self._weakened else "buffer tripled"


def _carry_on(folder: Path) -> float | None:
    """A simulated clock runs ahead of the real one. The next run starts where it stopped, so that none overlap."""
    with suppress(RunError):
        stops = [event.time for event in history.events_of(folder, ("stop",))]
        if (reached := max([history.latest_time(folder) or 0.0, *stops[-1:]])) > time.time():
            return reached + RESTART_TIME
    return None


@contextmanager
def open_emulated_rig(scenario: Scenario, folder: Path | None, fast: bool) -> Iterator[tuple[OpenRig, Emulator]]:
    """Without a folder, the state lives in a temporary one."""
    with ExitStack() as stack:
        state = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="phloop-")))
        stack.enter_context(lock(state))
        refuse_mixing(state, emulated=True)
        clock = SimulatedClock(_carry_on(state)) if fast else SystemClock()
        emulator = stack.enter_context(closing(Emulator(scenario, clock)))
        devices = stack.enter_context(closing(Devices(emulator.rig, clock, emulator.hardware)))
        guard, load = simulated_guard(emulator.rig, scenario), partial(load_calibrations, state, emulator.calibrations)
        open_rig = OpenRig(emulator.rig, state, guard, devices, clock, load, emulate=_Mischief(emulator))
        open_rig.recalibrate()
        yield open_rig, emulator
