import pytest
from support_guard import ACID, BROKEN, HALF, NO_ANSWER, Guarded

from phloop.firmware_py.guard.alarms import Alarms
from phloop.firmware_py.guard.guard import RESTING
from phloop.firmware_py.reasons import Reason

DELAY = {"alarm_delay": "10 s"}


@pytest.mark.parametrize(
    ("trouble", "alarm"),
    [
        ({"ph": 5.9}, "ph-low"),
        ({"ph": 8.1}, "ph-high"),
        ({"ph": "no answer"}, "no-reading"),
        ({"faults": (NO_ANSWER,)}, "pump-failed"),
        ({"interlocks": ("lid",)}, "interlock-open"),
        ({"level": "no answer"}, "sensor-failed"),
        ({"dose": float("nan")}, "blocked: no-usable-dose"),
    ],
)
def test_each_trouble_is_one_alarm_after_the_delay_and_ends_with_it(trouble, alarm):
    rig = Guarded(start=500.0, limits=DELAY | {"max_jump": 9}, sensors={"level": {}})
    fine = {"ph": 7.0, "level": 0.5}
    rig.run(20, **fine)
    rig.run(10, **fine | trouble)
    assert not rig.command.alarm
    rig.tick(**fine | trouble)
    cause = {"blocked: probe-failed"} if alarm == "no-reading" else set()
    assert (rig.command.alarm, set(rig.alarms)) == (True, {alarm} | cause)
    rig.tick(**fine)
    assert (rig.command.alarm, rig.guard.alarms) == (False, ())


@pytest.mark.parametrize(
    ("changes", "low", "high"),
    [
        ({}, 6.0, 8.0),
        ({"control": {"band": 0.5}}, 5.5, 8.5),
        ({"limits": {"alarm_low": 6.5, "alarm_high": 7.25}}, 6.5, 7.25),
    ],
)
def test_the_ph_alarms_begin_just_beyond_their_levels(changes, low, high):
    for ph, raised in ((low - 0.01, True), (low, False), (high, False), (high + 0.01, True)):
        rig = Guarded(**changes | {"limits": changes.get("limits", {}) | {"alarm_delay": "0 s"}})
        rig.tick(ph, noise=0.0)
        assert rig.command.alarm == raised


def test_a_reading_that_keeps_jumping_is_named_as_the_cause():
    rig = Guarded(limits=DELAY)
    for ph in [4.0, 9.0] * 7:
        rig.tick(ph)
    assert "blocked: jumped" in rig.alarms


def test_a_hard_limit_that_keeps_a_pump_off_is_an_alarm():
    rig = Guarded(pumps={"acid": ACID}, limits=DELAY | {"ph_max": 7.5})
    rig.run(11, 7.6)
    assert rig.alarms == ["blocked: at-ph-max", "past-ph-max"]


def test_a_stop_that_a_person_chose_and_the_first_wait_are_no_alarm_but_a_forgotten_tube_is():
    rig = Guarded(limits=DELAY | {"settle_time": "30 s"})
    for change in (lambda: None, lambda: rig.guard.hold(rig.now, 100.0), rig.guard.switch_off):
        change()
        rig.run(25, 7.0)
        assert (rig.command.alarm, bool(rig.why)) == (False, True)
    for _ in range(2):
        rig.guard.reset()
    rig.guard.take_out("base")
    rig.run(20, 4.0)  # in a buffer
    assert rig.alarms == ["blocked: out-of-tank"]


def test_a_fault_and_the_runs_own_alarms_switch_the_output_on():
    rig = Guarded()
    rig.guard.set_other_alarms([Reason("history-unrecorded")])
    assert (rig.tick(7.0) > 0.0, rig.command.alarm, rig.alarms) == (True, True, ["history-unrecorded"])
    rig.guard.set_other_alarms([])
    rig.guard.latch(BROKEN)
    assert (rig.tick(7.0), rig.command.alarm, rig.guard.alarms) == (0.0, True, ())


