import pytest
from support_devices import Rigged

from phloop.firmware_py.operator.rig_warnings import wiring_warnings
from support import make_rig

PH, RTD, PUMP = ({"driver": f"ezo-{model}-i2c"} for model in ("ph", "rtd", "pmp"))


def atlas(**changes):
    return Rigged(probe=PH, sensors={"temperature": RTD}, pumps={"base": PUMP}, **changes)


def test_it_reads_a_warm_tank_from_circuits_left_asleep_and_in_fahrenheit_on_a_pi_that_sets_top_bits():
    with atlas(plant={"temperature": "40 C"}) as rigged:
        probe = rigged.chips["probe"]
        probe.asleep = probe.sets_top_bits = rigged.chips["sensors.temperature"].fahrenheit = True
        assert rigged.open().problems() == []
        assert rigged.read("temperature").value == pytest.approx(40.0, abs=0.001)
        assert rigged.read().value == pytest.approx(6.0, abs=0.002)


@pytest.mark.parametrize(
    ("name", "fault", "words"),
    [
        ("probe", "unplugged", "I2C mode"),
        ("probe", "garbage", "cannot be read"),
        ("probe", "restarts", "lost a command"),
        ("probe", "never-ready", "never became ready"),
        ("temperature", "no-probe", "no temperature probe"),
    ],
)
def test_a_fault_gives_a_reason_until_it_is_mended(name, fault, words):
    with atlas() as rigged:
        rigged.open()
        rigged.emulator.break_device(name, fault)
        assert words in rigged.read(name).reason
        rigged.emulator.mend(name)
        assert not rigged.read(name).reason


def test_swapped_addresses_are_named():
    with atlas() as rigged:
        chips = rigged.emulator.hardware.i2c(1).chips
        chips[99], chips[102] = chips[102], chips[99]  # the data sheets' defaults
        assert "this is an EZO-RTD" in rigged.read().reason


def test_the_pump_gives_what_is_asked_and_stops_with_no_help():
    with atlas() as rigged:
        rigged.chips["pumps.base"].doses_at_power_up = True
        assert rigged.dose(60.0, 5) == pytest.approx(5.0)
        rigged.drive(60.0)
        rigged.clock.sleep_until(3600.0)  # no service: the host is dead
        assert rigged.emulator.delivered("base") == pytest.approx(0.006)
        assert rigged.devices.sense().pumped["base"] == pytest.approx(0.006)
        assert not rigged.chips["pumps.base"].doses_at_power_up


def test_a_dose_that_is_cut_short_counts_the_part_given():
    with atlas() as rigged:
        rigged.drive(100.0)
        rigged.wait(0.6)
        rigged.devices.off()
        rigged.wait(5.0)
        assert rigged.devices.sense().pumped["base"] == pytest.approx(1e-3) == rigged.emulator.delivered("base")


def test_an_inverted_pump_is_not_run_and_a_dead_motor_is_reported():
    with atlas() as rigged:
        rigged.chips["pumps.base"].inverted = True
        assert rigged.dose(100.0, 1) == 0.0
        assert "backwards" in rigged.devices.sense().device_faults[0].detail
        rigged.chips["pumps.base"].inverted = False
        rigged.emulator.break_device("base", "no-motor-power")
        rigged.devices.off()
        assert "the motor has no power" in rigged.devices.sense().device_faults[0].detail


@pytest.mark.parametrize(("period", "warned"), [("1 s", True), ("5 s", False)])
def test_a_period_too_short_for_the_pumps_commands_is_warned_of(period, warned):
    rig = make_rig(
        probe={"driver": "ezo-ph-i2c"}, pumps={"base": {"driver": "ezo-pmp-i2c"}}, control={"period": period}
    )
    assert [key for key, text in wiring_warnings(rig) if "control.period" in text] == ["pumps.base"] * warned
