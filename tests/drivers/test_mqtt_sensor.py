"""On the emulated broker for its faults, and on a real Mosquitto for the protocol."""

import subprocess
from contextlib import closing

import pytest
from support_devices import Rigged, eventually
from support_web import Broker, find_program, free_port

from phloop.drivers.errors import DeviceError, NoReading
from phloop.drivers.hardware import Hardware
from phloop.drivers.mqtt import MqttSensor, parse_payload
from phloop.firmware_py.guard.guard import Guard
from phloop.inputs.errors import InputError
from support import codes, make_rig

PROBE = {"driver": "mqtt", "broker": "mqtts://broker.invalid", "topic": "tank/ph"}
THERMOMETER = PROBE | {"topic": "tele/tank/SENSOR", "field": "DS18B20.Temperature", "reads_in": "F", "max_age": "90 s"}


def test_it_reads_bare_numbers_and_json_however_long_the_period():
    with Rigged(probe=PROBE, sensors={"temperature": THERMOMETER}, plant={"temperature": "40 C"}) as rigged:
        rigged.open()
        rigged.wait(600.0)
        assert rigged.read().value == pytest.approx(6.0, abs=0.001)
        assert rigged.read("temperature").value == pytest.approx(40.0)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("unplugged", "hung up"),
        ("silent", "no message for 30 s"),
        ("retained", "publish without retain"),
        ("garbage", "not a number"),
        ("refuses", "refused"),
    ],
)
def test_a_fault_gives_a_reason_until_it_is_mended(fault, words):
    with Rigged(probe=PROBE) as rigged:
        rigged.open()
        rigged.emulator.break_device("probe", fault)
        rigged.wait(31.0)
        assert words in rigged.read().reason
        rigged.emulator.mend("probe")
        assert not rigged.read().reason


def test_it_stays_subscribed_while_nothing_comes_and_then_says_what_to_check():
    with Rigged(probe=PROBE) as rigged:
        rigged.emulator.break_device("probe", "silent")
        assert rigged.read().reason.endswith("no message yet")
        rigged.wait(31.0)
        assert "check the sensor, `topic`" in rigged.read().reason


def test_a_broker_that_stalls_is_given_up_on():
    with Rigged(probe=PROBE | {"timeout": "50 ms"}) as rigged:
        rigged.emulator.break_device("probe", "stalled")
        assert "does not answer" in rigged.read().reason


def test_the_guard_sees_a_probes_true_age_and_a_thermometer_lasts_for_its_max_age():
    limits = {"alarm_delay": "0 s", "settle_time": "0 s"}
    with Rigged(probe=PROBE, sensors={"temperature": THERMOMETER}, limits=limits) as rigged:
        guard, verdicts = Guard(rigged.rig), {}
        rigged.open()
        for name in ("probe", "temperature"):
            rigged.emulator.break_device(name, "silent")
        for second in (5.0, 6.0, 90.0, 91.0):  # two periods and 3 s; max_age
            rigged.clock.sleep_until(second)
            guard.observe(second, rigged.devices.sense(), 7.0)
            guard.allow(second, 0.0, 0.0)
            verdicts[second] = codes(guard.blocked_by), any(alarm.device == "temperature" for alarm in guard.alarms)
        assert [verdicts[5.0], verdicts[6.0]] == [([], False), (["stale"], False)]
        assert [verdicts[90.0][1], verdicts[91.0][1]] == [False, True]


def test_a_check_waits_for_the_first_message():
    with Rigged(real_time=True, probe=PROBE) as rigged:
        rigged.emulator.break_device("probe", "silent")
        rigged.emulator.hardware.pause = lambda _: rigged.emulator.mend("probe")
        assert rigged.open().problems() == []


