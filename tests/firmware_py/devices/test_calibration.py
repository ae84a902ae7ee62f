import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support_devices import ADC, MODBUS_PROBE, PUMPS, Rigged, calibrate

from phloop.firmware_py.devices.calibration import (
    Calibrations,
    ProbeCalibration,
    calibration_history,
    load_calibrations,
    save_calibration,
)
from phloop.firmware_py.operator.calibration_guide import ProbeGuide, PumpGuide, buffer_ph
from phloop.inputs.errors import InputError, RunError
from phloop.inputs.units import ML_PER_MIN
from support import make_rig

BOARD = (1.5, -0.1775)


def volts(ph, celsius=25.0, offset_mv=0.0, acid=1.0, base=1.0):
    """Nernst's equation, behind an amplifier with a gain of 3."""
    return 1.5 + 3e-3 * (offset_mv - 0.19842 * (celsius + 273.15) * (ph - 7) * (acid if ph < 7 else base))


def test_buffers_follow_their_tables():
    assert [buffer_ph(10.01, 10.0), buffer_ph(7.0, 12.5), buffer_ph(9.18, 50.0)] == pytest.approx([10.18, 7.05, 9.01])
    with pytest.raises(InputError, match="0 to 50 C"):
        buffer_ph(7.0, 70.0)


@given(
    acid=st.floats(0.87, 1.08),
    base=st.floats(0.87, 1.08),
    offset=st.floats(-40, 40),
    celsius=st.floats(0, 50),
    order=st.permutations(range(3)),
    buffers=st.sampled_from(["standard", "nist"]),
)
def test_three_buffers_recover_any_electrode(acid, base, offset, celsius, order, buffers):
    guide = ProbeGuide(make_rig(probe=ADC), buffers=buffers)
    raws = [volts(buffer_ph(guide.buffers[i], celsius), celsius, offset, acid, base) for i in order]
    result = calibrate(guide, raws, celsius)
    assert (result.acid_slope, result.base_slope) == pytest.approx((acid, base), abs=1e-3)
    assert result.offset_mv == pytest.approx(offset, abs=0.05)
    for ph in (2.0, 6.5, 12.0):
        assert result.ph(volts(ph, 33.0, offset, acid, base), 33.0) == pytest.approx(ph, abs=1e-3)


def test_one_buffer_moves_the_offset_and_keeps_the_slope():
    previous = ProbeCalibration(BOARD, 0.0, 0.9, 0.9)
    result = calibrate(ProbeGuide(make_rig(probe=ADC), previous=previous), [volts(4.01, 25, 10, 0.9, 0.9)])
    assert result.ph(volts(9.0, 25, 10, 0.9, 0.9), 25.0) == pytest.approx(9.0, abs=1e-3)


@pytest.mark.parametrize(
    ("electrode", "words"),
    [({"acid": 0.84}, "slope of 84 %"), ({"base": 1.15}, "slope of 115 %"), ({"offset_mv": 65}, "offset of .65 mV")],
)
def test_a_bad_electrode_is_refused(electrode, words):
    with pytest.raises(InputError, match=words):
        calibrate(ProbeGuide(make_rig(probe=ADC)), [volts(ph, **electrode) for ph in (7.0, 4.01, 10.01)])


@pytest.mark.parametrize(("electrode", "count"), [({}, 0), ({"acid": 0.9}, 1), ({"acid": 0.9, "offset_mv": -35}, 2)])
def test_a_tired_electrode_is_warned_of(electrode, count):
    result = calibrate(ProbeGuide(make_rig(probe=ADC)), [volts(ph, **electrode) for ph in (7.0, 4.01)])
    assert len(result.warnings) == count


@pytest.mark.parametrize("lag", [1.0, 12.0, 40.0])
def test_it_waits_for_a_slow_probe(lag):
    guide, second = ProbeGuide(make_rig(probe=ADC)), 0
    while not guide.feed(second, volts(4.01 + 3.0 * math.exp(-second / lag))).stable:
        second += 1
    assert guide.accept().raw == pytest.approx(volts(4.01), abs=0.04 * 0.1775)


