"""The discharge permit, watched at its valve and judged by the tank's true pH."""

import json
import os
import signal
import subprocess
import time
from contextlib import closing
from itertools import groupby

import pytest
from support_devices import ACID, MODBUS, Rigged
from support_operator import logged, operate
from support_runtime import PERIOD, PHLOOP, ModbusRig, Plc, children, wait_for

from phloop.firmware_py.operator.rig_warnings import wiring_warnings
from phloop.firmware_py.signals import Command
from phloop.firmware_py.state import history
from phloop.firmware_py.state.folder import set_off
from phloop.firmware_py.state.history import Event, Row
from phloop.firmware_py.state.history_writer import Writer
from phloop.firmware_py.state.releases import Release, ReleaseLog, releases
from phloop.inputs.errors import InputError
from phloop.inputs.toml import validate
from phloop.sim.plant import scenario
from support import RIG_TEXT, make_rig, merged

PERMIT = {"range": "6.5-8.5", "after": "2 min"}
VALVE = "outputs.discharge"
NEUTRAL = {
    "outputs": {"discharge": PERMIT, "alarm": MODBUS | {"register": 0}},
    "interlocks": {"float": {}},
    "control": {"period": "10 s"},
    "limits": {"settle_time": "0 s"},
}


def upset(rig, **event):
    rig.emulator.schedule(validate(scenario.Event, {"at": "0 s", **event}))


def watch(rig, seconds, seen):
    """Each second: the time, the valve, the true pH and the reagent so far."""
    for _ in range(seconds):
        given = sum(map(rig.given_ml, rig.emulator.rig.pumps.fitted()))
        seen.append((rig.now(), rig.level(VALVE), rig.emulator.true_ph(), given))
        yield 1.0


def test_a_batch_drains_only_when_neutral_and_mixed_and_each_release_is_reported(tmp_path, phloop):
    def script(rig):
        yield 0.5
        yield from watch(rig, 1500, seen)
        upset(rig, add={"NaOH": "0.3 mol"})
        yield from watch(rig, 1500, seen)

    seen = []
    changes = {
        "control": {"law": "auto", "setpoint": "7-8", "period": "2 s"},
        "pumps": {"acid": ACID | {"concentration": "1 M"}},
    }
    changes["pumps"]["base"] = {"concentration": "1 M"}
    changes |= {"feed": {"H3PO4": "2 mM"}, "plant": {"start_ph": 4.0}}
    operate(tmp_path, script, outputs={"discharge": PERMIT}, **changes)
    spells = [list(spell) for level, spell in groupby(seen, lambda each: each[1]) if level]
    found = releases(tmp_path)
    assert len(spells) == len(found) == 2
    for spell, release in zip(spells, found, strict=True):
        before = [each for each in seen if 0.0 < spell[0][0] - each[0] <= 120.0 + 6.0 + 4.0]
        assert all(6.5 <= ph <= 8.5 for _, _, ph, _ in before[10:])
        assert len({given for *_, given in before + spell}) == 1
        assert release.seconds == pytest.approx(len(spell), abs=2.0)
        assert release.mean_ph == pytest.approx(spell[0][2], abs=0.05)
    assert sum(not 6.5 <= ph <= 8.5 for _, _, ph, _ in spells[0] + spells[1]) <= 6 + 4 + 2  # until the probe can know
    assert found[1].start - found[0].start == pytest.approx(spells[1][0][0] - spells[0][0][0], abs=1.0)
    assert found[1].shut_by == "the run ended"
    (tmp_path / "rig.toml").write_text(RIG_TEXT)
    words = "report", tmp_path / "rig.toml", "--state", tmp_path, "--json", "--html", tmp_path / "report.html"
    assert json.loads(phloop(*words, "--last", "10s")[1])["releases"] == [found[1]._asdict()]
    assert json.loads(phloop(*words)[1])["releases"] == [each._asdict() for each in found]
    assert f"at pH {found[1].mean_ph:.2f}, from {found[1].min_ph:.2f}" in (tmp_path / "report.html").read_text()