@pytest.mark.parametrize(
    ("payload", "field"),
    [
        *((payload, None) for payload in (b"", b"nan", b"inf", b"7,1", b"\xff", b'{"ph": 7}')),
        *((b'{"ph": %s}' % value, "ph") for value in (b"null", b"true", b"NaN", b"[7]", b"9" * 400)),
        *((payload, "a.ph") for payload in (b"7", b'{"a": 7}', b'{"ph": 7}', b"[" * 5000)),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_what_is_not_a_number_is_no_reading(payload, field):
    with pytest.raises(NoReading):
        parse_payload(payload, field)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"topic": "tank/+"}, "probe.topic: must name one"),
        ({"topic": "$share/a/tank"}, "probe.topic: must name one"),
        ({"broker": "mqtt://rig:s3cret@broker.invalid"}, "probe.broker: must be like"),
        ({"password": "s3cret"}, "did you mean password_variable"),
    ],
)
def test_bad_keys_are_refused_and_no_password_is_repeated(keys, words):
    with pytest.raises(InputError, match=words) as refusal:
        make_rig(probe=PROBE | keys)
    assert "s3cret" not in str(refusal.value)


def sensor_on(port, scheme="mqtt", **keys):
    wiring = make_rig(probe=PROBE | {"broker": f"{scheme}://127.0.0.1:{port}"} | keys).probe.wiring
    return closing(MqttSensor(wiring, Hardware()))


def read_at(sensor, now):
    sensor.now = now
    try:
        return sensor.read()
    except NoReading:
        return None


def test_on_mosquitto_nothing_retained_or_held_up_is_a_reading(tmp_path):
    with Broker(tmp_path) as broker:
        broker.send("tank/ph", "4.0", retain=True)
        with sensor_on(broker.port) as sensor:
            assert [read_at(sensor, 0.0), read_at(sensor, 1.0)] == [None, None]
            broker.send("tank/ph", "4.1", retain=True)  # as a bridge repeats it
            assert read_at(sensor, 2.0) is None
            for payload in ("6.4", "6.5"):
                broker.send("tank/ph", payload)
            assert (read_at(sensor, 3.0), sensor.measured_at) == (6.5, 2.0)
            broker.send("tank/ph", "6.6")  # it waits in the socket while this computer is stopped
            assert read_at(sensor, 100.0) is None
            broker.send("tank/ph", "6.7")
            assert read_at(sensor, 101.0) == 6.7
            broker.process.kill()
            broker.process.wait()
            with pytest.raises(DeviceError, match="hung up"):
                sensor.read()


def test_on_mosquitto_tls_checks_the_broker_and_the_broker_checks_the_password(tmp_path, monkeypatch):
    certificate, key, users, port = str(tmp_path / "broker.pem"), tmp_path / "key", tmp_path / "users", free_port()
    words = (
        "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=a -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([find_program("openssl"), *words.split(), "-out", certificate, "-keyout", key], check=True)
    subprocess.run([find_program("mosquitto_passwd"), "-c", "-b", users, "rig", "right"], check=True)
    listener = f"listener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\npassword_file {users}"
    with Broker(tmp_path, listener) as broker:
        monkeypatch.setenv("PHLOOP_MQTT_PASSWORD", "mistaken")
        with pytest.raises(DeviceError, match="certificate verify failed"):
            sensor_on(port, "mqtts", username="rig")
        with pytest.raises(DeviceError, match=r"refused.*PHLOOP_MQTT_PASSWORD") as refusal:
            sensor_on(port, "mqtts", username="rig", ca_file=certificate)
        assert "mistaken" not in str(refusal.value)
        monkeypatch.setenv("PHLOOP_MQTT_PASSWORD", "right")
        with sensor_on(port, "mqtts", username="rig", ca_file=certificate, field="ph") as sensor:
            assert eventually(lambda: read_at(sensor, 0.0), lambda: broker.send("tank/ph", '{"ph": "6.5"}')) == 6.5


@pytest.mark.parametrize(("keys", "lasts"), [({}, 123.0), ({"max_age": "30 s"}, 30.0)])
def test_by_default_a_message_lasts_for_two_periods_and_three_seconds(keys, lasts):
    with Rigged(probe=PROBE | keys, control={"period": "60 s"}) as rigged:
        rigged.open()
        rigged.emulator.break_device("probe", "silent")
        rigged.wait(lasts)
        assert rigged.read().value == pytest.approx(6.0, abs=0.001)
        rigged.wait(1.0)
        assert "no message" in rigged.read().reason
