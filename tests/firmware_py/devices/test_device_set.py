import subprocess
import sys
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support_devices import ACID, ADC, MODBUS, MODBUS_PROBE, PUMPS, Rigged, eventually

from phloop.firmware_py.devices.calibration import Calibrations, PumpCalibration
from phloop.firmware_py.devices.device_set import Devices
from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.rig.device_list import check_wiring
from phloop.firmware_py.signals import Command
from phloop.firmware_py.system.clock import SystemClock
from phloop.inputs.errors import InputError
from support import make_rig, merged


def test_a_stalling_pump_is_pulsed_at_its_least_speed():
    with Rigged(pumps={"base": {"min_flow": "30 mL/min"}}, plant={"pump_stall": 0.3}) as rigged:
        rigged.drive(15.0)
        assert (rigged.level(), rigged.devices.service(0.0)) == pytest.approx((0.3, 0.5))
        rigged.wait(1.0)
        assert rigged.level() == 0.0
        assert rigged.dose(1.5, 60) == pytest.approx(1.5)


@pytest.mark.parametrize("limit_ml", [1.55, 1.85, 2.1, 2.35])
@pytest.mark.parametrize("coarse", [True, False], ids=["four speeds", "calibrated stall"])
def test_a_saved_up_dose_does_not_pass_the_daily_limit(coarse, limit_ml):
    pump = PUMPS["mcp4725"] | {"daily_limit": f"{limit_ml} mL", "full_scale": 4 if coarse else 4095}
    with Rigged(pumps={"base": pump}, limits={"settle_time": "0 s", "frozen_time": "1 h"}) as rigged:
        top, guard = rigged.rig.pumps.base.max_flow, Guard(rigged.rig)
        curve = {} if coarse else {"base": PumpCalibration(((0.8, 0.8 * top), (1.0, top)), top)}
        devices = rigged.open(calibrations := Calibrations(rigged.emulator.calibrations.probes, curve))
        guard.use_curve("base", calibrations.curve("base", rigged.rig.pumps.base))
        for _ in range(100):
            guard.observe(rigged.clock.now(), devices.sense(), 7.0)
            devices.drive(guard.allow(rigged.clock.now(), top, 0.0))
            rigged.wait(1.0)
        assert 0.5 * limit_ml < 1e3 * devices.sense().pumped["base"] <= limit_ml + 1e-9
        assert guard.blocked_by[0].code == "daily-limit"


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(-150, 150), st.sampled_from(["", "", "base", "acid"])), max_size=30))
def test_acid_and_base_never_run_together_even_when_one_cannot_be_stopped(steps):
    pumps = {"base": PUMPS["mcp4725"], "acid": ACID | PUMPS["sysfs-pwm"]}
    with Rigged(pumps=pumps) as rigged:
        rigged.open()
        for ml_min, broken in steps:
            for name in pumps:
                rigged.emulator.break_device(name, "unplugged" if name == broken else "")
            rigged.drive(ml_min)
            assert rigged.level("base") * rigged.level("acid") == 0.0
            rigged.wait(1.0)
            assert rigged.level("base") * rigged.level("acid") == 0.0
        for name, litres in rigged.devices.sense().pumped.items():
            assert litres >= rigged.emulator.delivered(name) - 1e-12


@pytest.mark.parametrize(("period", "edges"), [(0.125, 8), (1, 4), (10, 4)])
def test_the_heartbeat_keeps_its_pace_at_any_period_and_stops_when_a_tick_is_overdue(period, edges):
    with Rigged(outputs={"heartbeat": {}}, control={"period": f"{period} s"}) as rigged:
        heartbeat = rigged.emulator.terminals["outputs.heartbeat"]
        rigged.open()
        rigged.wait(5.0)
        assert heartbeat.changes == 0
        rigged.dose(0.0, round(20 / period))
        assert heartbeat.changes == 20 * edges
        rigged.wait(60.0)
        assert heartbeat.changes == (20 + period) * edges


