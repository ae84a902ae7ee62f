"""Adafruit's library on an emulated chip. What every pump must do is in test_pumps.py."""

import os
import subprocess
import sys

import pytest
from support_devices import ACID, Rigged

from phloop.firmware_py.devices.device_set import pumps_off
from phloop.inputs.errors import InputError

MODE1, MODE2, LED0, PRE_SCALE = 0x00, 0x01, 0x06, 0xFE
MOTOR = {"board": "adafruit-motor", "motor": 1}


def pca(base, acid=None):
    pumps = {"base": {"driver": "pca9685"} | base}
    return Rigged(pumps=pumps | ({"acid": ACID | {"driver": "pca9685"} | acid} if acid else {}))


def test_the_registers_are_those_of_the_data_sheet():
    with pca({"channel": 3, "frequency": "50 Hz"}) as rigged:
        registers, seen = rigged.chips["pumps.base"].registers, []
        for ml_min in (25.0, 100.0, 0.0):
            rigged.drive(ml_min)
            seen.append(registers[LED0 + 12 : LED0 + 16].hex(" "))
        assert seen == ["00 00 00 04", "00 10 00 00", "00 00 00 10"]  # 1024 of 4096; full on; full off
        assert registers[PRE_SCALE] == 121  # round(25 MHz / (4096 * 50 Hz)) - 1


@pytest.mark.parametrize(
    ("board", "address", "motor", "pwm", "in1"),
    [
        ("adafruit-motor", 0x60, 1, 8, 10),
        ("adafruit-motor", 0x60, 2, 13, 11),
        ("adafruit-motor", 0x60, 3, 2, 4),
        ("adafruit-motor", 0x60, 4, 7, 5),
        ("waveshare-motor", 0x40, 1, 0, 1),
        ("waveshare-motor", 0x40, 2, 5, 3),
    ],
)
def test_a_motor_is_on_the_channels_that_its_maker_uses(board, address, motor, pwm, in1):
    with pca({"board": board, "motor": motor}) as rigged:
        chip = rigged.emulator.hardware.i2c(1).chips[address]
        rigged.drive(50.0)
        assert {channel: chip.duty(channel) for channel in range(16) if chip.duty(channel)} == {pwm: 0.5, in1: 1.0}
        rigged.drive(0.0)
        assert not any(map(chip.duty, range(16)))


@pytest.mark.parametrize(("motor", "pwm", "positive"), [(1, 8, 9), (3, 2, 3)])  # from adafruit_motorkit.py
def test_reverse_turns_motors_1_and_3_the_way_that_motorkit_calls_forward(motor, pwm, positive):
    with pca(MOTOR | {"motor": motor, "reverse": True}) as rigged:
        rigged.drive(50.0)
        duties = {channel: rigged.chips["pumps.base"].duty(channel) for channel in range(16)}
        assert {channel: duty for channel, duty in duties.items() if duty} == {pwm: 0.5, positive: 1.0}


@pytest.mark.parametrize("board", ["RASPBERRY_PI_4B", "RASPBERRY_PI_5"])
def test_adafruits_libraries_load_on_a_pi_with_only_what_is_declared(board):
    libraries = "adafruit_pca9685, adafruit_mcp4725, adafruit_ads1x15, adafruit_extended_bus"
    on_a_pi = os.environ | {"BLINKA_FORCEBOARD": board, "BLINKA_FORCECHIP": "BCM2XXX"}
    words = [sys.executable, "-c", f"import phloop.drivers.i2c, {libraries}"]
    done = subprocess.run(words, env=on_a_pi, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_two_pumps_on_a_chip_that_was_left_inverted_and_running_are_stopped_and_then_run_apart():
    with pca({"channel": 0}, {"channel": 1}) as rigged:
        for words in ([MODE1, 0x20], [MODE2, 0x14], [LED0 + 4, 0, 0, 0, 8]):
            rigged.chips["pumps.base"].write(bytes(words))
        assert (rigged.level("base"), rigged.level("acid")) == (1.0, 0.5)
        assert pumps_off(rigged.rig, rigged.emulator.hardware) == []
        assert (rigged.level("base"), rigged.level("acid")) == (0.0, 0.0)
        rigged.drive(-25.0)
        assert (rigged.level("base"), rigged.level("acid")) == (0.0, 0.25)


def test_a_stop_is_not_believed_once_another_program_has_inverted_the_outputs():
    with pca({"channel": 0}) as rigged:
        rigged.open()
        rigged.chips["pumps.base"].write(bytes([MODE2, 0x14]))
        assert rigged.devices.off() == []
        assert rigged.level() == 0.0


@pytest.mark.parametrize("fault", ["unplugged", "all-ones", "all-zeros", "resets"])
def test_a_fault_is_reported_and_dosing_goes_on_once_it_is_mended(fault):
    with pca(MOTOR) as rigged:
        rigged.drive(50.0)
        rigged.emulator.break_device("base", fault)
        assert "address 0x60 motor 1" in rigged.devices.off()[0]
        rigged.emulator.mend("base")
        assert (rigged.devices.off(), rigged.level()) == ([], 0.0)
        assert rigged.dose(75.0, 4) == pytest.approx(5.0)


def test_a_stop_that_does_not_reach_the_register_is_reported():
    with pca({"channel": 0}) as rigged:
        rigged.drive(50.0)
        chip = rigged.chips["pumps.base"]
        chip.write = lambda data, write=chip.write: write(data[:2])
        assert "did not keep" in rigged.devices.off()[0]


@pytest.mark.parametrize(
    ("base", "acid", "words"),
    [
        ({}, None, "give either channel, or board"),
        (MOTOR | {"channel": 1}, None, "give either channel, or board"),
        ({"channel": 1, "motor": 1}, None, "motor: goes with board"),
        ({"channel": 1, "reverse": True}, None, "reverse: goes with board"),
        ({"board": "adafruit-moter", "motor": 1}, None, "did you mean adafruit-motor"),
        ({"board": "waveshare-motor", "motor": 3}, None, "motor: must be from 1 to 2"),
        ({"board": "waveshare-motor"}, None, "motor: must be from 1 to 2"),
        ({"channel": 0, "address": 0x70}, None, "every PCA9685"),
        ({"channel": 0, "address": 0x48}, None, "another kind of chip"),
        (MOTOR, {"channel": 9, "address": 0x60}, "channel 9 of the PCA9685 is already used"),
        ({"channel": 0}, {"channel": 1, "frequency": "50 Hz"}, "frequency: must be the same"),
    ],
)
def test_bad_wiring_is_refused(base, acid, words):
    with pytest.raises(InputError, match=words):
        pca(base, acid)
