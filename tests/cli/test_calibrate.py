"""Which buffers a calibration took."""

import io
import json

import pytest
from support_operator import exported

from phloop.firmware_py.devices.calibration import load_calibrations
from support import RIG_TEXT

PUMP = 'driver = "relay"\npin = 17\nactive_low = true\ndaily_limit = "1 L"\n'


@pytest.fixture
def calibrate(phloop, tmp_path, monkeypatch):
    def run(slope, *raws, answer="", flags=()):
        """Gives the exit status, what was said, and the pH that 1.3225 V then stands for: truly 8.00."""
        probe = f'[probe]\ndriver = "ads1115"\nneutral = "1.5 V"\nslope = "{slope} mV"'
        (tmp_path / "rig.toml").write_text(RIG_TEXT.replace("[probe]", probe) + PUMP)
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        status, _, said = phloop("calibrate", "probe", tmp_path / "rig.toml", *flags, *(f"--raw={raw}" for raw in raws))
        saved = load_calibrations(tmp_path / "rig.state").probes.get("probe")
        return status, said, saved and round(saved.ph(1.3225, 25.0), 2)

    return run


def test_it_says_which_buffers_it_took(calibrate):
    status, said, ph = calibrate(-177.5, "1.5V", "2.031V")
    assert (status, ph, "pH 7.00" in said, "pH 4.01" in said) == (0, 8.0, True, True)


@pytest.mark.parametrize(
    ("raws", "answer"), [(("1.5V", "2.031V"), ""), (("1.5V", "2.031V"), "no\n"), (("1.5V=7", "2.031V=4"), "")]
)
def test_a_slope_of_the_wrong_sign_is_not_saved(calibrate, raws, answer):
    status, said, ph = calibrate(177.5, *raws, answer=answer)
    assert (status, ph, "sign of `slope`" in said) == (2, None, True)


@pytest.mark.parametrize(("raws", "answer"), [(("1.5V", "0.9657V"), "Yes\n"), (("1.5V=7.00", "0.9657V=10.01"), "")])
def test_a_basic_buffer_is_taken_once_it_is_confirmed(calibrate, raws, answer):
    assert calibrate(-177.5, *raws, answer=answer)[::2] == (0, 8.0)


def test_a_buffer_of_6_86_is_not_taken_for_7(calibrate):
    status, said, ph = calibrate(-177.5, "1.52485V", "2.031V")
    assert (status, ph, "--buffers nist" in said) == (2, None, True)
    assert calibrate(-177.5, "1.52485V=6.86", "2.031V=4.01")[::2] == (0, 8.0)
    assert calibrate(-177.5, "1.52485V", "2.031V", flags=["--buffers=nist"])[::2] == (0, 8.0)
    assert calibrate(-177.5, "1.5V=17")[0] == 2


def volts(ph):
    """Of an electrode with 96 % of the slope, that reads 0.1 high at neutral."""
    return f"{1.5 - 0.1775 * (0.1 + 0.96 * (ph - 7))}V"


@pytest.mark.parametrize("buffers", [(4.0, 9.21), (1.68, 4.65, 7.41), (2.0, 6.5, 12.45), (7.41, 9.21, 11.0)])
def test_buffers_of_any_value(calibrate, buffers):
    expected = round(7 + (1 - 0.1) / 0.96, 2)
    assert calibrate(-177.5, *(f"{volts(ph)}={ph:.2f}" for ph in buffers))[::2] == (0, expected)
    for values in (
        ",".join(map(str, buffers)),
        ", ".join(map(str, buffers)),
        "; ".join(map(str, buffers)).replace(".", ","),
    ):
        assert calibrate(-177.5, *map(volts, buffers), flags=[f"--buffers={values}"])[::2] == (0, expected)


@pytest.mark.parametrize(
    ("buffers", "words"), [("nsit", "did you mean nist"), ("6.86,7", "1 pH apart"), ("2,4,7,9", "up to three")]
)
def test_buffers_that_cannot_be_told_apart_are_refused(calibrate, buffers, words):
    status, said, _ = calibrate(-177.5, "1.5V", flags=["--buffers", buffers])
    assert (status, words in said) == (2, True)


def test_a_trim_makes_the_tank_read_as_the_reference_and_keeps_the_slope(phloop, tmp_path):
    def run(command, *words):
        return phloop(
            command, tmp_path / "rig.toml", "--emulate", "--fast", "--state", tmp_path / "state", "--json", *words
        )

    (tmp_path / "rig.toml").write_text(
        RIG_TEXT.replace("576", "0") + '[feed]\nH3PO4 = "10 mM"\n[plant]\nstart_ph = 7.2\n'
    )
    before = json.loads(run("calibrate", "--buffers", "4.00 9.21")[1])["calibration"]
    status, _, said = run("calibrate", "--trim", "7.8")
    assert (status, "needs calibrating in buffers" in said) == (2, True)
    after = json.loads(run("calibrate", "--trim", "7.35")[1])["calibration"]
    assert after["slope_percent"] == before["slope_percent"]
    run("run", "--duration", "20s")
    readings = [float(row["ph"]) for row in exported(tmp_path / "state")]
    assert sum(readings) / len(readings) == pytest.approx(7.35, abs=0.01)
