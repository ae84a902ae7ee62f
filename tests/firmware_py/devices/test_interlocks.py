"""Interlocks on the network and on sensors, and ones that flicker. Doses are measured at the pump."""

from contextlib import closing

import pytest
from support_devices import Rigged
from support_operator import operate
from support_web import Broker

from phloop.drivers.errors import NoReading
from phloop.drivers.hardware import Hardware
from phloop.drivers.mqtt_switch import MqttSwitch
from phloop.firmware_py import GuardedController, InputError
from phloop.firmware_py.operator.inspection import of_idle_devices
from phloop.firmware_py.run.priming import run_pump_on
from phloop.inputs.toml import validate
from phloop.sim.emulators.mqtt import MqttBroker
from phloop.sim.plant.scenario import Event
from phloop.sim.runs.emulated_rig import open_emulated_rig
from support import make_rig, make_scenario

MQTT = {"driver": "mqtt", "broker": "mqtt://broker.invalid", "topic": "pool/filter"}
SWITCHES = {
    "tasmota": {"driver": "tasmota", "host": "plug.invalid"},
    "shelly 1": {"driver": "shelly", "host": "plug.invalid"},
    "shelly 2": {"driver": "shelly", "host": "plug.invalid"},
    "mqtt": MQTT,
    "mqtt watts": MQTT | {"field": "ENERGY.Power", "at_least": 200},
}
PUMP = {"base": {"max_flow": "60 mL/min"}}  # so that millilitres are seconds
LEVEL = {"sensors": {"level": {}}, "interlocks": {"low": {"sensor": "level", "at_least": "20 cm"}}}


def switched(kind, **keys):
    rigged = Rigged(interlocks={"filter": SWITCHES[kind] | keys}, pumps=PUMP, control={"period": "60 s"})
    rigged.chips["interlocks.filter"].generation = 1 if kind == "shelly 1" else 2
    return rigged


@pytest.mark.parametrize("kind", SWITCHES)
@pytest.mark.parametrize("fault", ["open", "unplugged", "garbage"])
def test_a_filter_that_stops_or_cannot_be_read_ends_a_dose_within_a_second(kind, fault):
    with switched(kind) as rigged:
        assert rigged.open().sense().open_interlocks == ()
        rigged.drive(60.0, lease=120.0)
        rigged.wait(5.0)
        rigged.emulator.break_device("filter", fault)
        rigged.wait(5.0)
        assert 5.0 <= 1e3 * rigged.emulator.delivered("base") <= 6.0 + 1e-6
        senses = rigged.devices.sense()
        assert (senses.open_interlocks, "filter" in senses.unread_interlocks) == (("filter",), fault != "open")
        rigged.emulator.mend("filter")
        rigged.wait(1.0)
        assert rigged.devices.sense().open_interlocks == ()


@pytest.mark.parametrize("kind", ["tasmota", "shelly 1", "shelly 2"])
def test_a_filters_plug_is_only_asked_and_only_once_a_second(kind):
    with switched(kind) as rigged:
        plug, asked = rigged.chips["interlocks.filter"], []
        answer, plug.answer = plug.answer, lambda path, query: asked.append((path, query)) or answer(path, query)
        rigged.emulator.break_device("filter", "restores")  # which a pump's plug is refused for
        rigged.dose(60.0, 1)
        for _ in range(10):  # as in a short period
            rigged.wait(0.01)
            rigged.devices.sense()
        rigged.devices.close()
        assert 1e3 * rigged.emulator.delivered("base") == pytest.approx(60.0)
        questions = [("/cm", {"cmnd": "Power1"}), ("/relay/0", {}), ("/rpc/Switch.GetStatus", {"id": "0"})]
        assert all(each in questions for each in asked if each[0] != "/shelly")
        assert 59 <= len(asked) <= 63


