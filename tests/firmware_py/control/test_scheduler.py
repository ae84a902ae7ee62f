from datetime import datetime, time
from zoneinfo import ZoneInfo

import pytest
from support_guard import ACID, BROKEN, HALF, Guarded
from support_operator import operate

from phloop.firmware_py import Controller, GuardedController, InputError
from phloop.firmware_py.control.batch import Batch
from phloop.firmware_py.control.scheduler import Scheduler
from phloop.firmware_py.rig.schedule import parse_time_of_day
from phloop.firmware_py.system.clock import SimulatedClock
from support import make_rig

HOUR, BERLIN = 3600.0, "Europe/Berlin"
DAY_AND_NIGHT = [{"at": "08:00", "setpoint": 6.6, "ramp": "30 min"}, {"at": "20:00", "setpoint": 7.2, "dosing": False}]
PROFILE = [
    {"after": "1 h", "setpoint": 6.0, "ramp": "2 h"},
    {"after": "2 h", "setpoint": 7.5, "ramp": "1 h"},
    {"after": "5 h", "dosing": False},
]


class Scheduled(Guarded):
    def __init__(self, schedule, local="2026-06-01 00:00", batch=None, **changes):
        super().__init__(schedule=schedule, timezone=BERLIN, control={"law": "pid", "period": "60 s"}, **changes)
        self.clock = SimulatedClock(datetime.fromisoformat(local).replace(tzinfo=ZoneInfo(BERLIN)).timestamp())
        self.controller = Controller(self.rig)
        self.scheduler = Scheduler(self.controller, self.guard, self.clock, batch)

    def at(self, hours, ph=7.0, **more):
        """The setpoint, and whether it doses, that many real hours after the start."""
        self.now = hours * HOUR
        self.clock.sleep_until(self.now)
        self.scheduler.follow()
        self.setpoint = self.controller.setpoint
        self.tick(ph, **more)
        return round(self.setpoint, 6), self.tick(ph, **more) == pytest.approx(HALF)


def test_a_day_of_setpoints_ramps_and_dosing_hours():
    rig = Scheduled(DAY_AND_NIGHT)
    expected = {
        0: (7.2, False),
        7.9: (7.2, False),
        8: (7.2, True),
        8.25: (6.9, True),
        19.9: (6.6, True),
        20: (7.2, False),
        32.5: (6.6, True),
    }
    assert {hours: rig.at(hours) for hours in expected} == expected


@pytest.mark.parametrize(("local", "opens_after"), [("2026-03-29 00:00", 7), ("2026-10-25 00:00", 9)])
def test_local_time_holds_across_a_change_of_summer_time(local, opens_after):
    rig = Scheduled(DAY_AND_NIGHT, local)
    assert [rig.at(opens_after + hours)[1] for hours in (-0.1, 0.0, 11.9, 12.0)] == [False, True, True, False]


@pytest.mark.parametrize(("local", "open_minutes"), [("2026-03-28", 30), ("2026-03-29", 0), ("2026-10-25", 90)])
def test_an_entry_in_the_hour_that_is_skipped_or_repeated_leaves_no_window_open(local, open_minutes):
    rig = Scheduled([{"at": "02:30", "dosing": True}, {"at": "03:00", "dosing": False}], local)
    assert sum(10 * rig.at(step / 6)[1] for step in range(6 * 23)) == open_minutes


def test_once_any_entry_says_to_dose_an_entry_that_says_nothing_changes_nothing():
    rig = Scheduled(
        [{"at": "08:00", "dosing": True}, {"at": "20:00", "dosing": False}, {"at": "22:00", "setpoint": 6.9}]
    )
    assert [rig.at(hours) for hours in (9, 23)] == [(6.9, True), (6.9, False)]


def test_a_ramp_goes_on_past_midnight():
    rig = Scheduled([{"at": "23:00", "setpoint": 6.0, "ramp": "4 h"}, {"at": "12:00", "setpoint": 7.0}])
    assert [rig.at(hours)[0] for hours in (0, 1, 3)] == [6.75, 6.5, 6.0]


def test_an_operators_setpoint_holds_until_the_next_entry():
    rig = Scheduled(DAY_AND_NIGHT)
    rig.at(8.1)
    rig.controller.setpoint = 6.8
    assert (rig.at(8.2)[0], rig.at(19)[0], rig.scheduler.status()["overridden"]) == (6.8, 6.8, True)
    assert (rig.at(20)[0], rig.scheduler.status()["overridden"]) == (7.2, False)


def test_a_schedule_clears_no_fault_and_not_the_off_mode():
    for stop in (lambda guard: guard.latch(BROKEN), lambda guard: guard.switch_off()):
        rig = Scheduled(DAY_AND_NIGHT)
        rig.at(7)
        stop(rig.guard)
        assert (rig.at(9)[1], rig.at(33)[1]) == (False, False)


def test_the_ph_alarms_rest_with_the_dosing_and_give_the_tank_time_to_come_back():
    rig = Scheduled(
        DAY_AND_NIGHT, limits={"alarm_delay": "0 s", "response_time": "30 min", "max_jump": 9}, pumps={"acid": ACID}
    )
    for hours in (6, 7.9, 8, 8.9):
        rig.at(hours, 8.5, interlocks=("circulation",) * (hours < 7), dose=0.0)
        assert rig.guard.alarms == ()
        assert ("resting" in rig.why) == (hours < 8)
    rig.at(9.1, 8.5)
    assert rig.alarms == ["ph-high"]
    rig.at(21, "no answer")
    assert rig.alarms == ["no-reading"]


