"""A rig's devices, opened and locked: all that differs between a real run and an emulated one."""

import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from phloop.firmware_py.devices.calibration import Calibrations, load_calibrations
from phloop.firmware_py.devices.keeper_io import KeeperIo
from phloop.firmware_py.devices.pump_locks import lock_pumps
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.device_list import check_wiring
from phloop.firmware_py.signals import Io
from phloop.firmware_py.state.folder import lock
from phloop.firmware_py.state.rig_copy import refuse_mixing
from phloop.firmware_py.system.clock import SimulatedClock, SystemClock
from phloop.firmware_py.system.garbage import quick_imports
from phloop.inputs.errors import RunError

if TYPE_CHECKING:
    from phloop.firmware_py.guard.guard import Guard


class ServicedIo(Io, Protocol):
    def service(self, now: float) -> float:
        """Do what is due between ticks, and say when to call again."""

    def calibrate(self, calibrations: Calibrations) -> None: ...


@dataclass(frozen=True)
class OpenRig:
    rig: Rig
    folder: Path
    guard: "Guard"
    io: ServicedIo
    clock: SystemClock | SimulatedClock
    load_calibrations: Callable[[], Calibrations]
    wait_until_ready: Callable[[], list[int]] = list  # gives the other processes that control depends on
    emulate: Callable[[dict[str, Any]], str] | None = None  # carry out an `emulate` command, and say what was done

    def recalibrate(self) -> Calibrations:
        """Put in force those of the stored calibrations that still fit their devices."""
        calibrations = self.load_calibrations().fitting(self.rig)
        self.io.calibrate(calibrations)
        for name, pump in self.rig.pumps.fitted().items():
            self.guard.use_curve(name, calibrations.curve(name, pump))
        return calibrations


@contextmanager
def open_real_rig(rig: Rig, folder: Path, stays_up: bool = False) -> Iterator[OpenRig]:
    """When this yields, the pumps have been stopped, which was done before anything slow was imported."""
    check_wiring(rig)
    if not hasattr(socket, "SO_PASSCRED"):
        raise RunError("a real rig needs Linux; elsewhere use --emulate")
    with ExitStack() as stack:
        locks = [stack.enter_context(lock(folder)), *lock_pumps(rig, stack)]
        keeper = stack.enter_context(closing(KeeperIo(rig, folder, locks, stays_up)))
        refuse_mixing(folder, emulated=False)
        with quick_imports():
            from phloop.firmware_py.guard.guard import Guard

        load = partial(load_calibrations, folder)
        open_rig = OpenRig(rig, folder, Guard(rig), keeper, SystemClock(), load, keeper.wait_until_ready)
        open_rig.recalibrate()
        yield open_rig