@pytest.mark.parametrize("fault", ["silent", "retained"])
def test_a_topic_that_falls_silent_opens_after_max_age_however_long_the_period(fault):
    with switched("mqtt") as rigged:
        rigged.open()
        rigged.emulator.break_device("filter", fault)
        rigged.drive(60.0, lease=120.0)
        rigged.wait(60.0)
        assert 1e3 * rigged.emulator.delivered("base") == pytest.approx(30.5, abs=0.51)


@pytest.mark.parametrize(
    ("keys", "closed", "opened", "unread"),
    [
        ({}, ["ON", "on\n", "1", "true"], ["OFF", "0", "false"], ["unavailable", "", b"\xff"]),
        (
            {"field": "output"},
            ['{"output": true}', '{"output": "ON"}'],
            ['{"output": false}'],
            ["ON", '{"output": null}'],
        ),
        ({"ok_when": "off"}, ["OFF", "false", "0"], ["ON", "unavailable", ""], []),
        ({"ok_when": "Running"}, ["running"], ["idle", "ON", "not running"], []),
        ({"at_least": 200}, ["200", "751.5"], ["199.9", "-300"], ["ON", "nan", "inf"]),
    ],
)
def test_messages_on_mosquitto(tmp_path, keys, closed, opened, unread):
    def after(payload, retain=False):
        broker.send("pool/filter", payload, retain)
        try:
            return switch.read()
        except NoReading:
            return None

    with Broker(tmp_path) as broker:
        broker.send("pool/filter", closed[0], retain=True)
        rig = make_rig(interlocks={"filter": MQTT | keys | {"broker": f"mqtt://127.0.0.1:{broker.port}"}})
        with closing(MqttSwitch(rig.interlocks["filter"].wiring, Hardware())) as switch:
            assert [after(closed[0], retain=True), after(closed[0], retain=True)] == [None, None]
            for payloads, expected in ((opened, 0.0), (unread, None), (closed, 1.0)):
                assert [after(each) for each in payloads] == [expected] * len(payloads)
            assert after(opened[0], retain=True) == 0.0
            assert after(closed[0], retain=True) == 0.0


def test_priming_waits_for_a_topics_first_message(tmp_path, monkeypatch):
    """It comes after 10 s."""
    message = MqttBroker._message
    monkeypatch.setattr(MqttBroker, "_message", lambda self: message(self) * (self.terminal.bench.catch_up() > 10.0))
    with open_emulated_rig(make_scenario(interlocks={"filter": MQTT}, pumps=PUMP), tmp_path, fast=True) as opened:
        run_pump_on(opened[0], "base", 1e-3, 5.0)
        assert opened[1].delivered("base") == pytest.approx(5e-3)


def test_check_waits_for_a_plug_before_it_calls_it_open():
    with Rigged(real_time=True, interlocks={"filter": SWITCHES["shelly 2"]}) as rigged:
        answer = (plug := rigged.chips["interlocks.filter"]).answer
        plug.answer = lambda *asked: rigged.clock.sleep_until(rigged.clock.now() + 0.15) or answer(*asked)
        assert [each.level for each in of_idle_devices(rigged.rig, rigged.open())] == ["ok", "ok"]


@pytest.mark.parametrize(("open_for", "doses"), [("0 s", False), ("5 s", True)])
def test_a_switch_that_flickers_every_two_minutes_stops_all_dosing_only_without_open_for(tmp_path, open_for, doses):
    def script(rig):
        for _ in range(5):
            rig.emulator.break_device("flow", "open")
            yield 2.0
            rig.emulator.mend("flow")
            yield 118.0

    changes = {"limits": {"settle_time": "150 s"}, "plant": {"start_ph": 6.0}}
    rig = operate(tmp_path, script, interlocks={"flow": {"open_for": open_for}}, **changes)
    assert (rig.total_ml["base"] > 0.0) == doses


