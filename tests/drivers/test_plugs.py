import hashlib
import ssl
import subprocess
from contextlib import contextmanager

import pytest
from support_devices import Rigged
from support_web import find_program

from phloop.drivers.shelly import digest_response
from phloop.firmware_py.devices.device_set import pumps_off
from phloop.inputs.errors import InputError

every_plug = pytest.mark.parametrize("kind", ["tasmota", "shelly 1", "shelly 2"])


@contextmanager
def plugged(kind, period="1 s", host="plug.invalid", **keys):
    """A pump of 1 mL/s."""
    driver, _, generation = kind.partition(" ")
    pump = {"driver": driver, "host": host, "max_flow": "60 mL/min"} | keys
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
        assert given <= counted <= 30.0  # as if it had restarted just as its timer ran out
        assert "no answer" in rigged.devices.off()[0]


@every_plug
@pytest.mark.parametrize("restarts_at", [0.5, 9.5])
def test_a_plug_that_restarts_in_mid_dose_with_no_network_stops_and_all_that_it_gave_is_counted(kind, restarts_at):
    with plugged(kind, "60 s") as rigged:
        rigged.drive(60.0, lease=120.0)
        rigged.emulator.break_device("base")
        rigged.wait(restarts_at)
        rigged.chips["pumps.base"].restart()
        rigged.wait(6.0)
        rigged.clock.sleep_until(3600.0)
        given, counted = millilitres(rigged)
        assert given == pytest.approx(restarts_at + 2.0 + 10.0)  # its boot, and the stored timer
        assert given <= counted


@pytest.mark.parametrize("option", ["SetOption63", "SetOption47"])
def test_a_tasmota_that_neither_reads_its_relay_at_boot_nor_saves_its_settings_is_made_safe(option):
    with plugged("tasmota", "60 s", relay=2) as rigged:
        plug = rigged.chips["pumps.base"]
        plug.settings, plug.saves_at_once = {option: 1, "PulseTime2": 3700}, False
        rigged.drive(60.0, lease=120.0)
        plug.restart()
        rigged.clock.sleep_until(3600.0)
        assert rigged.emulator.delivered("base") == pytest.approx(0.012)


@every_plug
def test_a_plug_that_is_found_still_on_after_an_outage_is_stopped_and_counted_for_all_of_it(kind):
    with plugged(kind, "60 s") as rigged:
        rigged.drive(60.0, lease=120.0)
        for _ in range(20):  # a loop of crashes, each of which starts the stored timer anew
            rigged.chips["pumps.base"].restart()
            rigged.clock.sleep_until(rigged.clock.now() + 5.0)
            rigged.devices.off()
        rigged.wait(20.0)
        given, counted = millilitres(rigged)
        assert (given, counted) == pytest.approx((103.0, 103.0), abs=0.2)


@contextmanager
def logged_in(monkeypatch, password="s3cret"):
    monkeypatch.setenv("PHLOOP_PLUG_PASSWORD", password)
    with plugged("shelly 2") as rigged:
        plug = rigged.chips["pumps.base"]
        plug.password = "s3cret"
        rigged.open()
        yield rigged, plug


@pytest.mark.parametrize("fault", ["busy", "unplugged", "silent"])
def test_a_shellys_login_outlasts_a_passing_error_and_dosing_goes_on_at_once(fault, monkeypatch):
    with logged_in(monkeypatch) as (rigged, plug):
        for _ in range(3):
            rigged.emulator.break_device("base", fault)
            rigged.drive(60.0)
            rigged.emulator.mend("base")
            rigged.wait(1.0)
            assert rigged.dose(60.0, 3) == pytest.approx(3.0)
        assert plug.issued == 1


def test_a_shelly_whose_nonces_have_all_gone_to_others_is_asked_for_one_more(monkeypatch):
    with logged_in(monkeypatch) as (rigged, plug):
        plug.nonces = dict.fromkeys(map(str, range(32)), (0.0, 1))
        rigged.drive(60.0)
        assert "too many requests" in rigged.devices.sense().device_faults[0].detail
        rigged.dose(60.0, 10)
        assert (rigged.dose(60.0, 3), plug.issued) == (pytest.approx(3.0), 2)


