"""Ways in which other controllers' drivers, calibrations and units have failed their users."""

import math

import pytest
from support_devices import ACID, ADC, EZO_PH, MODBUS, PUMPS, Rigged, calibrate, eventually

from phloop.firmware_py.devices.calibration import Calibrations, ProbeCalibration, load_calibrations, save_calibration
from phloop.firmware_py.operator.calibration_guide import ProbeGuide, PumpGuide
from phloop.inputs.errors import InputError
from phloop.inputs.units import ML_PER_MIN
from support import make_rig


def calibrate_in(rigged, buffers):
    guide = ProbeGuide(rigged.rig)
    for ph in buffers:
        rigged.emulator.dip(ph)
        rigged.wait(5.0)
        while not guide.feed(rigged.clock.now(), rigged.read().raw).stable:
            rigged.wait(1.0)
        guide.accept()
    rigged.emulator.dip(None)
    return guide.result()


@pytest.mark.parametrize("pump", PUMPS)
def test_off_is_enforced_at_the_pump_and_no_saved_up_dose_follows(pump):  # Mycodo 1307
    with Rigged(pumps={"base": PUMPS[pump]}) as rigged:
        rigged.drive(1.0)
        rigged.drive(100.0, lease=600.0)
        assert rigged.level() > 0.0
        assert rigged.devices.off() == []
        for _ in range(5):
            rigged.wait(60.0)
            rigged.drive(0.0)
        assert rigged.emulator.delivered("base") == 0.0


def test_acid_and_base_take_turns():  # reef-pi 1223
    with Rigged(pumps={"acid": ACID}) as rigged:
        for ml_min, levels in ((50.0, (0.5, 0.0)), (-20.0, (0.0, 0.2)), (50.0, (0.5, 0.0)), (0.0, (0.0, 0.0))):
            rigged.drive(ml_min)
            assert (rigged.level("base"), rigged.level("acid")) == levels


@pytest.mark.parametrize("reply", ["", "7.", "7", "7.0x1", "nan", "?I,pH,2.16", "0.000", "14.000", "9" * 300])
def test_a_reply_that_does_not_parse_is_not_a_ph(reply):  # esphome 2716
    with Rigged(probe=EZO_PH) as rigged:
        rigged.open()
        rigged.chips["probe"]._reading = lambda: reply
        reading = rigged.read()
    assert math.isnan(reading.value)
    assert reading.reason


def test_inputs_that_share_an_adc_and_a_bus_with_a_pump_are_never_swapped():  # mqtt-io 254, ESPEasy 4467
    thermometer = {"channel": 1, "signal": ["0 V", "1 V"], "range": [0, 100], "full_scale": "1.024 V", "rate": 860}
    sensors = {
        "temperature": {"driver": "ads1115"} | thermometer,
        "probe2": ADC | {"channel": 2, "board": "dfrobot-v1"},
    }
    with Rigged(
        real_time=True, probe=ADC, sensors=sensors, pumps={"base": PUMPS["mcp4725"]}, tank={"dead_time": "15 min"}
    ) as rigged:
        assert rigged.open().problems() == []
        for count in range(40):
            rigged.drive(count)
            values = {name: reading.value for name, reading in rigged.devices.sense().readings.items()}
            assert values == pytest.approx({"probe": 6.0, "probe2": 6.0, "temperature": 25.0}, abs=0.01)


def test_an_adc_that_is_never_ready_does_not_keep_a_pump_on_its_bus_running():  # the same two
    with Rigged(real_time=True, probe=ADC, pumps={"base": PUMPS["mcp4725"]}) as rigged:
        eventually(rigged.level, lambda: rigged.drive(50.0, lease=60.0))
        rigged.emulator.break_device("probe", "never-ready")
        eventually(lambda: "never became ready" in rigged.read().reason)
        assert (rigged.devices.off(), rigged.level()) == ([], 0.0)


@pytest.mark.parametrize(
    ("temperature", "unit", "raw"), [("15 C", "C", 15), ("59 F", "F", 59), ("288.15 K", "K", 288.15)]
)
def test_the_unit_of_temperature_does_not_move_the_ph(temperature, unit, raw):  # Mycodo 1064
    thermometer = MODBUS | {"register": 4, "scale": 0.01, "reads_in": unit}
    cold = {"temperature": "15 C", "start_ph": 3.0}
    with Rigged(tank={"temperature": temperature}, plant=cold) as rigged:
        assert rigged.read().value == pytest.approx(3.0, abs=0.002)
    with Rigged(sensors={"temperature": thermometer}, plant=cold) as rigged:
        assert rigged.read("temperature").raw == pytest.approx(raw)
        assert rigged.read().value == pytest.approx(3.0, abs=0.002)