def test_with_a_clock_that_cannot_be_trusted_a_daily_schedule_doses_nothing_and_says_why():
    rig = Scheduled(DAY_AND_NIGHT, "1970-01-01 12:00")
    assert [rig.at(step / 30)[1] for step in range(4)] == [False] * 4
    assert rig.alarms == ["blocked: clock-unset"]
    assert Scheduled(PROFILE, "1970-01-01 12:00").at(1.5) == (6.75, True)


def test_a_batch_profile_and_a_ramp_that_is_overtaken():
    rig = Scheduled(PROFILE)
    expected = {0.5: (7.0, True), 2: (6.5, True), 2.5: (7.0, True), 4.9: (7.5, True), 5: (7.5, False), 99: (7.5, False)}
    assert {hours: rig.at(hours) for hours in expected} == expected
    rig.scheduler.new_batch()
    assert (rig.at(99.1), rig.at(101)) == ((7.0, True), (6.5, True))


@pytest.mark.parametrize(("by_the_date", "hours"), [(2.0, 2.0), (0.5, 1.5)])
def test_the_time_that_the_power_was_off_counts_but_a_batch_never_goes_back(by_the_date, hours):
    wall = Scheduled(PROFILE).clock.wall()
    rig = Scheduled(PROFILE, batch=Batch(-1.5 * HOUR, wall - by_the_date * HOUR))
    assert rig.at(0)[0] == 7.0 - (hours - 1.0) / 2


def test_a_batch_survives_a_restart_and_can_be_started_afresh(phloop, tmp_path):
    def script(rig):
        seen.append(rig.ask()["schedule"]["batch_s"])
        yield 600.0
        if len(seen) == 3:
            assert rig.ask("batch")["schedule"]["batch_s"] == 0.0

    seen = []
    for run in range(4):
        operate(tmp_path, script, schedule=PROFILE, control={"period": "20 s"})
        if run == 1:
            assert phloop("batch", "--state", tmp_path)[0] == 0
    assert seen == pytest.approx([0, 600, 0, 0], abs=60)


@pytest.mark.parametrize("days", [2, -2])
@pytest.mark.parametrize("rebooted", [False, True])
def test_a_clock_that_is_corrected_does_not_age_the_batch(tmp_path, monkeypatch, days, rebooted):
    """With a reboot, the correction comes in mid-run; without, while phloop is stopped."""
    began, uptime, ages = SimulatedClock().wall(), 0.0, []

    def step_the_clock(seconds):
        monkeypatch.setattr(SimulatedClock, "wall", lambda clock: began + clock.now() + seconds)

    def script(rig):
        ages.append(rig.ask()["schedule"]["batch_s"])
        yield HOUR / 2
        if rebooted:
            step_the_clock(days * 24 * HOUR)
        yield HOUR / 2

    for boot, power_off in (("first", 0.0), ("second" if rebooted else "first", HOUR * rebooted)):
        monkeypatch.setattr("phloop.firmware_py.state.guard_file.boot", lambda boot=boot: (boot, uptime))
        step_the_clock(len(ages) * (days * 24 * HOUR + HOUR + power_off))
        operate(tmp_path, script, schedule=PROFILE, control={"period": "60 s"})
    assert ages == pytest.approx([0.0, HOUR + HOUR * rebooted], abs=180)


def test_a_program_with_its_own_io_gets_the_schedule_too():
    schedule = [{"after": "2 s", "setpoint": 4.0}]
    controller = GuardedController(make_rig(schedule=schedule, control={"law": "pid"}, limits={"settle_time": "0 s"}))
    assert [controller.step(6.0).base_ml_min > 0.0 for _ in range(4)] == [True, True, False, False]


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("08:00", time(8)),
        ("8:05", time(8, 5)),
        ("20.30", time(20, 30)),
        ("8 PM", time(20)),
        ("12:15 am", time(0, 15)),
        ("24:00", time(0)),
        (time(7, 1), time(7, 1)),
    ],
)
def test_times_of_day_as_people_write_them(text, parsed):
    assert parse_time_of_day(text) == parsed


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        *(
            ({"schedule": [{"at": at, "setpoint": 7}]}, "schedule.1.at: must be a time of day")
            for at in (8, "8", "25:00", "8:60", "13 pm")
        ),
        ({"schedule": [{"setpoint": 7}]}, "schedule.1: needs one of"),
        ({"schedule": [{"at": "8:00"}]}, "changes nothing"),
        ({"schedule": [{"at": "8:00", "dosing": False}]}, "never doses"),
        ({"schedule": [{"at": "8:00", "dosing": True, "ramp": "1 h"}]}, "schedule.1.ramp: needs a setpoint"),
        ({"schedule": [*DAY_AND_NIGHT, {"at": "8 am", "dosing": True}]}, "schedule.3: is at the same time as entry 1"),
        ({"schedule": DAY_AND_NIGHT + PROFILE}, "keep one kind"),
        ({"schedule": DAY_AND_NIGHT, "limits": {"ph_min": 6.8}}, r"schedule.1.setpoint: .*limits.ph_min.* 6.6"),
        ({"timezone": "Berlin"}, "timezone: must be a name"),
        ({"timezone": "../etc"}, "timezone: must be a name"),
    ],
)
def test_a_schedule_that_cannot_be_followed_is_refused_by_key(changes, words):
    with pytest.raises(InputError, match=words):
        make_rig(**changes)
