import math

import pytest
from support_devices import ADC, EZO_PH, MODBUS, MODBUS_PROBE, Rigged

from phloop.drivers.ds18b20 import Ds18b20, OneWireWiring
from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.firmware_py.devices.calibration import Calibrations

LOOP = {"driver": "ads1115", "shunt": "150 ohm", "range": [0, 14]}
PROBES = {
    "falling board": ADC,
    "rising board": ADC | {"board": "dfrobot-v1", "channel": 3, "address": 0x49},
    "own board": {"driver": "ads1115", "neutral": "1 V", "slope": "-59.16 mV", "full_scale": "2.048 V", "rate": 8},
    "4-20 mA": LOOP,
    "0-3 V": {"driver": "ads1115", "signal": ["0 V", "3 V"], "range": [2, 12]},
    "ezo": EZO_PH,
    "modbus": MODBUS_PROBE,
    "modbus float": MODBUS | {"register": 1000, "format": "float32", "order": "CDAB", "table": "input"},
}


@pytest.mark.parametrize("celsius", ["10 C", "40 C"])
@pytest.mark.parametrize("probe", PROBES)
def test_every_probe_reads_the_tank(probe, celsius):
    with Rigged(probe=PROBES[probe], sensors={"temperature": {}}, plant={"temperature": celsius}) as rigged:
        rigged.open()
        assert rigged.read().value == pytest.approx(6.0, abs=0.002)


@pytest.mark.parametrize("probe", PROBES)
def test_only_a_bare_amplifier_needs_calibrating(probe):
    with Rigged(probe=PROBES[probe]) as rigged:
        rigged.open(Calibrations())
        reading = rigged.read()
    assert math.isfinite(reading.raw)
    assert ("not calibrated" in reading.reason) == math.isnan(reading.value) == ("board" in probe)


@pytest.mark.parametrize(
    ("probe", "fault", "words"),
    [
        (ADC, "unplugged", "0x48"),
        (ADC, "never-ready", "never became ready"),
        (ADC, "all-ones", "lost its settings"),
        (ADC, "resets", "lost its settings"),
        (ADC, "over-range", "beyond the full_scale"),
        (ADC | {"board": "dfrobot-v1"}, "broken-wire", "0 V"),
        (LOOP, "broken-wire", "0.0 mA"),
        (EZO_PH | {"timeout": "0.5 s"}, "unplugged", "no answer"),
        (EZO_PH, "garbage", "cannot be read"),
        (EZO_PH, "restarts", "restarted"),
        (EZO_PH, "low-voltage", "3.1 V"),
        (MODBUS_PROBE, "unplugged", "no answer"),
        (MODBUS_PROBE | {"timeout": "0.3 s"}, "silent", "no answer"),
        (MODBUS_PROBE, "refuses", "failure of its own"),
        (MODBUS_PROBE, "all-zeros", "exactly 0"),
        (PROBES["modbus float"], "all-ones", "nan"),
    ],
)
def test_a_failed_read_is_a_reason_and_the_probe_comes_back(probe, fault, words):
    with Rigged(probe=probe) as rigged:
        rigged.open()
        rigged.emulator.break_device("probe", fault)
        reading = rigged.read()
        assert math.isnan(reading.value)
        assert words in reading.reason
        rigged.emulator.mend("probe")
        assert rigged.read().value == pytest.approx(6.0, abs=0.002)


@pytest.mark.parametrize(("milliamps", "good"), [(3.6, False), (3.85, True), (20.45, True), (21.0, False)])
def test_namur_limits(milliamps, good):
    with Rigged(probe=LOOP | {"range": [2, 12]}) as rigged:
        rigged.emulator.dip(ph := 2 + 10 * (milliamps - 4) / 16)
        rigged.clock.sleep_until(100.0)
        reading = rigged.read()
    assert reading.value == pytest.approx(ph, abs=0.02) if good else "mA" in reading.reason


def test_the_adc_is_sent_the_data_sheets_config_word():
    with Rigged(probe=ADC) as rigged:
        chip, sent = rigged.chips["probe"], []
        write = chip.write
        chip.write = lambda data: (sent.append(data), write(data))
        rigged.read()
    assert b"\x01\xc3\x83" in sent  # start, A0 against ground, 4.096 V, single shot, 128 a second, no comparator


def test_level_and_flow_arrive_in_metres_and_litres_a_second():
    sensors = {
        "level": {"driver": "ads1115", "channel": 1, "shunt": "150 ohm", "range": [0, 20], "reads_in": "in"},
        "flow": MODBUS | {"register": 5, "scale": 0.01, "reads_in": "L/h"},
    }
    drain = {"area": "100 cm2", "level": "25 cm", "flow": "36 L/h"}
    with Rigged(sensors=sensors, tank={"flow": "36 L/h"}, plant={"drain": drain}) as rigged:
        level, flow = rigged.read("level"), rigged.read("flow")
    assert (level.raw, level.value) == pytest.approx((25 / 2.54, 0.25), rel=1e-3)
    assert (flow.raw, flow.value) == pytest.approx((36.0, 0.01))


@pytest.mark.parametrize("fault", ["unplugged", "power-on", "weak-supply", "all-zeros", "bad-crc", "empty"])
def test_a_failed_thermometer_is_a_reason_and_its_last_reading_still_compensates(fault):
    with Rigged(sensors={"temperature": {}}, plant={"temperature": "45 C"}) as rigged:
        assert rigged.read("temperature").value == 45.0
        rigged.emulator.break_device("temperature", fault)
        assert math.isnan(rigged.read("temperature").value)
        assert rigged.read().value == pytest.approx(6.0, abs=0.002)


def test_ds18b20_on_real_files(tmp_path, monkeypatch):
    monkeypatch.setattr("phloop.drivers.ds18b20.ROOT", str(tmp_path))
    for name in ("28-00000000000a", "28-00000000000b", "w1_bus_master1"):
        (tmp_path / name).mkdir()
    pad = "5e ff 4b 46 7f ff 02 10 b6"  # the data sheet's -10.125 C
    (tmp_path / "28-00000000000b/w1_slave").write_text(f"{pad} : crc=b6 YES\n{pad} t=-10125\n")
    assert Ds18b20(OneWireWiring(id="28-00000000000b"), Hardware()).read() == -10.125
    with pytest.raises(DeviceError, match="several"):
        Ds18b20(OneWireWiring(), Hardware())


@pytest.mark.parametrize("quirk", [{"confirms": False}, {"ok_first": True}, {"asleep": True}])
def test_an_ezo_is_understood_however_it_was_left(quirk):
    with Rigged(probe=EZO_PH) as rigged:
        vars(rigged.chips["probe"]).update(quirk)
        assert [rigged.read().value for _ in range(3)] == [6.0] * 3
        assert not rigged.chips["probe"].continuous


@pytest.mark.parametrize(
    "switch",
    [
        {"driver": "gpio", "pin": 22},
        {"driver": "gpio", "pin": 22, "ok_when": "high"},
        MODBUS | {"register": 3},
        MODBUS | {"register": 3, "table": "discrete", "ok_when": "low"},
    ],
)
@pytest.mark.parametrize("fault", ["open", "unplugged"])
def test_an_interlock_that_is_open_or_cut_off_is_open(switch, fault):
    with Rigged(interlocks={"lid": switch}) as rigged:
        assert rigged.open().sense().open_interlocks == ()
        rigged.emulator.break_device("lid", fault)
        assert rigged.devices.sense().open_interlocks == ("lid",)
