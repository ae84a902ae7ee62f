import math
import re

import pytest
from support_devices import ACID, EZO_PH, PUMPS, Rigged

from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.drivers.mcp4725 import Mcp4725
from phloop.drivers.sysfs_pwm import SysfsPwm, SysfsWiring, board_warnings
from phloop.firmware_py.devices.device_set import pumps_off
from phloop.firmware_py.signals import Command, Order
from phloop.inputs.errors import InputError


def rigged_with(pump, **changes):
    return Rigged(pumps={"base": PUMPS[pump]}, **changes)


@pytest.mark.parametrize("ml_min", [100.0, 37.0, 2.0, 0.04])
@pytest.mark.parametrize("pump", PUMPS)
def test_every_pump_gives_and_counts_what_is_asked_however_little(pump, ml_min):
    periods = 30 if ml_min > 0.1 or pump in ("ezo-pmp", "modbus coil") else 600
    with rigged_with(pump) as rigged:
        given, asked = rigged.dose(ml_min, periods), ml_min * periods / 60
        least = max(1e3 * rigged.rig.pumps.base.least_dose(1.0), 0.002)
        assert asked - least - 1e-9 <= given <= asked + 1e-5  # the rounding of a float32
        assert 1e3 * rigged.devices.sense().pumped["base"] == pytest.approx(given, abs=1e-5)


@pytest.mark.parametrize("pump", PUMPS)
def test_a_dose_that_is_not_renewed_expires(pump):
    with rigged_with(pump) as rigged:
        rigged.drive(100.0, lease=0.5)
        assert rigged.level() == 1.0
        rigged.wait(60.0)
        assert rigged.level() == 0.0
        assert 1e3 * rigged.emulator.delivered("base") == pytest.approx(100 / 120, abs=1e-6)


@pytest.mark.parametrize("pump", PUMPS)
def test_pumps_off_stops_a_pump_that_another_process_left_running(pump):
    with rigged_with(pump) as rigged:
        rigged.drive(100.0)
        abandoned, rigged.devices = rigged.devices, None
        if pump == "ezo-pmp":
            abandoned._pumps["base"]._release()  # as the kernel closes a dead process's port
        assert rigged.level() == 1.0
        assert pumps_off(rigged.rig, rigged.emulator.hardware) == []
        assert rigged.level() == 0.0


@pytest.mark.parametrize("flow", [math.nan, math.inf, -math.inf, -1.0])
@pytest.mark.parametrize("pump", ["gpio-pwm", "mcp4725", "active-low relay"])
def test_a_senseless_dose_is_off(pump, flow):
    with rigged_with(pump) as rigged:
        rigged.drive(100.0)
        rigged.devices.drive(Command({"base": Order(1.0, flow, 1.0, 0.0)}, 2.0))
        assert rigged.level() == 0.0


@pytest.mark.parametrize(
    ("pump", "fault"), [("mcp4725", "unplugged"), ("sysfs-pwm", "unplugged"), ("modbus", "refuses")]
)
def test_a_stop_is_retried_until_confirmed_and_the_pump_counts_as_running(pump, fault):
    with rigged_with(pump) as rigged:
        rigged.drive(60.0)
        rigged.emulator.break_device("base", fault)
        rigged.wait(10.0)
        senses = rigged.devices.sense()
        assert senses.device_faults[0].key == ("stop-unconfirmed", "base")
        assert senses.pumped["base"] == pytest.approx(0.010, rel=1e-3)
        assert rigged.devices.off()
        rigged.emulator.mend("base")
        rigged.drive(60.0)  # ignored: a stop must be confirmed first
        assert (rigged.level(), rigged.devices.sense().device_faults) == (0.0, ())
        rigged.drive(60.0)
        assert rigged.level() == pytest.approx(0.6, abs=1e-3)


def test_a_factory_dac_is_stopped_on_opening_and_can_store_zero():
    with rigged_with("mcp4725") as rigged:
        assert rigged.level() == pytest.approx(0.5, abs=1e-3)
        rigged.open()
        assert rigged.level() == 0.0
        dac = Mcp4725(rigged.rig.pumps.base.wiring, rigged.emulator.hardware)
        assert dac.power_up_level() == 0.5
        dac.store_zero()
        rigged.chips["pumps.base"].power_up()
        assert dac.power_up_level() == rigged.level() == 0.0


@pytest.mark.parametrize("polarity", ["normal", "inversed"])
def test_sysfs_pwm_takes_over_a_channel_left_running_at_a_longer_period(polarity):
    with rigged_with("sysfs-pwm") as rigged:
        state = {"period": "20000000", "duty_cycle": "15000000", "enable": "1", "polarity": polarity}
        rigged.chips["pumps.base"].channels["pwm0"] = state
        rigged.drive(25.0)
        wanted = {"period": "1000000", "duty_cycle": "250000", "enable": "1", "polarity": "normal"}
        assert rigged.chips["pumps.base"].channels["pwm0"] == wanted


