"""When a reading may be dosed on."""

import math

import pytest
from support_guard import ACID, HALF, Guarded


def test_a_frozen_reading_stops_dosing_until_it_moves():
    rig = Guarded(limits={"frozen_time": "10 s"})
    assert rig.run(12, 7.0, noise=0.0) == [HALF] * 10 + [0.0] * 2
    assert rig.why == ["frozen"]
    assert rig.command.alarm
    assert rig.tick(6.99) == HALF


def test_a_real_swing_of_unbuffered_water_is_soon_believed():
    """From pH 4 to 10.5 at once, seen through a probe that is four times quicker than its owner says."""
    rig = Guarded(pumps={"acid": ACID})
    rig.run(10, 4.0)
    doses = [rig.tick(10.5 - 6.5 * math.exp(-second), -HALF) for second in range(1, 12)]
    assert doses.count(0.0) <= 3
    assert doses[3:] == [-HALF] * 8


def test_three_probes_give_the_middle_one_and_name_the_odd_one():
    rig = Guarded(sensors={"probe2": {}, "probe3": {}})
    rig.tick(2.0, probe2=6.0, probe3=6.1, noise=0.0)
    assert (rig.for_law, [each.key for each in rig.guard.alarms]) == (6.0, [("outvoted", "probe")])
    assert rig.tick("no answer", probe2=6.0, probe3=6.1) == HALF
    assert rig.alarms == ["probe-failed"]
    assert rig.tick("no answer", probe2=6.0, probe3=7.0) == rig.tick("no answer", probe2="no", probe3=6.0) == 0.0


def test_a_reading_that_is_still_for_an_hour_is_an_alarm_even_with_no_dose():
    rig = Guarded(control={"period": "60 s"})
    rig.run(60, 7.0, 0.0, noise=0.0)
    assert rig.guard.alarms == ()
    rig.tick(7.0, 0.0, noise=0.0)
    assert (rig.alarms, rig.why) == (["frozen"], [])
    rig.tick(7.01, 0.0, noise=0.0)
    assert rig.guard.alarms == ()


def test_a_long_loss_of_the_probe_latches_if_the_rig_says_so():
    rig = Guarded(limits={"probe_timeout": "20 s"})
    rig.run(19, "no answer")
    assert rig.tick() == HALF
    rig.run(20, "no answer")
    assert (rig.tick(), rig.guard.mode) == (0.0, "fault")


@pytest.mark.parametrize(
    ("ph", "age", "trusted"),
    [(0.1, 0, True), (0.09, 0, False), (13.9, 0, True), (13.91, 0, False), (7, 9.0, True), (7, 9.1, False)],
)
def test_the_ends_of_the_range_and_of_freshness(ph, age, trusted):
    rig = Guarded(control={"period": "3 s"})
    rig.tick(ph, noise=0.0, age=age)
    assert (rig.for_law == ph) == trusted


@pytest.mark.parametrize(
    ("readings", "ph", "why"),
    [
        ((6.0, 6.25), 6.0, []),
        ((6.0, 6.26), None, [("probes-disagree", "probe")]),
        ((6.0, "no answer"), None, [("probe-failed", "probe2")]),
        ((6.1, 6.2, 6.0), 6.1, []),
        (("no answer", 6.2, 6.0), 6.2, []),
        (("no answer", 6.0, 7.0), None, [("probes-disagree", "probe2")]),
    ],
)
def test_probes_must_agree(readings, ph, why):
    others = dict(zip(("probe2", "probe3"), readings[1:], strict=False))
    rig = Guarded(sensors={name: {} for name in others}, limits={"probe_spread": 0.25})
    rig.tick(readings[0], noise=0.0, **others)
    assert (rig.for_law if ph else None, [each.key for each in rig.guard.blocked_by]) == (ph, why)


def believed(readings, lag=10.0, max_jump=None, every=1.0, calm=4):
    """One letter for each reading after some calm ones: y for believed."""
    rig = Guarded(
        start=100.0, probe={"lag": f"{lag} s"}, control={"period": f"{every} s"}, limits={"max_jump": max_jump}
    )
    rig.run(calm, 7.0, 0.0, noise=0.0)
    return "".join("n" if (rig.tick(ph, 0.0, noise=0.0), math.isnan(rig.guard.ph))[1] else "y" for ph in readings)


@pytest.mark.parametrize(
    ("readings", "verdicts"),
    [
        ([9.0, 7.0, 7.0], "nyy"),  # a spike
        ([9.0, 7.5], "ny"),
        ([9.0, 7.75, 7.75, 7.75, 7.75, 7.75], "nnnnny"),
        ([9.0, 9.0, 9.0], "nny"),  # a step
        ([8.0, 9.0, 10.0, 11.0, 11.0, 11.0], "nnnnny"),  # a swing
        ([9.0, 7.0, 9.0, 7.0, 7.0, 7.0, 7.0, 7.0], "nynnnnny"),  # a second spike so soon is not a lone one
        ([9.0, 7.0, 7.0, 7.0, 9.0, 7.0], "nyyynn"),
        ([9.0, 7.0, 7.0, 7.0, 7.0, 9.0, 7.0], "nyyyyny"),
        ([9.0, 5.0] * 8 + [5.0] * 10, "n" * 25 + "y"),
    ],
)
def test_how_long_a_jump_is_doubted(readings, verdicts):
    assert believed(readings) == verdicts