@pytest.mark.parametrize(("on", "off"), [(1, 0), (3, 1), (6, 4), (4, 6), (1, 3), (14, 30), (25, 5), (25, 15), (25, 25)])
def test_a_trouble_is_alarming_when_it_fills_half_of_the_delay(on, off):
    """Against a plain count of the last 20 seconds."""
    present = [second % (on + off) < on for second in range(200)]
    alarms, began, last_raised = Alarms(20.0), 0, None
    for second, there in enumerate(present):
        if not any(present[max(second - 21, 0) : second]):
            began = second
        expected = there and second - began >= 20 and sum(present[second - 20 : second]) >= 10
        alarms.update(1000.0 + second, [NO_ANSWER] if there else [], [])
        if expected or last_raised is None:  # once it has been raised, it may be kept from flapping
            assert bool(alarms.raised) == expected, second
        last_raised = second if expected else last_raised


def test_an_alarm_that_flaps_stays_on_for_a_minute_and_keeps_its_words():
    alarms = Alarms(0.0)
    steps = [(100, "a", "a"), (101, "b", "a"), (102, "", ""), (161, "c", "c"), (170, "d", "c"), (229, "", "c")]
    steps += [(230, "", ""), (290, "e", "e"), (291, "", "")]
    for now, text, shown in steps:
        alarms.update(now, [], [NO_ANSWER._replace(detail=text)] if text else [])
        assert "".join(alarm.detail for alarm in alarms.raised.values()) == shown


def test_a_device_whose_reason_keeps_changing_is_still_one_alarm():
    rig = Guarded(limits=DELAY)
    for second in range(11):
        rig.tick(
            7.0, faults=(Reason("pump-failed", "base", f"{second}"), Reason("output-failed", "alarm", f"{second}"))
        )
    assert rig.alarms == ["output-failed", "pump-failed"]


def test_a_slow_probes_first_reading_is_part_of_the_start():
    rig = Guarded(limits=DELAY | {"settle_time": "30 s"})
    rig.tick("no-reading-yet")
    rig.run(25, 7.0)
    assert (rig.alarms, rig.why) == ([], ["settling"])
    rig.tick(7.0, interlocks=("lid",))
    rig.run(25, 7.0)
    assert rig.alarms == ["blocked: interlock-open"]


@pytest.mark.parametrize("comes_back", [False, True])
def test_a_planned_rest_excuses_the_ph_and_the_interlocks_but_no_device(comes_back):
    rig = Guarded(500.0, limits={"alarm_delay": "0 s", "response_time": "10 s", "max_jump": 9}, pumps={"acid": ACID})
    rig.guard.set_rest(RESTING)
    assert (rig.tick(9.0), rig.for_law != rig.for_law) == (0.0, True)
    rig.tick(9.0, interlocks=("circulation",), faults=(NO_ANSWER,))
    assert rig.alarms == ["pump-failed"]
    rig.guard.set_rest(None)
    raised = [(rig.tick(7.0 if comes_back and second == 4 else 9.0, 0.0), rig.command.alarm)[1] for second in range(22)]
    assert raised.index(True) == (5 if comes_back else 20)


def test_a_schedule_that_cannot_be_followed_is_an_alarm_and_excuses_nothing():
    rig = Guarded(limits={"alarm_delay": "0 s"})
    rig.guard.set_rest(Reason("clock-unset"))
    assert (rig.tick(9.0), set(rig.alarms)) == (0.0, {"ph-high", "blocked: clock-unset"})


def test_a_daily_limit_is_one_alarm_however_long_it_blocks():
    rig = Guarded(limits=DELAY, pumps={"base": {"daily_limit": "1 mL"}})
    rig.run(20, 7.0)
    assert rig.alarms == ["daily-limit"]


def test_a_rest_excuses_only_the_way_that_the_resting_pump_corrects_and_never_a_hard_limit():
    for ph, alarms in ((5.5, []), (8.5, ["ph-high"]), (4.5, ["past-ph-min"])):
        rig = Guarded(limits={"alarm_delay": "0 s", "max_jump": 9, "ph_min": 5.0})
        rig.guard.set_rest(RESTING)
        rig.tick(7.0)
        rig.tick(ph)
        assert rig.alarms == alarms