@pytest.mark.parametrize("reading", [lambda s: volts(7 + 0.2 * (-1) ** s), lambda s: math.nan, lambda s: volts(5.5)])
def test_a_jumpy_absent_or_unknown_reading_is_never_taken(reading):
    guide = ProbeGuide(make_rig(probe=ADC))
    assert not any(guide.feed(second, reading(second)).stable for second in range(100))
    with pytest.raises(InputError):
        guide.accept()


def test_a_correction_on_a_transmitter_is_not_compensated_twice():
    result = calibrate(ProbeGuide(make_rig(probe=MODBUS_PROBE)), [7.16, 4.10], celsius=10.0)
    assert [result.ph(5.1, celsius) for celsius in (10.0, 40.0)] == pytest.approx([5.0, 5.0])


def test_a_calibration_for_another_board_does_not_count():
    with Rigged(probe=ADC | {"board": "dfrobot-v1"}) as rigged:
        rigged.open(Calibrations({"probe": ProbeCalibration(BOARD)}))
        assert "not calibrated" in rigged.read().reason


def test_history_is_kept_and_a_rehearsal_is_kept_apart(tmp_path):
    first, second = ProbeCalibration(BOARD, 0.1, points=((7.0, 1.48, 25.0),)), ProbeCalibration(BOARD, 0.2)
    for each in (first, second):
        save_calibration(tmp_path, "probe", each)
    save_calibration(tmp_path, "probe", ProbeCalibration(BOARD, 0.3), emulated=True)
    assert calibration_history(tmp_path, "probe") == [first, second]
    assert load_calibrations(tmp_path).probes == {"probe": second}
    assert load_calibrations(tmp_path, Calibrations()).probes["probe"].offset == 0.3


@pytest.mark.parametrize("name", ["probe", "base"])
def test_a_damaged_file_stops_even_a_probe_that_needs_no_calibration(tmp_path, name):
    (tmp_path / f"calibration-{name}.json").write_bytes(b"\0" * 40)
    with Rigged(probe=MODBUS_PROBE) as rigged:
        rigged.open(load_calibrations(tmp_path))
        assert "corrupt" in rigged.read().reason
        save_calibration(tmp_path, name, None)
        rigged.devices.calibrations = load_calibrations(tmp_path)
        assert rigged.read().value == 6.0
    assert len(list(tmp_path.glob("*.corrupt-*"))) == 1


def test_a_newer_format_is_not_overwritten(tmp_path):
    (path := tmp_path / "calibration-probe.json").write_text('{"version": 99}')
    with pytest.raises(RunError, match="newer"):
        save_calibration(tmp_path, "probe", None)
    assert path.read_text() == '{"version": 99}'


@pytest.mark.parametrize("gain", [0.7, 1.3])
@pytest.mark.parametrize("pump", ["gpio-pwm", "relay", "ezo-pmp"])
def test_a_pump_calibrated_once_or_twice_gives_what_is_asked(pump, gain):
    with Rigged(pumps={"base": PUMPS[pump]}, plant={"pump_gain": gain}) as rigged:
        rigged.open()
        for _ in range(2):
            guide = PumpGuide(rigged.rig, "base", rigged.devices.calibrations.pumps.get("base"))
            for flow in guide.flows:
                guide.add(flow, 60.0, rigged.dose(flow / ML_PER_MIN, 60) / 1e3)
            rigged.devices.calibrations = Calibrations(pumps={"base": guide.result()})
            assert rigged.dose(45.0, 60) == pytest.approx(45.0, rel=0.015)


@pytest.mark.parametrize(
    ("millilitres", "words"),
    [
        ((0, 0, 0), "nothing came out"),
        ((90, 95, 20), "no more flow"),
        ((90, 0, 20), "no more"),
        ((9e4, 5e4, 2e4), "unit"),
    ],
)
def test_senseless_volumes_are_refused(millilitres, words):
    guide = PumpGuide(make_rig(), "base")
    for flow, volume in zip(guide.flows, millilitres, strict=True):
        guide.add(flow, 60.0, volume / 1e3)
    with pytest.raises(InputError, match=words):
        guide.result()