@pytest.mark.parametrize(
    ("settings", "largest"),
    [
        ({"every": 0.1}, 0.5),
        ({"every": 5.0}, 6 * (1 - math.exp(-0.5))),
        ({"max_jump": 0.25}, 0.25),
        ({"max_jump": 3.0}, 3.0),
    ],
)
def test_the_largest_step_that_is_believed(settings, largest):
    assert [believed([7.0 - largest * share], **settings) for share in (0.999, 1.001)] == ["y", "n"]
    assert believed([13.0], lag=0.0) == "y"


def test_with_a_small_max_jump_a_step_is_not_taken_for_a_spike():
    assert believed([7.25, 7.25, 7.25], max_jump=0.125) == "nny"


def test_a_slow_probes_reading_counts_once_however_many_ticks_see_it():
    rig = Guarded()
    rig.tick(6.0)
    assert [rig.tick(3.0, age=age, noise=0.0) for age in range(5)] == [0.0] * 5


@pytest.mark.parametrize(("missed", "waits"), [(11, False), (12, True)])
def test_only_a_gap_longer_than_the_settle_time_is_settled_after(missed, waits):
    rig = Guarded(start=50.0, control={"period": "2 s"}, limits={"settle_time": "20 s"})
    rig.run(11)
    rig.run(missed, "no answer")
    assert rig.run(11).index(HALF) == 10 * waits


@pytest.mark.parametrize(
    ("settle_time", "dead_time", "skip", "ticks"),
    [(None, 6, False, 30), (None, 45, False, 54), (None, 900, False, 600), (None, 6, True, 0), ("5 s", 6, True, 5)],
)
def test_the_wait_after_a_start(settle_time, dead_time, skip, ticks):
    rig = Guarded(tank={"dead_time": f"{dead_time} s"}, limits={"settle_time": settle_time})
    if skip:
        rig.guard.take_over(0.0)
    assert rig.run(601).index(HALF) == ticks


@pytest.mark.parametrize(
    ("settle_time", "dead_time", "first", "later"), [(None, 6, 30, 30), (None, 395, 800, 404), ("5 s", 395, 5, 5)]
)
def test_doses_from_before_a_restart_get_longer_to_show(settle_time, dead_time, first, later):
    rig = Guarded(tank={"dead_time": f"{dead_time} s"}, limits={"settle_time": settle_time})
    rig.recount(0.001)
    rig.tick()
    rig.tick(interlocks=("lid",) if first > later else ())  # which does not cut the wait short
    assert rig.run(first).index(HALF) == first - 2
    rig.tick(interlocks=("lid",))
    assert rig.run(later).index(HALF) == later - 1


def test_an_overrun_does_not_count_as_dosing_on_a_frozen_reading():
    rig = Guarded(limits={"frozen_time": "10 s"})
    rig.run(2, 7.0, noise=0.0)
    rig.now += 1000.0
    assert rig.run(9, 7.0, noise=0.0) == [HALF] * 7 + [0.0] * 2
    rig.guard.reset()
    assert rig.run(11, 7.0, noise=0.0) == [HALF] * 10 + [0.0]


def test_the_time_without_a_reading_counts_only_in_auto_and_starts_afresh_after_a_reset():
    rig = Guarded(limits={"probe_timeout": "20 s"})
    rig.guard.hold(rig.now, 99.5)
    for _ in range(2):
        rig.run(19 if rig.now else 119, "no answer")
        assert rig.guard.faults == ()
        rig.tick("no answer")
        assert rig.faults == ["probe-timeout"]
        rig.guard.reset()


def test_each_reading_starts_the_time_without_one_afresh():
    rig = Guarded(limits={"probe_timeout": "2.5 s"})
    for ph in ("no answer", 7.0):
        rig.tick(ph, 0.0)
        rig.run(2, "no answer")
        assert rig.guard.faults == ()


def test_the_probes_lag_decides_what_is_a_jump_from_the_first_reading_on():
    for lag, believed_after in (("4 s", [HALF, 0.0, 0.0, HALF]), ("0 s", [HALF] * 4)):
        rig = Guarded(probe={"lag": lag})
        assert [rig.tick(ph) for ph in (6.0, 3.0, 3.0, 3.0)] == believed_after


def test_a_spike_is_a_lone_one_only_after_three_calm_readings():
    assert [believed([9.0, 7.0], calm=calm) for calm in (2, 3)] == ["nn", "ny"]


def test_a_jump_straight_after_an_unchanged_reading_is_no_swing():
    assert believed([9.0, 9.0, 11.0, 11.0, 11.0, 11.0]) == "nnnnny"
    assert believed([7.25], max_jump=0.25) == "y"


def test_a_reading_that_comes_only_half_way_back_ends_no_spike():
    assert [believed([7.5, back], max_jump=0.125) for back in (7.24, 7.25)] == ["ny", "nn"]