def test_a_rest_ends_no_alarm_and_gives_a_tank_that_has_not_come_back_no_more_time():
    rig = Guarded(limits={"alarm_delay": "0 s", "response_time": "10 s", "max_jump": 9})
    rig.tick(5.5, 0.0)
    rig.guard.set_rest(RESTING)
    rig.run(70, 5.5, 0.0)
    assert rig.alarms == ["ph-low"]
    rig.run(70, 7.0, 0.0)
    for rest in (None, RESTING, None, RESTING):
        rig.guard.set_rest(rest)
        rig.run(6, 5.5, 0.0)
    assert rig.alarms == ["ph-low"]


def test_the_alarm_for_a_still_reading_waits_for_a_long_frozen_time():
    rig = Guarded(limits={"frozen_time": "3 h"}, control={"period": "60 s"})
    rig.run(175, 7.0, 0.0, noise=0.0)
    assert rig.alarms == []
    rig.run(10, 7.0, 0.0, noise=0.0)
    assert rig.alarms == ["frozen"]


def test_a_stop_that_is_not_confirmed_does_not_wait_for_the_delay():
    rig = Guarded()
    rig.tick(7.0, faults=(NO_ANSWER,))
    assert rig.alarms == []
    rig.tick(7.0, faults=(Reason("stop-unconfirmed", "base", "no answer"),))
    assert rig.alarms == ["stop-unconfirmed"]


def test_a_tick_of_waiting_for_the_disk_after_a_long_block_is_no_alarm():
    rig = Guarded(pumps={"base": {"daily_limit": "1 mL"}})
    rig.run(400, 7.0)
    rig.recount(0.0)
    rig.guard.cover("base", rig.pumped["base"])
    rig.tick(7.0)
    assert (rig.why, rig.alarms) == (["waiting-for-disk"], [])
    rig.run(400, 7.0)
    assert rig.alarms == ["waiting-for-disk"]


@pytest.mark.parametrize(("usual", "is_advised"), [(lambda _: HALF, True), (lambda hour: HALF * (-1.0) ** hour, False)])
def test_a_pump_that_is_usually_idle_and_works_steadily_is_advised_within_two_hours(usual, is_advised):
    rig = Guarded(pumps={"acid": ACID}, control={"period": "60 s"})
    for hour in range(7):
        rig.run(60, 7.0, usual(hour))
    rig.run(60, 7.0, -HALF)
    assert rig.guard.advice == ()
    rig.run(60, 7.0, -HALF)
    assert [each.key for each in rig.guard.advice] == [("idle-pump-busy", "acid")] * is_advised
    rig.run(25, 7.0, 0.0)
    assert rig.guard.advice == ()


def test_a_first_approach_by_one_pump_does_not_make_the_other_usually_idle():
    rig = Guarded(pumps={"acid": ACID}, control={"period": "60 s"})
    rig.run(30, 7.0, -HALF)
    rig.run(180, 7.0, HALF)
    assert rig.guard.advice == ()


@pytest.mark.parametrize("is_refilling", [False, True])
def test_a_ph_that_climbs_past_the_limit_is_a_runaway_except_in_the_pause_for_a_refill(is_refilling):
    rig = Guarded(limits={"ph_max": 7.5, "response_time": "2 min"})

    def climb():
        rig.run(60, 7.0, 0.0)
        for second in range(600):
            rig.tick(7.0 + second / 400, 0.0)

    rig.run(60, 7.0, 0.0)
    rig.guard.hold(rig.now, 660.0)
    rig.guard.set_refilling(is_refilling)
    climb()
    assert (rig.faults, rig.command.heartbeat) == (([], True) if is_refilling else (["runaway"], False))
    rig.guard.set_refilling(False)
    climb()
    assert rig.faults == ["runaway"]
