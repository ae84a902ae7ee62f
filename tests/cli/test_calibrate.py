"""Which buffers a calibration took."""

import io

import pytest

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
    assert calibrate(-177.5, "1.5V=7.4")[0] == 2
