"""An emulated rig with its Devices open, and a real pymodbus server."""

import asyncio
import math
import threading
import time
from contextlib import contextmanager

from phloop.firmware_py.devices.device_set import Devices
from phloop.firmware_py.guard.pump import planner_for
from phloop.firmware_py.signals import Command, Order
from phloop.firmware_py.system.clock import SimulatedClock, SystemClock
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.guard.dose_plan import for_period
from phloop.sim.emulators import Emulator
from support import make_scenario, merged

ADC = {"driver": "ads1115", "board": "dfrobot-v2"}
EZO_PH = {"driver": "ezo-ph", "port": "/dev/ph", "timeout": "2 s"}
MODBUS = {"driver": "modbus", "port": "tcp://127.0.0.1:5020", "timeout": "2 s"}
MODBUS_PROBE = MODBUS | {"register": 0, "scale": 0.001}
ACID = {"reagent": "HCl", "concentration": "0.1 M", "max_flow": "100 mL/min"}
PUMPS = {
    "gpio-pwm": {"driver": "gpio-pwm", "pin": 18},
    "sysfs-pwm": {"driver": "sysfs-pwm", "channel": 0},
    "relay": {"driver": "relay", "pin": 17},
    "active-low relay": {"driver": "relay", "pin": 17, "active_low": True},
    "mcp4725": {"driver": "mcp4725"},
    "pca9685": {"driver": "pca9685", "board": "adafruit-motor", "motor": 1},
    "ezo-pmp": {"driver": "ezo-pmp", "port": "/dev/pump", "timeout": "2 s"},
    "modbus": MODBUS | {"register": 1, "full_scale": 1000},
    "modbus 4-20": MODBUS | {"register": 1, "zero": 4, "full_scale": 20, "format": "float32", "order": "CDAB"},
    "modbus coil": MODBUS | {"register": 1, "table": "coil"},
}


def eventually(condition, step=lambda: None, seconds=30.0):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        step()
        time.sleep(0.005)
    return result


class Rigged:
    """A closed tank of phosphate at pH 6, unless the changes say otherwise."""

    def __init__(self, real_time=False, **changes):
        still = {"tank": {"flow": "0 L/h"}, "feed": {"H3PO4": "10 mM"}, "plant": {"start_ph": 6.0, "noise": 0.0}}
        self.clock = SystemClock() if real_time else SimulatedClock()
        self.emulator = Emulator(make_scenario(**merged(still, changes)), self.clock)
        self.rig, self.chips, self.devices = self.emulator.rig, self.emulator.chips, None
        self._planners = {}

    def open(self, calibrations=None):
        self.devices = Devices(self.rig, self.clock, self.emulator.hardware, calibrations or self.emulator.calibrations)
        return self.devices

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.devices:
            self.devices.close()
        self.emulator.close()

    def read(self, name="probe"):
        return (self.devices or self.open()).sense().readings[name]

    def level(self, pump="base"):
        return self.emulator.terminals[f"pumps.{pump}"].level

    def wait(self, seconds):
        until = self.clock.now() + seconds
        while self.clock.now() < until:
            self.clock.sleep_until(min(self.devices.service(self.clock.now()), until))

    def drive(self, ml_min, lease=2.0):
        """A signed flow, planned as the guard would, with no limit."""
        devices, name, now = self.devices or self.open(), "base" if ml_min > 0 else "acid", self.clock.now()
        orders = {}
        if ml_min:
            pump = self.rig.pumps.reagents()[name]
            curve = devices.calibrations.curve(name, pump)
            planner = self._planners.setdefault((name, curve), planner_for(pump, curve, self.rig.control.period))
            if (plan := for_period(planner, abs(ml_min) * ML_PER_MIN, math.inf)).litres:
                orders[name] = Order(plan.setting, plan.flow, devices._pumps[name].pumped() + plan.litres, now)
        devices.drive(Command(orders, now + lease))

    def dose(self, ml_min, periods):
        """The millilitres that really came out."""
        before = self.emulator.delivered("base")
        for _ in range(periods):
            self.drive(ml_min, 2 * self.rig.control.period)
            self.wait(self.rig.control.period)
        self.devices.off()
        return 1e3 * (self.emulator.delivered("base") - before)


@contextmanager
def pymodbus_server(registers, *, port=0, serial=None, unit=1):
    """Yields its TCP port and a list of (address, values) for every write."""
    from pymodbus.server import ModbusSerialServer, ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    writes, loop = [], asyncio.new_event_loop()

    async def watch(function, start, address, count, current, values):
        if values:
            writes.append((address, list(values)))

    async def start():
        device = SimDevice(unit, [SimData(0, values=registers, datatype=DataType.REGISTERS)], action=watch)
        server = (
            ModbusSerialServer(device, port=serial) if serial else ModbusTcpServer(device, address=("127.0.0.1", port))
        )
        await server.serve_forever(background=True)
        return server

    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = asyncio.run_coroutine_threadsafe(start(), loop).result(30)
    try:
        yield None if serial else server.transport.sockets[0].getsockname()[1], writes
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(30)
        asyncio.run_coroutine_threadsafe(asyncio.sleep(0.02), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def calibrate(guide, raws, celsius=25.0):
    for raw in raws:
        for second in range(25):
            guide.feed(second, raw, celsius)
        guide.accept()
    return guide.result()
