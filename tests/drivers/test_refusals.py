"""A pump that says no has given nothing, and its owner is told."""

import pytest
from support_devices import PUMPS, Rigged

from phloop.firmware_py.devices.device_set import pumps_off

KINDS = PUMPS | {"ezo-pmp-i2c": {"driver": "ezo-pmp-i2c"}}
every_ezo = pytest.mark.parametrize("kind", ["ezo-pmp", "ezo-pmp-i2c"])


@pytest.mark.parametrize(
    ("kind", "fault", "words"),
    [
        ("ezo-pmp-i2c", "no-motor-power", "the motor has no power"),
        ("ezo-pmp", "no-motor-power", "the motor has no power"),
        ("ezo-pmp-i2c", "refuses", "refused"),
        ("ezo-pmp", "refuses", "refused"),
        ("modbus", "refuses-speed", "refused the value"),
    ],
)
def test_a_refused_dose_is_not_counted_and_stays_reported_until_the_pump_is_mended(kind, fault, words):
    with Rigged(pumps={"base": KINDS[kind]}) as rigged:
        rigged.open()
        rigged.emulator.break_device("base", fault)
        for _ in range(3):
            rigged.drive(60.0)
            rigged.wait(1.0)
            senses = rigged.devices.sense()
            assert (senses.pumped["base"], rigged.emulator.delivered("base")) == (0.0, 0.0)
            assert words in senses.device_faults[0].detail
        rigged.emulator.mend("base")
        rigged.clock.sleep_until(70.0)
        rigged.devices.off()
        assert rigged.dose(60.0, 2) == pytest.approx(2.0)
        assert rigged.devices.sense().pumped["base"] == pytest.approx(0.002)


@every_ezo
def test_a_motor_without_power_is_named_before_any_dose_and_can_still_be_switched_off(kind):
    with Rigged(pumps={"base": KINDS[kind]}) as rigged:
        rigged.emulator.break_device("base", "no-motor-power")
        assert pumps_off(rigged.rig, rigged.emulator.hardware) == []
        assert "the motor has no power" in rigged.open().problems()[0]


def test_a_motor_whose_supply_is_behind_the_cut_off_gets_the_heartbeat_that_powers_it():
    outputs = {"heartbeat": {"driver": "gpio", "pin": 22}}
    with Rigged(pumps={"base": KINDS["ezo-pmp-i2c"]}, outputs=outputs) as rigged:
        rigged.emulator.break_device("base", "no-motor-power")
        rigged.drive(0.0)
        rigged.wait(1.0)
        assert rigged.emulator.terminals["outputs.heartbeat"].changes >= 4
        rigged.emulator.mend("base")
        rigged.wait(0.2)
        assert rigged.dose(60.0, 2) == pytest.approx(2.0)


def test_a_modbus_pump_that_is_too_busy_to_stop_is_counted_and_asked_until_it_does():
    with Rigged(pumps={"base": PUMPS["modbus"] | {"max_flow": "60 mL/min"}}, control={"period": "10 s"}) as rigged:
        rigged.drive(60.0, lease=20.0)
        rigged.emulator.break_device("base", "busy")
        rigged.wait(30.0)
        assert "too busy" in rigged.devices.sense().device_faults[0].text
        rigged.emulator.mend("base")
        rigged.wait(30.0)
        given = rigged.emulator.delivered("base")
        assert (1e3 * given, rigged.devices.sense().pumped["base"]) == (
            pytest.approx(30.0, abs=0.2),
            pytest.approx(given),
        )
