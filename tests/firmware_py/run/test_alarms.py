"""Nothing stops dosing in silence, and the log, the status and the output tell the same story."""

import pytest
from support_operator import logged, operate

from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.state.history import events

DELAY = {"alarm_delay": "60 s"}


def test_an_interlock_that_opens_in_every_settle_time_is_an_alarm(tmp_path):
    def script(rig):
        for _ in range(6):
            rig.emulator.break_device("flow", "open")
            yield 1.5
            rig.emulator.mend("flow")
            yield 20.0
        alarm = Reason("blocked", cause=Reason("interlock-open", "flow"))
        assert (rig.ask()["alarms"], rig.level("outputs.alarm")) == ((alarm.text,), 1.0)
        yield 30.0
        assert (rig.ask()["alarms"], rig.level("outputs.alarm")) == ((), 0.0)

    operate(tmp_path, script, interlocks={"flow": {}}, outputs={"alarm": {}}, limits=DELAY)


@pytest.mark.parametrize("sensor", ["flow", "level", "temperature"])
def test_a_sensor_that_is_unplugged_is_named(tmp_path, sensor):
    def script(rig):
        yield 70.0
        assert rig.ask()["alarms"] == ()
        rig.emulator.break_device(sensor, "unplugged")
        yield 65.0
        assert ("alarm", "sensor-failed", sensor) in [
            (each["kind"], each["code"], each["device"]) for each in rig.ask()["reasons"]
        ]
        assert rig.level("outputs.alarm") == 1.0

    drain = {"area": "1 m2", "level": "0.1 m", "flow": "1 mL/min"}
    changes = {
        "tank": {"flow": "1 mL/min"},
        "plant": {"drain": drain},
        "probe": {"driver": "ezo-ph", "port": "/dev/ph"},
    }
    operate(tmp_path, script, sensors={sensor: {}}, outputs={"alarm": {}}, limits=DELAY, **changes)


def test_the_log_the_status_and_the_output_agree_while_an_alarm_flaps(tmp_path):
    def script(rig):
        for seconds in (5, 5, 5, 5, 20, 100, 3, 3, 200):
            broken = len(seen) % 2 == 0
            rig.emulator.break_device("probe", "unplugged" if broken else "")
            yield float(seconds)
            status.update(rig.ask())
            assert bool(status["alarms"]) == rig.level("outputs.alarm")
            seen.append((status["time"], bool(status["alarms"])))

    seen, status = [], {}
    operate(tmp_path, script, outputs={"alarm": {}}, limits={"alarm_delay": "0 s"})
    entries = [event for event in events(tmp_path, limit=999) if event["kind"] == "alarm"]
    for moment, raised in seen:
        assert (next(event for event in entries if event["time"] <= moment)["text"] != "no alarms") == raised
    assert {raised for _, raised in seen} == {True, False}
    assert logged(tmp_path, "blocked")[-1] == f"blocked: {'; '.join(status['blocked_by'])}"


def test_trouble_with_the_disk_switches_the_output_on_too(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    def script(rig):
        monkeypatch.setattr("os.fsync", full)
        rig.ask("setpoint", setpoint=6.9)
        yield 3.0
        assert ("No space" in str(rig.ask()["alarms"]), rig.level("outputs.alarm")) == (True, 1.0)

    operate(tmp_path, script, outputs={"alarm": {}})