@pytest.mark.parametrize(("opened", "closed", "runs"), [(60.0, 0.0, 5.0), (4.0, 1.0, 7.0), (1.0, 3.0, 40.0)])
def test_open_for_ends_a_dose_when_the_time_open_less_the_time_closed_reaches_it(opened, closed, runs):
    with Rigged(interlocks={"flow": {"open_for": "5 s"}}, pumps=PUMP, control={"period": "40 s"}) as rigged:
        rigged.open().sense()
        rigged.wait(10.0)
        rigged.drive(60.0, lease=40.0)
        while rigged.clock.now() < 50.0:
            for fault, seconds in (("open", opened), ("", closed)):
                rigged.emulator.break_device("flow", fault)
                rigged.wait(seconds)
        assert 1e3 * rigged.emulator.delivered("base") == pytest.approx(runs + 0.5, abs=0.51)  # it is read each second


def test_open_for_does_not_forgive_a_switch_that_is_open_from_the_start():
    with Rigged(interlocks={"flow": {"open_for": "5 s"}}) as rigged:
        rigged.emulator.break_device("flow", "open")
        assert rigged.open().sense().open_interlocks == ("flow",)


def test_a_feed_that_stops_or_a_flow_meter_that_fails_stops_the_dosing(tmp_path):
    def doses(rig):
        before = rig.given_ml()
        yield 20.0
        seen.append((rig.given_ml() > before, rig.ask()["interlocks"]["feed"]))

    def script(rig):
        for flow in ("600 mL/min", "400 mL/min", "600 mL/min"):
            rig.emulator.schedule(validate(Event, {"at": "0 s", "flow": flow}))
            yield 2.0
            yield from doses(rig)
        rig.emulator.break_device("flow")
        yield 2.0
        yield from doses(rig)

    seen, meter = [], {"driver": "modbus", "port": "tcp://plc.invalid", "register": 0, "scale": 1, "reads_in": "mL/min"}
    changes = {"tank": {"flow": "600 mL/min"}, "plant": {"start_ph": 6.0}, "limits": {"settle_time": "0 s"}}
    least = {"feed": {"sensor": "flow", "at_least": "30 L/h"}}
    operate(tmp_path, script, sensors={"flow": meter}, interlocks=least, **changes)
    assert [(dosed, each["open"], bool(each["problem"])) for dosed, each in seen] == [
        (True, False, False),
        (False, True, False),
        (True, False, False),
        (False, True, True),
    ]


def test_a_program_with_its_own_io_gets_the_least_level_too():
    controller = GuardedController(make_rig(control={"law": "pid"}, limits={"settle_time": "0 s"}, **LEVEL))
    levels = (0.21, 0.19, 0.2, float("nan"))
    assert [controller.step(6.0, level_m=level).base_ml_min > 0.0 for level in levels] == [True, False, True, False]
    assert [(each.code, each.device) for each in controller.reasons] == [("interlock-open", "low")]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sensor": "flow", "at_least": "1 L/h"}, r"interlocks.low.sensor: needs \[sensors.flow\]"),
        ({"sensor": "level"}, "interlocks.low.at_least: is missing"),
        ({"sensor": "level", "at_least": "1 L/h"}, "interlocks.low.at_least: .* not a unit of length"),
        ({"sensor": "probe", "at_least": 7}, "interlocks.low.sensor: must be 'level' or 'flow'"),
        ({"sensor": "level", "at_least": "2 cm", "pin": 4}, "interlocks.low.pin: unknown key"),
        (MQTT | {"ok_when": "ON", "at_least": 1}, "interlocks.low.at_least: give this or ok_when"),
        ({"open_for": "1 h"}, "interlocks.low.open_for: must be at most 600"),
        ("level", "interlocks.low: must be a table"),
    ],
)
def test_an_interlock_that_cannot_work_is_refused_by_key(keys, words):
    with pytest.raises(InputError, match=words):
        make_rig(sensors={"level": {}}, interlocks={"low": keys})
