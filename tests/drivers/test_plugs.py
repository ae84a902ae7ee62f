from contextlib import contextmanager

import pytest
from support_devices import Rigged

from phloop.drivers.shelly import digest_response
from phloop.firmware_py.devices.device_set import pumps_off
from phloop.inputs.errors import InputError

every_plug = pytest.mark.parametrize("kind", ["tasmota", "shelly 1", "shelly 2"])


@contextmanager
def plugged(kind, period="1 s", host="plug.invalid"):
    """A pump of 1 mL/s."""
    driver, _, generation = kind.partition(" ")
    pump = {"driver": driver, "host": host, "max_flow": "60 mL/min"}
    with Rigged(pumps={"base": pump}, control={"period": period}) as rigged:
        if generation:
            rigged.chips["pumps.base"].generation = int(generation)
        yield rigged


def millilitres(rigged):
    """Really given, and counted."""
    return 1e3 * rigged.emulator.delivered("base"), 1e3 * rigged.devices.sense().pumped["base"]


@every_plug
@pytest.mark.parametrize("ml_min", [60.0, 25.5, 0.5])
def test_it_gives_and_counts_pulses_shorter_and_longer_than_its_timer(kind, ml_min):
    with plugged(kind, "60 s") as rigged:
        rigged.dose(ml_min, 2)
        assert millilitres(rigged) == pytest.approx((2 * ml_min, 2 * ml_min))


@every_plug
@pytest.mark.parametrize(("ml_min", "given"), [(60.0, 10.0), (2.5, 3.0)])
def test_when_the_computer_dies_it_stops_within_ten_seconds_or_a_second_of_the_doses_end(kind, ml_min, given):
    with plugged(kind, "60 s") as rigged:
        rigged.drive(ml_min, lease=120.0)
        rigged.clock.sleep_until(3600.0)
        assert 1e3 * rigged.emulator.delivered("base") == pytest.approx(given)


@every_plug
def test_an_outage_stops_it_and_does_not_use_up_the_daily_limit(kind):
    with plugged(kind, "60 s") as rigged:
        rigged.drive(60.0, lease=120.0)
        rigged.emulator.break_device("base")
        rigged.wait(6.0)
        rigged.clock.sleep_until(3600.0)
        given, counted = millilitres(rigged)
        assert given == pytest.approx(10.0)
        assert given <= counted < 20.0
        assert "no answer" in rigged.devices.off()[0]


@every_plug
def test_a_plug_that_sets_no_timer_is_switched_off_at_once_and_never_on_again(kind):
    with plugged(kind) as rigged:
        rigged.emulator.break_device("base", "no-timer")
        for hour in range(1, 5):
            rigged.drive(60.0)
            rigged.wait(0.5)
            rigged.clock.sleep_until(3600.0 * hour)
        assert rigged.emulator.terminals["pumps.base"].changes == 2
        assert millilitres(rigged) == pytest.approx((0.0, 0.1))  # counted until the next stop is confirmed
        assert "without confirming its timer" in rigged.devices.sense().device_faults[0]


def test_a_plug_that_will_not_switch_on_stays_reported_and_is_tried_again_after_a_minute():
    with plugged("tasmota") as rigged:
        rigged.emulator.break_device("base", "locked")
        rigged.drive(60.0)
        rigged.emulator.mend("base")
        assert rigged.dose(60.0, 59) == 0.0
        assert "did not switch on" in rigged.devices.sense().device_faults[0]
        assert rigged.dose(60.0, 4) == pytest.approx(2.0)


@every_plug
def test_a_plug_that_stays_on_is_reported(kind):
    with plugged(kind) as rigged:
        rigged.drive(60.0)
        rigged.emulator.break_device("base", "locked")
        assert "did not switch off" in rigged.devices.off()[0]


@pytest.mark.parametrize(
    ("kind", "fault", "words"),
    [
        ("tasmota", "restores", "PowerOnState 0"),
        ("tasmota", "saves-state", "SetOption0 0"),
        ("tasmota", "old-firmware", "13.4"),
        ("tasmota", "garbage", "cannot be read"),
        ("tasmota", "locked", "did not switch on"),
        ("shelly 1", "restores", "power-on default"),
        ("shelly 2", "restores", "power-on default"),
        ("shelly 1", "auto-on", "Auto ON"),
        ("shelly 2", "auto-on", "Auto ON"),
        ("shelly 2", "silent", "no answer"),
    ],
)
def test_a_plug_that_cannot_be_trusted_gives_nothing(kind, fault, words):
    with plugged(kind, "60 s") as rigged:
        rigged.emulator.break_device("base", fault)
        rigged.drive(60.0, lease=120.0)
        rigged.clock.sleep_until(60.0)
        assert rigged.emulator.delivered("base") == 0.0
        assert words in rigged.devices.sense().device_faults[0]


@every_plug
def test_the_password_comes_from_the_environment_and_is_never_shown(kind, monkeypatch):
    with plugged(kind) as rigged:
        plug = rigged.chips["pumps.base"]
        plug.password = "s3 &cret"
        monkeypatch.setenv("PHLOOP_PLUG_PASSWORD", "mistaken")
        (problem,) = pumps_off(rigged.rig, rigged.emulator.hardware)
        assert "PHLOOP_PLUG_PASSWORD" in problem
        assert "mistaken" not in problem
        monkeypatch.setenv("PHLOOP_PLUG_PASSWORD", plug.password)
        rigged.open()
        plug.nonce = "renewed"
        assert rigged.dose(60.0, 2) == pytest.approx(2.0)


def test_a_password_in_the_host_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="host") as refusal, plugged("tasmota", host="admin:s3cret@plug.invalid"):
        pass
    assert "s3cret" not in str(refusal.value)


def test_the_digest_is_that_of_rfc_7616s_example():
    nonce, cnonce = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
    user = "Mufasa", "Circle of Life", "http-auth@example.org"
    response = digest_response(*user, nonce, "00000001", cnonce, "/dir/index.html")
    assert response == "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"