def test_a_stream_drains_while_it_is_dosed_and_shuts_when_the_pump_cannot_keep_up(tmp_path):
    def script(rig):
        yield 600.0
        yield from watch(rig, 10, seen)
        upset(rig, contains={"HCl": "30 mM"}, over="5 min")
        yield from watch(rig, 400, seen)
        assert rig.ask()["discharge"]["state"] in ("out-of-range", "blocked")

    seen = []
    stream = {"tank": {"volume": "2.5 L", "flow": "576 mL/min"}, "feed": {"H3PO4": "4 mM"}, "control": {"law": "auto"}}
    limits = {"unanswered_base": "1000 L"}  # or the guard holds the pump back, which shuts it before the pH does
    operate(tmp_path, script, outputs={"discharge": PERMIT}, limits=limits, **stream)
    assert (seen[0][1], seen[9][1], seen[-1][1]) == (1.0, 1.0, 0.0)
    assert seen[9][3] > seen[0][3]
    assert sum(level and ph < 6.5 for _, level, ph, _ in seen) <= 6 + 4 + 2  # dead time, probe lag and a period or two
    assert releases(tmp_path)[0].min_ph < 6.5  # the reading that shut it is not hidden


DOUBTS = {  # how it begins, how it ends, and the seconds that the valve may stay open
    "a stop": (lambda rig: rig.ask("off"), lambda rig: rig.ask("reset"), 0.0),
    "a new batch": (lambda rig: rig.ask("batch"), lambda rig: None, 9.5),
    "the pause for a refill": (lambda rig: rig.ask("batch", pause_s=60.0), lambda rig: rig.ask("reset"), 0.0),
    "a hold": (lambda rig: rig.ask("hold", seconds=60.0), lambda rig: rig.ask("auto"), 0.0),
    "a calibration": (lambda rig: rig.ask("take-out"), lambda rig: rig.ask("auto"), 0.0),
    "a dose by hand": (lambda rig: rig.ask("manual", pump="base", seconds=0.5), lambda rig: None, 0.0),
    "an interlock": (
        lambda rig: rig.emulator.break_device("float", "open"),
        lambda rig: rig.emulator.mend("float"),
        1.1,
    ),
    "a lost probe": (lambda rig: rig.emulator.break_device("probe"), lambda rig: rig.emulator.mend("probe"), 10.0),
    "a lost output": (lambda rig: rig.emulator.break_device("alarm"), lambda rig: rig.emulator.mend("alarm"), 20.0),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_each_doubt_shuts_it_and_the_whole_wait_begins_again(tmp_path, doubt):
    begin, end, allowed = DOUBTS[doubt]

    def script(rig):
        yield 115.0
        assert (rig.level(VALVE), rig.ask()["discharge"]["opens_in_s"]) == (0.0, pytest.approx(5.0))
        yield 6.0
        assert rig.level(VALVE) == 1.0
        begin(rig)
        yield allowed
        assert rig.level(VALVE) == 0.0
        end(rig)
        yield from watch(rig, 170, seen)

    seen = []
    operate(tmp_path, script, **NEUTRAL)
    assert (max(level for _, level, *_ in seen[:120]), seen[-1][1]) == (0.0, 1.0)
    assert len(logged(tmp_path, "discharge-open")) == len(logged(tmp_path, "discharge-shut")) == 2


def test_a_reading_that_is_frozen_in_range_or_a_latched_fault_keeps_it_shut(tmp_path):
    def script(rig):
        yield 130.0
        rig.emulator.break_device("probe", "frozen")
        levels.append(rig.level(VALVE))
        yield 3700.0
        levels.append(rig.level(VALVE))
        rig.emulator.break_device("probe")
        yield 100.0
        rig.emulator.mend("probe")
        yield 900.0
        levels.append((rig.ask()["mode"], rig.level(VALVE)))

    levels, probe = [], MODBUS | {"register": 1, "scale": 0.001}
    operate(tmp_path, script, probe=probe, **NEUTRAL | {"limits": {"probe_timeout": "1 min", "frozen_time": "1 h"}})
    assert levels == [1.0, 0.0, ("fault", 0.0)]


@pytest.mark.parametrize(
    ("changes", "shut_for"),
    [
        ({"tank": {"flow": "1 L/h"}}, 200.0 + 120.0),
        ({"outputs": {"discharge": PERMIT, "mixer": {"run_on": "5 min"}}}, 200.0 + 300.0 + 120.0),
    ],
    ids=["stream", "batch with a mixer"],
)
def test_the_wait_begins_when_a_dose_by_hand_has_ended_and_the_mixer_has_stopped(tmp_path, changes, shut_for):
    def script(rig):
        yield 131.0
        rig.ask("manual", pump="base", seconds=200.0, flow_ml_min=1.0)
        yield from watch(rig, 700, seen)

    seen = []
    operate(tmp_path, script, **NEUTRAL | changes)
    assert shut_for <= [level for _, level, *_ in seen].index(1.0) <= shut_for + 20.0


def test_after_the_controller_has_hung_the_whole_wait_begins_again(tmp_path):
    def script(rig):
        yield 131.0
        rig.runner.open_rig.clock.sleep_until(rig.now() + 25.0)  # past the lease, with no tick
        yield from watch(rig, 170, seen)

    seen = []
    operate(tmp_path, script, **NEUTRAL)
    assert (max(level for _, level, *_ in seen[1:120]), seen[-1][1], len(releases(tmp_path))) == (0.0, 1.0, 2)


def test_a_schedules_rest_is_no_doubt(tmp_path):
    def script(rig):
        yield 130.0
        levels.append(rig.level(VALVE))

    levels = []
    operate(tmp_path, script, schedule=[{"after": "0 s", "dosing": False}], **NEUTRAL)
    assert levels == [1.0]


def test_a_valve_that_does_not_confirm_that_it_is_shut_stops_the_heartbeat_and_is_asked_until_it_does():
    with Rigged(outputs={"discharge": PERMIT | MODBUS | {"register": 0}, "heartbeat": {}}) as rigged:
        valve, heartbeat = (rigged.emulator.terminals[key] for key in (VALVE, "outputs.heartbeat"))
        rigged.open().drive(Command({}, 60.0, discharge=True))
        rigged.emulator.break_device("discharge")
        rigged.devices.drive(Command({}, 60.0))
        rigged.wait(2.0)
        assert (valve.level, heartbeat.changes) == (1.0, 0)
        assert [each.key for each in rigged.devices.sense().device_faults] == [("output-failed", "discharge")]
        rigged.emulator.mend("discharge")
        rigged.wait(2.0)
        assert (valve.level, heartbeat.changes > 0) == (0.0, True)


@pytest.mark.parametrize("driver", ["tasmota", "shelly"])
def test_a_drain_pump_on_a_plug_stays_on_while_it_is_renewed_and_stops_by_itself(driver):
    with Rigged(outputs={"discharge": PERMIT | {"driver": driver, "host": "plug.invalid", "relay": 1}}) as rigged:
        rigged.open().drive(Command({}, 120.0, discharge=True))
        rigged.wait(60.0)
        assert (relay := rigged.chips[VALVE].relays["1"]).on
        rigged.clock.sleep_until(70.1)
        assert not relay.on


def test_real_processes_that_hang_or_die_leave_it_shut(tmp_path):
    def shut_after(pid, number):
        wait_for(lambda: valve.speed)
        moment = time.monotonic()
        os.kill(pid(), number)
        return valve.stopped_after(moment)

    with ModbusRig(tmp_path) as site, Plc() as valve:
        keys = f'driver = "modbus"\nport = "tcp://127.0.0.1:{valve.server_address[1]}"\nregister = 1'
        site.write_rig(limits=f'[outputs.discharge]\n{keys}\nrange = "6.5-8.5"\nafter = "0.5 s"')
        site.plc.ph, process, promised = 7.5, site.start(), 2 * PERIOD + 1.0
        assert shut_after(lambda: process.pid, signal.SIGSTOP) < promised
        os.kill(process.pid, signal.SIGCONT)
        assert shut_after(lambda: children(process)["keeper"], signal.SIGKILL) < promised
        assert shut_after(lambda: process.pid, signal.SIGKILL) < promised
        valve.writes.append((time.monotonic(), 1))  # as if both had died at once
        subprocess.run([*PHLOOP, "off", "--once", "--state", site.state], check=True, capture_output=True)
        assert valve.speed == 0
        valve.shutdown()


def test_the_off_switch_shuts_it_at_once_when_the_controller_hangs_in_a_long_period(tmp_path):
    with ModbusRig(tmp_path) as site, Plc() as valve:
        keys = f'driver = "modbus"\nport = "tcp://127.0.0.1:{valve.server_address[1]}"\nregister = 1'
        site.write_rig(period=60, limits=f'[outputs.discharge]\n{keys}\nrange = "6.5-8.5"\nafter = "0 s"')
        site.plc.ph, process = 7.5, site.start()
        wait_for(lambda: valve.speed)
        process.send_signal(signal.SIGSTOP)
        set_off(site.state, True)
        wait_for(lambda: not valve.speed, 20.0)
        valve.shutdown()


def test_releases_are_read_back_and_one_cut_off_by_a_crash_goes_as_far_as_the_history(tmp_path):
    writer, now = Writer(tmp_path), 0.0
    log = ReleaseLog(lambda *event: writer.log(Event(1000.0 + now, *event)))
    for now, ph, why in [(0.0, 7.0, ""), (10.0, 7.3, ""), (20.0, 8.8, "out: of range"), (30.0, 7.0, "waiting")]:
        log.follow(now, ph, why)
    for now, ph in [(100.0, 7.0), (130.0, 7.2), (150.0, 7.4)]:
        log.follow(now, ph, "")
        writer.add(Row(1000.0 + now, ph, ph, ph, 7.0, 0.0, 0.0))
    writer.log(Event(2000.0, "start", "run", "started"))
    writer.add(Row(2000.0, 3.0, 3.0, 3.0, 7.0, 0.0, 0.0))
    writer.close()
    history.log_event(tmp_path, "note", "web", "discharge shut after 9.0 s at pH 7.00 (7.00 to 7.00): a note")
    whole, cut = Release(1000.0, 20.0, 7.7, 7.0, 8.8, "out: of range"), (1100.0, 50.0, 7.2, 7.0, 7.4, None)
    assert releases(tmp_path) == [whole, pytest.approx(cut)]
    assert (releases(tmp_path, 1019.0, 1099.0), releases(tmp_path, 1021.0, 1099.0)) == ([whole], [])


@pytest.mark.parametrize(
    ("read", "logged"), [((6.499, 8.501), (6.49, 8.51)), ((6.509, 8.491), (6.5, 8.5)), ((7.1, 8.3), (7.1, 8.3))]
)
def test_a_releases_extremes_are_rounded_outwards(tmp_path, read, logged):
    with closing(Writer(tmp_path)) as writer:
        log = ReleaseLog(lambda *event: writer.log(Event(1000.0, *event)))
        log.follow(0.0, read[0], "")
        log.follow(1.0, read[1], "shut")
    assert [(each.min_ph, each.max_ph) for each in releases(tmp_path)] == [logged]


@pytest.mark.parametrize("text", ["7", 7, "6-15", [6.5, 8.5], "7-7", "neutral"])
def test_a_range_that_is_none_is_refused(text):
    with pytest.raises(InputError, match=r"outputs\.discharge\.range: "):
        make_rig(outputs={"discharge": {"range": text}})


@pytest.mark.parametrize(
    ("changes", "keys", "words"),
    [
        ({}, {}, None),
        ({"control": {"setpoint": 6.0}}, {}, "may never open"),
        ({"tank": {"flow": "0 L/h"}}, {}, "so that dosing ends"),
        ({}, {"active_low": None}, "active_low is not given"),
        ({}, {"pin": 17}, "may open the discharge"),
        ({"outputs": {"heartbeat": None}}, {}, "stays open"),
    ],
)
def test_check_warns_of_a_permit_that_could_stay_open_or_never_open(changes, keys, words):
    valve = merged(
        PERMIT | {"driver": "gpio", "pin": 7, "active_low": True}, keys | ({"pin": 17} if None in keys.values() else {})
    )
    outputs = {"discharge": valve, "heartbeat": {"driver": "gpio", "pin": 23}}
    wired = {
        "outputs": outputs,
        "probe": MODBUS | {"register": 0, "scale": 1},
        "pumps": {"base": {"driver": "mcp4725"}},
    }
    found = [text for key, text in wiring_warnings(make_rig(**merged(wired, changes))) if key == VALVE]
    assert [words in text for text in found] == [True] * bool(words)