def test_sysfs_pwm_finds_a_pi_5s_header_and_never_its_fan(tmp_path, monkeypatch):
    monkeypatch.setattr("phloop.drivers.sysfs_pwm.ROOT", str(tmp_path))

    def add_chip(name, device):
        (tmp_path / name / "pwm2").mkdir(parents=True)
        (tmp_path / name / "device").symlink_to(f"../../{device}")
        for file, text in {"npwm": "4", "pwm2/period": "0", "pwm2/polarity": "normal"}.items():
            (tmp_path / name / file).write_text(text + "\n")

    add_chip("pwmchip0", "1f0009c000.pwm")
    with pytest.raises(DeviceError, match="dtoverlay"):
        SysfsPwm(SysfsWiring(channel=2), Hardware())
    add_chip("pwmchip2", "1f00098000.pwm")
    SysfsPwm(SysfsWiring(channel=2), Hardware()).write(0.5)
    assert (tmp_path / "pwmchip2/pwm2/duty_cycle").read_text() == "500000"


def test_an_ezo_pump_gets_only_bounded_doses_and_stops_with_no_help():
    with rigged_with("ezo-pmp") as rigged:
        chip = rigged.chips["pumps.base"]
        chip.doses_at_power_up = True
        rigged.dose(100.0, 3)
        rigged.drive(60.0)
        rigged.clock.sleep_until(3600.0)  # no service: the host is dead
        assert 1e3 * rigged.emulator.delivered("base") == pytest.approx((3 * 100 + 60) / 60)
        doses = [command for command in chip.heard if command.startswith(("D,", "DC")) and command != "D,?"]
        assert len(doses) == 4
        assert all(re.fullmatch(r"D,1\.\d\d", command) for command in doses)
        assert not chip.doses_at_power_up


def test_an_ezo_pump_that_is_stopped_in_mid_dose_counts_the_part_given():
    with rigged_with("ezo-pmp") as rigged:
        rigged.drive(100.0)
        rigged.wait(0.6)
        rigged.devices.off()
        rigged.wait(5.0)
        assert rigged.devices.sense().pumped["base"] == pytest.approx(1e-3) == rigged.emulator.delivered("base")


def test_an_inverted_ezo_pump_is_not_run():
    with rigged_with("ezo-pmp") as rigged:
        rigged.chips["pumps.base"].inverted = True
        assert rigged.dose(100.0, 1) == 0.0
        assert "backwards" in rigged.devices.sense().device_faults[0].detail


def test_swapped_ezo_ports_are_named():
    with rigged_with("ezo-pmp", probe=EZO_PH) as rigged:
        probe, pump = rigged.chips["probe"], rigged.chips["pumps.base"]
        probe.address, pump.address = pump.address, probe.address
        assert ["swapped" in problem for problem in rigged.open().problems()] == [True, True]


def test_an_ezo_pump_without_motor_power_says_so():
    with rigged_with("ezo-pmp") as rigged:
        rigged.open()
        rigged.emulator.break_device("base", "no-motor-power")
        rigged.drive(100.0)
        assert "the motor has no power (0.00 V)" in rigged.devices.sense().device_faults[0].detail


@pytest.fixture
def pwm_board(tmp_path, monkeypatch):
    """Makes the files of a board with this PWM device, and gives their folder."""
    monkeypatch.setattr("phloop.drivers.sysfs_pwm.ROOT", str(tmp_path / "pwm"))
    monkeypatch.setattr("phloop.drivers.sysfs_pwm.SOUND", str(tmp_path / "sound"))

    def make(device, sound_card="vc4hdmi0"):
        files = {"sound/card0/id": sound_card, "pwm/pwmchip0/npwm": "4"}
        for channel in range(4):
            files |= {f"pwm/pwmchip0/pwm{channel}/period": "0", f"pwm/pwmchip0/pwm{channel}/polarity": "normal"}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        (tmp_path / "pwm/pwmchip0/device").symlink_to(f"../../{device}")
        return tmp_path / "pwm/pwmchip0"

    return make


PI4, PI5 = "fe20c000.pwm", "1f00098000.pwm"


@pytest.mark.parametrize(("device", "pin", "channel"), [(PI4, 18, 0), (PI4, 13, 1), (PI5, 18, 2), (PI5, 13, 1)])
def test_sysfs_pwm_finds_the_channel_of_a_pin(pwm_board, device, pin, channel):
    chip = pwm_board(device)
    SysfsPwm(SysfsWiring(pin=pin), Hardware()).write(0.5)
    assert [path.parent.name for path in chip.glob("*/duty_cycle")] == [f"pwm{channel}"]


@pytest.mark.parametrize(
    ("device", "card", "keys", "words"),
    [
        (PI5, "vc4hdmi0", {"channel": 0}, ["GPIO12 on this Pi 5"]),
        (PI5, "vc4hdmi0", {"pin": 18}, []),
        (PI4, "Headphones", {"pin": 18}, ["audio=off"]),
        (PI4, "vc4hdmi0", {"channel": 0}, []),
    ],
)
def test_sysfs_pwm_warns_of_a_pi_4s_channels_on_a_pi_5_and_of_the_jack(pwm_board, device, card, keys, words):
    pwm_board(device, card)
    warnings = board_warnings(SysfsWiring(**keys), Hardware())
    assert all(each in text for each, text in zip(words, warnings, strict=True))


@pytest.mark.parametrize("acid", [{"pin": 12}, {"channel": 0}, {"channel": 2}])
def test_two_pumps_that_may_share_a_pwm_channel_are_refused(acid):
    driver = {"driver": "sysfs-pwm"}
    with pytest.raises(InputError, match="same PWM channel"):
        Rigged(pumps={"base": driver | {"pin": 18}, "acid": ACID | driver | acid})