@pytest.mark.parametrize("ml_min", [0.0, 50.0])
def test_there_is_no_heartbeat_while_a_pump_may_be_running_unbidden(ml_min):
    with Rigged(outputs={"heartbeat": {}}, pumps={"base": PUMPS["mcp4725"]}) as rigged:
        heartbeat = rigged.emulator.terminals["outputs.heartbeat"]
        rigged.drive(ml_min)
        rigged.emulator.break_device("base", "unplugged")
        rigged.dose(0.0, 5)
        assert heartbeat.changes == 0
        rigged.emulator.mend("base")
        rigged.dose(0.0, 5)
        assert heartbeat.changes == 20


def test_a_command_can_stop_the_heartbeat():
    with Rigged(outputs={"heartbeat": {}}) as rigged:
        heartbeat, devices = rigged.emulator.terminals["outputs.heartbeat"], rigged.open()
        for beats in (False, True):
            devices.drive(Command({}, rigged.clock.now() + 2.0, heartbeat=beats))
            rigged.wait(1.9)
            assert (heartbeat.changes > 0) == beats


def test_the_mixer_stops_when_its_command_expires_and_with_the_pumps():
    with Rigged(outputs={"mixer": {}}) as rigged:
        mixer, devices = rigged.emulator.terminals["outputs.mixer"], rigged.open()
        for stop in (lambda: rigged.wait(0.2), devices.off):
            devices.drive(Command({}, rigged.clock.now() + 2.0, mixer=True))
            rigged.wait(1.9)
            assert mixer.level == 1.0
            stop()
            assert mixer.level == 0.0


def test_the_alarm_output_follows_the_command():
    with Rigged(outputs={"alarm": MODBUS | {"register": 9, "table": "coil"}}) as rigged:
        for alarm in (False, True, False):
            (rigged.devices or rigged.open()).drive(Command({}, 0.0, alarm))
            assert rigged.emulator.terminals["outputs.alarm"].level == alarm


def test_a_sensor_that_hangs_delays_neither_a_tick_nor_an_expiry(monkeypatch):
    with Rigged(real_time=True, sensors={"temperature": {}}) as rigged:
        release = threading.Event()
        rigged.chips["sensors.temperature"].read = lambda _: release.wait(60) and ""
        eventually(lambda: not rigged.read().reason)
        eventually(rigged.level, lambda: rigged.drive(50.0, lease=0.2))
        eventually(lambda: not rigged.level(), lambda: rigged.wait(0.01))
        assert rigged.read("temperature").reason == "no reading yet"
        monkeypatch.setattr("phloop.firmware_py.devices.channels.HUNG_AFTER", 0.0)
        assert "hung" in rigged.read("temperature").reason
        release.set()


def test_an_interlock_stops_a_dose_between_ticks_and_is_reported_even_if_it_closes_again():
    with Rigged(real_time=True, interlocks={"stop": {}}, control={"period": "10 min"}) as rigged:
        assert rigged.open().problems() == []
        eventually(rigged.level, lambda: rigged.drive(50.0, lease=1200.0))
        rigged.emulator.break_device("stop", "open")
        eventually(lambda: not rigged.level(), lambda: rigged.wait(0.01))
        rigged.emulator.mend("stop")
        assert rigged.devices.sense().open_interlocks == ("stop",)
        eventually(lambda: not rigged.devices.sense().open_interlocks)
        assert rigged.level() == 0.0


def test_an_interlock_stops_the_mixer_between_ticks_with_no_pump_running():
    with Rigged(real_time=True, interlocks={"lid": {}}, outputs={"mixer": {}}, control={"period": "10 min"}) as rigged:
        mixer = rigged.emulator.terminals["outputs.mixer"]
        assert rigged.open().problems() == []
        rigged.devices.drive(Command({}, rigged.clock.now() + 1200.0, mixer=True))
        eventually(lambda: mixer.level)
        rigged.emulator.break_device("lid", "open")
        eventually(lambda: not mixer.level, lambda: rigged.wait(0.01), seconds=5.0)


def test_a_dac_that_restarts_between_ticks_is_stopped_again():
    with Rigged(real_time=True, pumps={"base": PUMPS["mcp4725"]}, control={"period": "10 min"}) as rigged:
        assert rigged.open().problems() == []
        rigged.chips["pumps.base"].power_up()
        assert rigged.level() > 0.0
        eventually(lambda: not rigged.level(), lambda: rigged.wait(0.01))


