"""The rig as `check`, `calibrate` and `prime` reach it: through its running controller, directly, or emulated."""

import argparse
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from phloop.cli.options import add_json, add_state
from phloop.cli.show import note_first_use, progress_bar
from phloop.firmware_py.devices.calibration import Calibrations, load_calibrations
from phloop.firmware_py.devices.device_set import Devices
from phloop.firmware_py.devices.open_rig import OpenRig, open_real_rig
from phloop.firmware_py.devices.pump_locks import holder, lock_pumps
from phloop.firmware_py.rig import Rig, load_rig
from phloop.firmware_py.rig.device_list import check_wiring
from phloop.firmware_py.run.priming import run_pump, run_pump_on
from phloop.firmware_py.signals import Clock, Reading
from phloop.firmware_py.state.command_socket import request
from phloop.firmware_py.state.folder import is_locked, lock, state_folder
from phloop.firmware_py.state.rig_copy import refuse_mixing
from phloop.firmware_py.system.clock import SystemClock
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.toml import in_file

if TYPE_CHECKING:
    from phloop.sim.emulators import Emulator
    from phloop.sim.plant.scenario import Scenario


def add_rig_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", nargs="?", metavar="RIG", help="the rig file; default rig.toml")
    parser.add_argument("--emulate", action="store_true", help="practise on emulated chips and a simulated tank")
    parser.add_argument("--fast", action="store_true", help="with --emulate: on a simulated clock")
    add_state(parser)
    add_json(parser)


def sort_words(args: argparse.Namespace, names: Collection[str]) -> None:
    """A device and a rig file may come in either order, and either may be left out."""
    word = args.device
    if word is None or word in names:
        return
    if args.rig in names or (args.rig is None and (Path(word).suffix or Path(word).exists())):
        args.device, args.rig = args.rig, word
    else:
        raise InputError(f"no device {word!r}; {suggest(word, names)}")


@dataclass(frozen=True)
class RigAccess:
    name: str
    rig: Rig
    folder: Path | None  # None for an emulated rig that keeps nothing
    scenario: "Scenario | None"  # when emulated
    fast: bool
    running: bool  # a controller has the devices
    devices: Devices | None = None
    open_rig: OpenRig | None = None
    emulator: "Emulator | None" = None

    @property
    def clock(self) -> Clock:
        return self.open_rig.clock if self.open_rig else SystemClock()

    def at_temperature(self, celsius: float | None) -> Self:
        """As if the rig file gave this for the tank."""
        if celsius is None:
            return self
        rig = self.rig.model_copy(update={"tank": self.rig.tank.model_copy(update={"temperature": celsius})})
        return replace(self, rig=rig, scenario=self.scenario and replace(self.scenario, rig=rig))

    def command(self, name: str, **fields: Any) -> dict[str, Any]:
        assert self.folder
        return request(self.folder, {"command": name, "source": "command line", **fields})

    def calibrations(self) -> Calibrations:
        shipped = self.emulator.calibrations if self.emulator else Calibrations() if self.scenario else None
        return (load_calibrations(self.folder, shipped) if self.folder else shipped or Calibrations()).fitting(self.rig)

    def readings(self) -> Mapping[str, Reading]:
        if self.devices:
            return self.devices.sense().readings
        readings = self.command("status")["readings"]
        return {
            name: Reading._make(math.nan if each[key] is None else each[key] for key in Reading._fields)
            for name, each in readings.items()
        }

    def run_pump(self, pump: str, flow: float, seconds: float) -> float:
        """The litres counted. On a real rig this goes through the keeper, so no kill leaves the pump on."""
        with progress_bar() as bar:
            task = bar.add_task(f"{pump} pump running; Ctrl-C stops it", total=seconds)

            def show(so_far: float) -> None:
                bar.update(task, completed=so_far)

            if self.open_rig:
                return run_pump_on(self.open_rig, pump, flow, seconds, show)
            assert self.folder
            return run_pump(self.rig, self.folder, pump, flow, seconds, show)


def find_rig(args: argparse.Namespace) -> RigAccess:
    """Reads the rig file, and opens nothing."""
    if args.fast and not args.emulate:
        raise InputError("--fast needs --emulate: a real rig cannot be hurried")
    if not (args.rig or args.emulate or Path("rig.toml").exists()):
        raise InputError("name a rig file (`phloop init` writes one), or try --emulate")
    name, scenario = args.rig or ("rig.toml" if Path("rig.toml").exists() else "demo"), None
    with in_file(name):
        if args.emulate:
            from phloop.sim.emulators.default_wiring import fill_in
            from phloop.sim.plant.scenario import load_scenario

            scenario = load_scenario(name)
            rig, folder = fill_in(scenario.rig), args.state and state_folder(None, args.state)
        else:
            rig = load_rig(name)
            folder = (None if args.state else holder(rig)) or state_folder(Path(name), args.state)
        check_wiring(rig)
    if folder:
        refuse_mixing(folder, args.emulate)
    return RigAccess(name, rig, folder, scenario, args.fast, running=bool(folder and is_locked(folder)))


@contextmanager
def opened(access: RigAccess, dosing: bool) -> Iterator[RigAccess]:
    """Without `dosing` the devices are opened in this process, where a pump is only ever told to stop."""
    with ExitStack() as stack:
        if access.running:
            if access.command("status")["emulated"] != bool(access.scenario):
                raise InputError(f"the controller on {access.folder} is {'real' if access.scenario else 'emulated'}")
            yield access
        elif access.scenario:
            from phloop.sim.runs.emulated_rig import open_emulated_rig

            note_first_use()
            open_rig, emulator = stack.enter_context(open_emulated_rig(access.scenario, access.folder, access.fast))
            assert isinstance(open_rig.io, Devices)
            open_rig.io.problems()  # waits until every device has been tried
            yield replace(access, open_rig=open_rig, devices=open_rig.io, emulator=emulator)
        else:
            assert access.folder
            if dosing:
                yield replace(access, open_rig=stack.enter_context(open_real_rig(access.rig, access.folder)))
                return
            stack.enter_context(lock(access.folder))
            list(lock_pumps(access.rig, stack))
            devices = stack.enter_context(closing(Devices(access.rig, SystemClock())))
            devices.calibrations = access.calibrations()
            devices.problems()
            yield replace(access, devices=devices)
