"""The rig as `check`, `calibrate` and `prime` reach it: through its running controller, directly, or emulated."""

import argparse
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from phloop.cli.options import add_json, add_state
from phloop.cli.show import progress_bar
from phloop.firmware_py.calibration import Calibrations, load_calibrations
from phloop.firmware_py.claims import claim_pumps, holder
from phloop.firmware_py.clock import SystemClock
from phloop.firmware_py.devices import Devices
from phloop.firmware_py.link import request
from phloop.firmware_py.memory import refuse_mixing
from phloop.firmware_py.priming import run_pump, run_pump_on
from phloop.firmware_py.rig import Rig, load_rig
from phloop.firmware_py.signals import Clock, Reading
from phloop.firmware_py.station import Station, real_station
from phloop.firmware_py.storage import is_locked, lock, state_folder
from phloop.firmware_py.wiring import check_wiring
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.toml import in_file

if TYPE_CHECKING:
    from phloop.sim.emulators import Emulator
    from phloop.sim.scenario import Scenario


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", nargs="?", metavar="RIG", help="the rig file; default rig.toml")
    parser.add_argument("--emulate", action="store_true", help="rehearse on emulated chips and a simulated tank")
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
class Site:
    name: str
    rig: Rig
    folder: Path | None  # None for a rehearsal that keeps nothing
    scenario: "Scenario | None"  # when emulated
    fast: bool
    running: bool  # a controller has the devices
    devices: Devices | None = None
    station: Station | None = None
    emulator: "Emulator | None" = None

    @property
    def clock(self) -> Clock:
        return self.station.clock if self.station else SystemClock()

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
        return load_calibrations(self.folder, shipped) if self.folder else shipped or Calibrations()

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

            if self.station:
                return run_pump_on(self.station, pump, flow, seconds, show)
            assert self.folder
            return run_pump(self.rig, self.folder, pump, flow, seconds, show)


def find_site(args: argparse.Namespace) -> Site:
    """Reads the rig file, and opens nothing."""
    if args.fast and not args.emulate:
        raise InputError("--fast needs --emulate: a real rig cannot be hurried")
    if not (args.rig or args.emulate or Path("rig.toml").exists()):
        raise InputError("name a rig file (`phloop init` writes one), or try --emulate")
    name, scenario = args.rig or ("rig.toml" if Path("rig.toml").exists() else "demo"), None
    with in_file(name):
        if args.emulate:
            from phloop.sim.emulators.default_wiring import fill_in
            from phloop.sim.scenario import load_scenario

            scenario = load_scenario(name)
            rig, folder = fill_in(scenario.rig), args.state and state_folder(None, args.state)
        else:
            rig = load_rig(name)
            folder = (None if args.state else holder(rig)) or state_folder(Path(name), args.state)
        check_wiring(rig)
    if folder:
        refuse_mixing(folder, args.emulate)
    return Site(name, rig, folder, scenario, args.fast, running=bool(folder and is_locked(folder)))


@contextmanager
def opened(site: Site, dosing: bool) -> Iterator[Site]:
    """Without `dosing` the devices are opened in this process, where a pump is only ever told to stop."""
    with ExitStack() as stack:
        if site.running:
            if site.command("status")["emulated"] != bool(site.scenario):
                raise InputError(f"the controller on {site.folder} is {'real' if site.scenario else 'emulated'}")
            yield site
        elif site.scenario:
            from phloop.sim.emulated_run import emulated_station

            station, emulator = stack.enter_context(emulated_station(site.scenario, site.folder, site.fast))
            assert isinstance(station.io, Devices)
            station.io.problems()  # waits until every device has been tried
            yield replace(site, station=station, devices=station.io, emulator=emulator)
        else:
            assert site.folder
            if dosing:
                yield replace(site, station=stack.enter_context(real_station(site.rig, site.folder)))
                return
            stack.enter_context(lock(site.folder))
            list(claim_pumps(site.rig, stack))
            devices = stack.enter_context(closing(Devices(site.rig, SystemClock())))
            devices.calibrations = site.calibrations()
            devices.problems()
            yield replace(site, devices=devices)