def test_absent_hardware_is_named_and_never_emulated(tmp_path):
    pump = {"driver": "ezo-pmp", "port": str(tmp_path / "absent"), "daily_limit": "1 L"}
    devices = Devices(make_rig(probe=ADC | {"bus": 255}, pumps={"base": pump}), SystemClock())
    pump_problem, probe_problem = devices.problems()
    assert "no such port" in pump_problem
    assert "/dev/i2c-255" in probe_problem
    assert devices.close() == [pump_problem]


def test_the_emulated_tank_can_wait_for_a_slow_start():
    with Rigged(plant={"makes": {"HCl": "1 mmol/min"}}) as rigged:
        rigged.open()
        rigged.clock.sleep_until(600.0)
        rigged.emulator.skip_idle_time()
        assert rigged.emulator.true_ph() == pytest.approx(6.0)
        rigged.wait(600.0)
        assert rigged.emulator.true_ph() < 4.0


def test_devices_import_nothing_slow():
    imports = "phloop.firmware_py.devices.device_set, phloop.drivers.modbus, phloop.drivers.ads1115"
    code = f"import sys, {imports}; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "numba", "pymodbus", "busio", "serial"} & set(modules.split())


WIRED = {"probe": MODBUS_PROBE, "pumps": {"base": PUMPS["modbus"] | {"daily_limit": "2 L"}}}
SERIAL = {"port": "/dev/ttyUSB0"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pumps": {"base": {"daily_limit": None}}}, "pumps.base.daily_limit: is required"),
        ({"pumps": {"base": {"full_scale": None}}}, "pumps.base.full_scale: is missing"),
        ({"pumps": {"base": {"full_scale": 70000}}}, "pumps.base.full_scale: 70000 does not fit"),
        ({"pumps": {"base": {"full_scale": 0.4}}}, "pumps.base.full_scale: 0.4 does not fit"),
        ({"pumps": {"base": {"register": 0}}}, "already used by probe"),
        ({"pumps": {"base": {"table": "input"}}}, "pumps.base.table"),
        ({"probe": {"format": "float32"}}, "pumps.base.register: overlaps"),
        ({"probe": {"scale": None}}, "probe.scale"),
        ({"probe": {"register": None}}, "probe.register: is missing"),
        ({"probe": {"register": -1}}, "probe.register: must be from 0 to 65535"),
        ({"probe": {"regster": 1}}, "did you mean register"),
        ({"probe": {"port": "127.0.0.1:502"}}, "probe.port: must be like"),
        ({"probe": {"port": "tcp://127.0.0.1:99999"}}, "probe.port: must be like"),
        ({"probe": {"driver": "modbs"}}, "did you mean modbus"),
        ({"probe": SERIAL, "pumps": {"base": SERIAL | {"baud": 19200}}}, "pumps.base.baud: must be the same"),
        ({"sensors": {"probe2": {}}}, "sensors.probe2.driver: is missing"),
        ({"sensors": {"probe2": ADC | {"channel": 4}}}, "sensors.probe2.channel: must be at most 3"),
        ({"sensors": {"probe2": {"driver": "ads1115"}}}, "sensors.probe2.board: give exactly one"),
        ({"sensors": {"probe2": ADC | {"full_scale": "5 V"}}}, "sensors.probe2.full_scale"),
        ({"sensors": {"probe2": {"driver": "ads1115", "shunt": "250 ohm", "range": [0, 14]}}}, "5.12 V"),
        ({"sensors": {"probe2": {"driver": "ds18b20"}}}, "only temperature"),
        ({"sensors": {"level": ADC}}, "sensors.level.board: is for pH"),
        ({"sensors": {"level": MODBUS_PROBE | {"register": 4}}}, "sensors.level.reads_in"),
        ({"outputs": {name: {"driver": "gpio", "pin": 5} for name in ("alarm", "heartbeat")}}, "GPIO5 is already"),
    ],
)
def test_wiring_that_cannot_work_is_refused_by_key(changes, words):
    check_wiring(make_rig(**WIRED))
    with pytest.raises(InputError) as refusal:
        check_wiring(make_rig(**merged(WIRED, changes)))
    assert words in str(refusal.value)