def test_a_wrong_password_is_tried_too_seldom_to_lock_the_owner_out(monkeypatch):
    with logged_in(monkeypatch, "mistaken") as (rigged, plug):
        for _ in range(600):
            rigged.drive(60.0)
            rigged.wait(1.0)
            assert "refused the password" in rigged.devices.sense().device_faults[0].detail
        assert len(plug.failed_logins) < 10
        plug.password = "mistaken"
        rigged.wait(121.0)
        assert rigged.dose(60.0, 3) == pytest.approx(3.0)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """By name: a server's context, its certificate's file, and that one's SHA-256. The factory's is for no address."""
    made = {}
    for name, subject in (("factory", "DNS:shellyplugsg3-0123"), ("own", "IP:127.0.0.1")):
        file, key = (tmp_path_factory.mktemp(name) / each for each in ("plug.pem", "plug.key"))
        words = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -addext"
        command = [find_program("openssl"), *words.split(), f"subjectAltName={subject}", "-out", file, "-keyout", key]
        subprocess.run(command, check=True, capture_output=True)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.maximum_version = ssl.TLSVersion.TLSv1_2  # as on a Shelly
        context.load_cert_chain(file, key)
        made[name] = context, str(file), hashlib.sha256(ssl.PEM_cert_to_DER_cert(file.read_text())).hexdigest()
    return made


@pytest.mark.parametrize("trust", ["fingerprint", "as openssl prints it", "ca_file"])
def test_a_shelly_is_worked_over_one_https_connection_and_over_another_if_it_hangs_up(trust, certificates):
    context, file, digest = certificates["own" if trust == "ca_file" else "factory"]
    digest = digest if trust == "fingerprint" else bytes.fromhex(digest).hex(":").upper()
    keys = {"ca_file": file} if trust == "ca_file" else {"fingerprint": digest}
    with plugged("shelly 2", host="https://plug.invalid", **keys) as rigged:
        plug = rigged.chips["pumps.base"]
        plug.tls = context
        assert (rigged.dose(60.0, 3), plug.handshakes) == (pytest.approx(3.0), 1)
        rigged.emulator.break_device("base", "hangs-up")
        assert rigged.dose(60.0, 3) == pytest.approx(3.0)


@pytest.mark.parametrize("trust", ["nothing", "fingerprint", "ca_file"])
def test_a_certificate_that_is_not_the_trusted_one_gets_no_command_and_its_fingerprint_is_shown(trust, certificates):
    _, file, digest = certificates["own"]
    keys = {"nothing": {}, "fingerprint": {"fingerprint": digest}, "ca_file": {"ca_file": file}}[trust]
    with plugged("shelly 2", host="https://plug.invalid", **keys) as rigged:
        rigged.chips["pumps.base"].tls, _, digest = certificates["factory"]
        assert rigged.dose(60.0, 3) == 0.0
        assert f'fingerprint = "{digest}"' in rigged.devices.sense().device_faults[0].detail


def test_a_redirect_to_https_is_named(certificates):
    with plugged("shelly 2") as rigged:
        rigged.chips["pumps.base"].tls = certificates["factory"][0]
        assert 'host = "https://plug.invalid"' in rigged.open().problems()[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fingerprint": "ab" * 32}, "must begin with https://"),
        ({"host": "https://plug.invalid", "fingerprint": "ab" * 20}, "64 hexadecimal"),
        ({"host": "https://plug.invalid", "ca_file": "plug.pem"}, "full path"),
        ({"host": "https://plug.invalid", "ca_file": "/plug.pem", "fingerprint": "ab" * 32}, "not both"),
    ],
)
def test_keys_for_https_that_cannot_work_are_refused(keys, words):
    with pytest.raises(InputError, match=words), plugged("shelly 2", **keys):
        pass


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
        assert "without confirming its timer" in rigged.devices.sense().device_faults[0].detail


def test_a_plug_that_will_not_switch_on_stays_reported_and_is_tried_again_after_a_minute():
    with plugged("tasmota") as rigged:
        rigged.emulator.break_device("base", "locked")
        rigged.drive(60.0)
        rigged.emulator.mend("base")
        assert rigged.dose(60.0, 59) == 0.0
        assert "did not switch on" in rigged.devices.sense().device_faults[0].detail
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
        ("tasmota", "stores-nothing", "PulseTime1 100"),
        ("shelly 1", "stores-nothing", "Auto OFF"),
        ("shelly 2", "stores-nothing", "Auto OFF"),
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
        assert words in rigged.devices.sense().device_faults[0].detail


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
        plug.restart()
        rigged.clock.sleep_until(60.0)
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
