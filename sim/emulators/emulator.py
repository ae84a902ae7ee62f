"""A whole emulated rig, and ways to make it misbehave."""

import time

from phloop.firmware_py.devices.calibration import Calibrations, ProbeCalibration
from phloop.firmware_py.rig.device_list import check_wiring, devices_of, sensors_of
from phloop.firmware_py.signals import Clock
from phloop.firmware_py.system.clock import SimulatedClock
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.toml import in_file
from phloop.sim.emulators.bench import Bench, Terminal
from phloop.sim.emulators.default_wiring import fill_in
from phloop.sim.emulators.hardware import EmulatedHardware
from phloop.sim.emulators.i2c import ELECTRODE_OFFSET, ELECTRODE_SLOPE
from phloop.sim.plant.plant import Plant
from phloop.sim.plant.scenario import Event, Scenario

_FAULTS = {"sensor": ("frozen",), "pump": ("dry",), "input": ("open",), "output": (), "discharge": ()}


class Emulator:
    """Open it with `Devices(emulator.rig, clock, emulator.hardware, emulator.calibrations)`."""

    def __init__(self, scenario: Scenario, clock: Clock, seed: int = 0) -> None:
        with in_file(scenario.name):
            self.rig = fill_in(scenario.rig)
            check_wiring(self.rig)
            self.plant = Plant(scenario, seed)
        self._bench = Bench(self.plant, clock, seed)
        self.hardware = EmulatedHardware(real_time=not isinstance(clock, SimulatedClock))
        # By key in the rig file, such as "pumps.base".
        self.terminals = {
            key: Terminal(key.partition(".")[2] or key, device, self._bench)
            for key, device in devices_of(self.rig).items()
        }
        self.chips = {key: self.hardware.plug_in(terminal) for key, terminal in self.terminals.items()}
        self.calibrations = Calibrations(
            {
                name: ProbeCalibration(amplifier, ELECTRODE_OFFSET, ELECTRODE_SLOPE, ELECTRODE_SLOPE, at=time.time())
                for name, sensor in sensors_of(self.rig).items()
                if (amplifier := sensor.wiring.amplifier())
            }
        )

    def skip_idle_time(self) -> None:
        """Let the time since a device was last used, as while a law compiled, not count for the plant."""
        self._bench.resume()

    def true_ph(self) -> float:
        self._bench.catch_up()
        return self.plant.ph

    def delivered(self, pump: str) -> float:
        """Litres that have really left it."""
        self._bench.catch_up()
        return self._bench.delivered[pump]

    def schedule(self, event: Event) -> None:
        """Its `at` counts from now."""
        with self._bench.lock:
            self.plant.schedule(event.model_copy(update={"at": self._bench.catch_up() + event.at}))

    def take_setpoint(self) -> float | None:
        with self._bench.lock:
            return self.plant.take_setpoint()

    def dip(self, ph: float | None) -> None:
        """Put the pH probes in a buffer, or with None back in the tank."""
        self._bench.dip(ph)

    def break_device(self, name: str = "probe", fault: str = "unplugged") -> None:
        keys = {terminal.name: key for key, terminal in self.terminals.items()} | {key: key for key in self.terminals}
        if name not in keys:
            raise InputError(f"the rig has no device {name!r}; {suggest(name, keys)}")
        terminal = self.terminals[keys[name]]
        faults = ("unplugged", *_FAULTS[terminal.device.kind], *self.chips[keys[name]].FAULTS)
        if fault and fault not in faults:
            raise InputError(f"{name} has no fault {fault!r}; {suggest(fault, faults)}")
        terminal.fault = fault

    def mend(self, name: str = "probe") -> None:
        self.break_device(name, "")

    def close(self) -> None:
        self.hardware.close()