def test_an_ezos_mid_point_erases_nothing_whenever_it_comes():  # Mycodo 861
    with Rigged(probe=EZO_PH) as rigged:
        rigged.open()
        result = calibrate_in(rigged, (4.01, 10.01, 7.0))
        assert not [command for command in rigged.chips["probe"].heard if command.startswith("CAL")]
    assert [result.ph(raw, 25.0) for _, raw, _ in result.points] == pytest.approx([4.01, 7.0, 10.01])


def test_a_bad_calibration_leaves_the_good_one_and_any_can_be_undone(phloop, tmp_path):  # TankController 434
    rig, state = tmp_path / "rig.toml", tmp_path / "rig.state"
    phloop("init", rig, "--volume=2L", "--base=NaOH=0.1M", "--max-flow=1L/h", "--setpoint=7", "--daily-limit=1L")

    def calibrate_with(*words):
        return phloop("calibrate", "probe", rig, *words)[0], load_calibrations(state).probes["probe"]

    _, good = calibrate_with("--raw", "1.50", "--raw", "2.03")
    assert calibrate_with("--raw", "1.50", "--raw", "1.90") == (2, good)
    assert calibrate_with("--raw", "1.55", "--raw", "2.05")[1] != good
    assert calibrate_with("--undo") == (0, good)


@pytest.mark.parametrize("board", ["dfrobot-v1", "dfrobot-v2", "ph-4502c", "atlas"])
def test_both_polarities_calibrate_and_the_same_point_twice_is_refused(board):  # reef-pi 808
    with Rigged(probe=ADC | {"board": board}) as rigged:
        rigged.open(Calibrations())
        rigged.devices.calibrations = Calibrations({"probe": calibrate_in(rigged, (7.0, 4.01))})
        reading = rigged.read()
        assert reading.value == pytest.approx(6.0, abs=0.01)
        with pytest.raises(InputError, match="already done"):
            calibrate(ProbeGuide(rigged.rig), [reading.raw, reading.raw])


def test_editing_the_rig_file_keeps_the_calibration(phloop, tmp_path):  # reef-pi 1053
    words = ["init", tmp_path / "rig.toml", "--force", "--volume=2L", "--base=NaOH=0.1M", "--max-flow=1L/h"]
    assert phloop(*words, "--setpoint=7", "--daily-limit=1L")[0] == 0
    save_calibration(tmp_path / "rig.state", "probe", saved := ProbeCalibration((1.5, -0.1775), 0.1))
    assert phloop(*words, "--setpoint=6", "--daily-limit=2L", "--set", "probe.channel=2")[0] == 0
    wiring = make_rig(probe=ADC | {"channel": 2}).probe.wiring
    assert load_calibrations(tmp_path / "rig.state").probe("probe", wiring) == saved


def test_a_pump_whose_flow_is_not_proportional_and_that_stalls_gives_what_is_asked():  # reef-pi 713
    with Rigged() as rigged:
        terminal = rigged.emulator.terminals["pumps.base"]
        drive = terminal.drive  # 10 % less power gives 4 % less flow, and it stalls below 30 %
        terminal.drive = lambda level: drive(1.0 - 0.4 * (1.0 - level) if level >= 0.3 else 0.0)
        assert (rigged.dose(90.0, 60), rigged.dose(20.0, 60)) == pytest.approx((96.0, 0.0))
        guide = PumpGuide(rigged.rig, "base")
        for flow in guide.flows:
            guide.add(flow, 60.0, rigged.dose(flow / ML_PER_MIN, 60) / 1e3)
        rigged.devices.calibrations = Calibrations(pumps={"base": guide.result()})
        for ml_min in (90.0, 20.0, 2.0):
            assert rigged.dose(ml_min, 600) == pytest.approx(10 * ml_min, abs=0.3)


def test_temperature_turns_the_line_about_ph_7():
    ideal = ProbeCalibration((2.0, 0.2857))
    assert ideal.ph(2.0, 15.0) == 7.0
    assert ideal.ph(2.0 - 3 * 0.2857 * 57.18 / 59.16, 15.0) == pytest.approx(4.0, abs=1e-3)
