"""The pump is asked for a steady flow, and the reading is a function of the time and of what it gave."""

import math
import random

import pytest
from support_guard import ACID, HALF, MAX_FLOW, NO_ANSWER, Guarded

from phloop.firmware_py.guard.bounds import bounds_of
from phloop.firmware_py.guard.no_effect import Block, Blocks, NoEffect, PauseTest, Progress, notch, own_fall, own_notch
from support import make_rig

WAIT = 320  # seconds, in blocks of 10
PERIOD = 2


def dose(reading, flow=MAX_FLOW, waits=6, noise=0.002, start=0.0, rig=None, **changes):
    """`reading(response times, response times' worth of full flow given)`. Gives the rig, and the flow of each tick."""
    limits = {"response_time": f"{WAIT} s", "max_jump": 9, "ph_min": 0.2, "ph_max": 13.8}
    rig = rig or Guarded(
        start, **{"pumps": {"acid": ACID}, "control": {"period": f"{PERIOD} s"}, "limits": limits} | changes
    )
    flows, began, given = [], rig.now, 0.0
    while (time := (rig.now - began) / WAIT) < waits and not rig.guard.faults:
        flows.append(rig.tick(reading(time, given), flow(time) if callable(flow) else flow, noise=noise))
        given += abs(flows[-1]) * PERIOD / MAX_FLOW / WAIT
    rig.took = (rig.now - began) / WAIT
    return rig, flows


def pauses(flows):
    """When each began and how long it lasted, in blocks."""
    edges = [at * PERIOD / 10 for at in range(1, len(flows)) if bool(flows[at]) != bool(flows[at - 1])]
    return [(start, end - start) for start, end in zip(edges[::2], edges[1::2], strict=False)]


@pytest.mark.parametrize(("flow", "ph", "name"), [(MAX_FLOW, 6.0, "base"), (-MAX_FLOW, 8.0, "acid")])
def test_a_pump_with_no_effect_is_paused_three_times_and_then_latched_until_a_reset(flow, ph, name):
    rig, flows = dose(lambda *_: ph, flow, start=1000.0)
    assert pauses(flows) == [(32, 4), (43, 4), (54, 4)]
    assert rig.took == pytest.approx(65 / 32, abs=0.01)
    assert [fault.key for fault in rig.guard.faults] == [("no-effect", name)]
    assert "pump-too-small" not in rig.alarms
    assert set(rig.run(50, 7.0, flow)) == {0.0}
    rig.guard.reset()
    assert dose(lambda *_: ph, flow, rig=rig)[0].took == pytest.approx(65 / 32, abs=0.04)


def wander(size, seed):
    chance, value = random.Random(seed), [0.0]

    def step(_):
        value[0] += chance.gauss(-0.03 * value[0], size / 4)
        return value[0]

    return step


WOBBLES = {
    **{
        f"sway {cycle}": lambda t, cycle=cycle: 0.04 * math.sin(2 * math.pi * t / cycle)
        for cycle in (0.03, 0.125, 11 / 32, 0.7, 1.5, 5)
    },
    "wide sway": lambda t: 0.3 * math.sin(2 * math.pi * t / 0.6),
    "glitch up": lambda t: 1.5 * (t % 0.66 < 0.02),
    **{
        f"glitch down {every}": lambda t, every=every: -0.8 * ((t - 1.03) % (every / 32) < 0.05)
        for every in (11, 22, 25, 99)
    },
    "drift": lambda t: 0.06 * t,
    "fall": lambda t: -0.5 * t * t,
    **{f"wander {seed}": wander(0.04, seed) for seed in range(4)},
}


@pytest.mark.parametrize("wobble", WOBBLES)
def test_nothing_that_a_stuck_probe_does_passes_for_an_effect(wobble):
    for ph in (6.5, 6.5 if wobble in ("wide sway", "drift") else 6.9):
        rig, _ = dose(lambda time, _, ph=ph: ph + WOBBLES[wobble](time))
        assert (bool(rig.guard.faults), rig.took < 2.2) == (True, True)


@pytest.mark.parametrize("effect", [0.1, 1.0, 3.0])
def test_a_swapped_reagent_latches(effect):
    rig, _ = dose(lambda _, given: 6.5 - effect * given)
    assert (bool(rig.guard.faults), rig.took < 2.2) == (True, True)


@pytest.mark.parametrize(("effect", "pauses_needed"), [(1.0, 1), (0.13, 2)])
def test_an_overloaded_pump_answers_the_pause_and_goes_on_with_an_alarm(effect, pauses_needed):
    rig, flows = dose(lambda time, given: 6.7 + effect * (given - 1.1 * time), waits=3.2, noise=0.0005)
    assert (rig.guard.faults, "pump-too-small" in rig.alarms) == ((), True)
    again = 32 + 11 * pauses_needed + 32
    assert [start for start, _ in pauses(flows)][: pauses_needed + 1] == [*[32, 43][:pauses_needed], again]
    dose(lambda *_: 7.1, waits=0.4, rig=rig)
    assert rig.guard.alarms == ()


def test_on_a_steep_curve_a_pause_ends_as_soon_as_the_reading_falls():
    def reading(time, given):
        """It falls by 0.06 in each tick without a dose, and is back in the first with one."""
        fall[0], last[0] = (fall[0] + 0.06) * (given == last[0] and time > 0), given
        return 6.7 - fall[0]

    fall, last = [0.0], [0.0]
    rig, flows = dose(reading, waits=3.2)
    assert (rig.guard.faults, pauses(flows)) == ((), [pytest.approx((start, 0.4)) for start in (32, 43, 86, 97)])


@pytest.mark.parametrize(
    ("own", "fall", "made_good", "cut_short", "passes"),
    [
        (0.0, 0.11, 0.07, True, True),
        (0.0, 0.11, 0.05, True, False),
        (0.0, 0.09, 0.09, False, False),
        (0.1, 0.29, 0.29, False, False),
        (0.1, 0.31, 0.17, True, True),
        (0.25, 0.75, 0.75, False, False),
        (0.25, 1.0, 0.625, True, False),
    ],
)
def test_a_fall_must_be_sharper_than_the_readings_own_and_be_made_good(own, fall, made_good, cut_short, passes):
    test, level = PauseTest([Block(7.0, 1.0, 7.0 - own * (at == 12)) for at in range(32)], 1), 7.0
    for _ in range(2):
        assert (test.paused, test.passed) == (True, False)
        test.feel(level - fall)
        assert test.paused != cut_short
        for at in range(11):
            test.add(level + (made_good - fall) * (at == 10))
            test.feel(0.0 if 4 <= at < 10 else 9.0)  # a fall while it runs says nothing
        level += made_good - fall
    assert test.passed == passes


def test_the_readings_own_fall_is_taken_over_the_length_of_a_pause():
    assert own_fall([Block(-at, 1.0, -at - 0.5) for at in range(20)], 4) == 4.5


@pytest.mark.parametrize("step", [1, 3])
def test_a_glitch_is_remembered_for_two_steps_more_than_the_pauses_span(step):
    """They span 11 + 11 + 4 steps."""
    for age, remembered in ((28 * step, True), (28 * step + 1, False)):
        test = PauseTest([Block(7.0, 1.0, 7.0 - (at == age)) for at in range(40 * step, 0, -1)], step)
        test.feel(6.0)
        assert test.paused == remembered


def test_a_fall_is_measured_from_the_last_level_before_the_pause():
    test = PauseTest([Block(level, 1.0, level) for level in [6.0] * 31 + [7.0]], 1)
    test.feel(6.8)
    assert not test.paused


def test_the_alarm_for_a_small_pump_ends_when_it_has_room_again():
    rig, _ = dose(lambda time, given: 6.0 + 0.3 * given, waits=1.2)
    assert "pump-too-small" in rig.alarms
    dose(lambda time, _: 6.36, 0.7 * MAX_FLOW, waits=0.3, rig=rig)
    assert "pump-too-small" in rig.alarms
    dose(lambda time, _: 6.36, 0.3 * MAX_FLOW, waits=0.3, rig=rig)
    assert "pump-too-small" not in rig.alarms


@pytest.mark.parametrize("pace", [0.15, 0.5])
def test_steady_progress_needs_no_pause(pace):
    rig, flows = dose(lambda _, given: 3.5 + pace * given)
    assert (rig.guard.faults, pauses(flows)) == ((), [])


@pytest.mark.parametrize("at_the_setpoint", [0, 2])
def test_a_pump_too_slow_to_leave_a_notch_is_known_by_the_pace_that_the_pauses_cost(at_the_setpoint):
    rig, _ = dose(lambda *_: 7.0, 0.0, waits=at_the_setpoint)
    rig, flows = dose(lambda _, given: 6.0 + 0.075 * given, waits=2.5, noise=0.008, rig=rig)
    assert (rig.guard.faults, len(pauses(flows))) == ((), 3)


def test_a_leap_is_progress_once():
    rig, flows = dose(lambda time, _: 4.0 + 1.2 * (0.5 < time < 1.0 or time > 1.3))
    assert pauses(flows)[0][0] == pytest.approx(32 + 16 + 5, abs=1)
    assert rig.guard.faults


@pytest.mark.parametrize(
    ("ph", "share", "band", "latches"),
    [
        (7.01, 1.0, 0, False),
        (6.99, 1.0, 0, True),
        (6.99, 0.85, 0, False),
        (6.51, 1.0, 0.5, False),
        (6.45, 1.0, 0.5, True),
    ],
)
def test_at_the_setpoint_nothing_need_be_proven(ph, share, band, latches):
    rig, flows = dose(lambda *_: ph, share * MAX_FLOW, control={"period": f"{PERIOD} s", "band": band})
    assert (bool(rig.guard.faults), bool(pauses(flows))) == (latches, latches)


@pytest.mark.parametrize(("ph", "latches"), [(7.19, False), (7.21, True)])
def test_an_offset_is_small_up_to_the_same_distance_for_acid(ph, latches):
    rig, _ = dose(lambda *_: ph, -0.55 * MAX_FLOW, waits=2.5)
    assert bool(rig.guard.faults) == latches


@pytest.mark.parametrize(("growth", "latches"), [(0.0, False), (0.2, True)])
def test_a_small_offset_from_the_very_start_is_doubted_only_if_the_dose_grows(growth, latches):
    rig, flows = dose(lambda *_: 6.85, lambda time: (0.55 + growth * time) * MAX_FLOW)
    assert (bool(rig.guard.faults), bool(pauses(flows))) == (latches, latches)


@pytest.mark.parametrize(
    ("ph", "growth", "latches"),
    [(6.85, 1.2, False), (6.85, 1.3, True), (6.97, 1.3, True), (6.99, 1.3, False), (6.75, 1.0, True)],
)
def test_a_small_offset_is_doubted_only_once_the_dose_has_grown(ph, growth, latches):
    rig, _ = dose(lambda *_: 7.0, 0.6 * MAX_FLOW, waits=1)
    dose(lambda *_: ph, growth * 0.6 * MAX_FLOW, rig=rig)
    assert bool(rig.guard.faults) == latches


@pytest.mark.parametrize(("ph", "millimolar", "start"), [(6.0, 2.0, 96.5), (6.9, 10.0, 99.0)])
def test_a_small_dose_is_given_longer_to_tell(ph, millimolar, start):
    """A third of the telling dose in each response_time, of 0.1 M into 0.25 L. Near, it must first be seen to grow."""
    flow = millimolar * 1e-3 * 0.25 / 0.1 / WAIT / 3
    rig, _ = dose(lambda *_: 7.0, flow / 2, waits=0.5, tank={"volume": "0.25 L"})
    rig, flows = dose(lambda *_: ph, flow, waits=9, rig=rig)
    assert pauses(flows) == [(pytest.approx(start + 33 * number, abs=0.6), 12) for number in range(3)]
    assert rig.took == pytest.approx((start + 99) / 32, abs=0.04)


def test_pauses_prove_nothing_if_the_law_then_stops_dosing():
    rig, _ = dose(lambda *_: 6.0, lambda time: MAX_FLOW * (time < 1.2))
    assert rig.guard.faults == ()


@pytest.mark.parametrize("interruption", [{"interlocks": ("lid",)}, {"faults": (NO_ANSWER,)}, "hold"])
def test_when_no_test_can_finish_twice_the_response_time_is_the_most(interruption):
    rig, flows = dose(lambda *_: 6.0, waits=0.75)
    while not rig.guard.faults and len(flows) < 2000:
        if interruption == "hold":
            rig.guard.hold(rig.now, 3.0)
        rig.run(3, 6.0, 0.0, **({} if interruption == "hold" else interruption))
        flows += dose(lambda *_: 6.0, waits=0.75, rig=rig)[1]
    assert sum(flows) * PERIOD / MAX_FLOW / WAIT == pytest.approx(2.0, abs=0.03)


def test_a_reading_that_never_changes_latches_after_one_response_time():
    rig, _ = dose(lambda *_: 6.0, noise=0.0)
    assert ("no-effect" in rig.why, rig.took) == (True, pytest.approx(1.0, abs=0.01))


def test_doses_by_hand_count_but_priming_does_not():
    for prime in (False, True):
        rig = Guarded(limits={"response_time": "60 s"})
        rig.tick(dose=0.0)
        rig.by_hand("base", HALF, 200.0, prime)
        assert sum(rig.run(200, dose=0.0)) == pytest.approx(HALF * (200 if prime else 120), rel=0.01)


@pytest.mark.parametrize(
    ("changes", "seconds"),
    [
        ({}, 900),
        ({"tank": {"dead_time": "95 s"}}, 20 * (95 + 4 + 1)),
        ({"tank": {"flow": "2.5 L/h"}}, 7200),
        ({"tank": {"flow": "5 L/h"}}, 3600),
        ({"tank": {"flow": "1 L/h"}}, 7200),
        ({"tank": {"flow": None, "volume": "1 m3"}}, 0.5 / 0.01 * 60),  # 0.5 mol, at 10 mmol a minute
        ({"limits": {"response_time": "1 min"}}, 60),
    ],
)
def test_the_default_response_time_suits_the_tank_and_the_pump(changes, seconds):
    bounds = bounds_of(make_rig(**changes))
    assert (bounds.response_times["base"], bounds.frozen_time) == pytest.approx((seconds, seconds))


def test_a_block_is_the_mean_of_its_middle_half():
    blocks = Blocks(16.0)
    for _ in range(2):
        found = [blocks.add(reading, 0.5, 2.0) for reading in (9.0, 1.0, 2.0, 3.0, 0.0, 8.0, 4.0, 7.0)]
        assert found == [None] * 7 + [(4.0, 0.25, 0.0)]
    many = Blocks(10_000.0)
    assert [many.add(second, 1.0, 1.0) for second in range(10_000)][-1] == (pytest.approx(5000, abs=50), 1.0, 0)
    assert max((many.add(0.0, 1.0, 1.0), len(many._readings))[1] for _ in range(9999)) == 200


def test_a_first_reading_that_took_no_time_is_part_of_its_block():
    blocks = Blocks(2.0)
    assert [blocks.add(1.0, 0.0, 0.0), blocks.add(3.0, 1.0, 2.0)] == [None, (2.0, 0.5, 1.0)]


def test_a_notch_is_zero_on_a_parabola_and_twice_what_a_pause_loses():
    assert notch([3 + 2 * t - t * t for t in range(20)], 5, 4) == 0
    assert notch([min(t, 5) + max(t - 9, 0) for t in range(20)], 5, 4) == 2 * 4
    assert own_notch([(-1) ** t for t in range(17)]) == 8  # which shows only at a width of one
    assert own_notch([(-1) ** (t // 2) for t in range(17)]) == 8
    assert own_notch([t**3 for t in range(17)]) == 6 * 4**3


def answer(losses, own=0.0, delay=0, step=1):
    """After how many pauses a test passes, where each pause loses that much pH."""
    levels = [own / 6 / 4**3 * t**3 for t in range(-32, 33)]  # whose notch is `own` everywhere
    test = PauseTest([Block(level, 1.0, level) for level in levels[:32] for _ in range(step)], step)
    for t in range(33):
        lost = sum(loss * min(max(t + 1 - 11 * pause - delay, 0), 4) / 4 for pause, loss in enumerate(losses))
        assert test.paused == (t % 11 < 4)
        for _ in range(step):
            test.add(levels[32 + t] - lost)
        if test.ended:
            assert not test.paused
            return (t + 1) / 11 if test.passed else None
    raise AssertionError("it never ended")


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.parametrize(
    ("losses", "delay", "passes_after"),
    [
        ((0.021,) * 3, 0, 1),
        ((0.021,) * 3, 3, 1),
        ((0.02,) * 3, 0, 2),
        ((0.019,) * 3, 0, 2),
        ((0.011,) * 3, 1, 2),
        ((0.009,) * 3, 0, 3),
        ((0.007,) * 3, 0, None),
        ((0.0, 0.5, 0.0), 0, None),
        ((0.0, 0.5, 0.5), 0, 3),
        ((-0.5,) * 3, 0, None),
    ],
)
def test_a_smaller_notch_needs_more_pauses(losses, delay, passes_after, step):
    assert answer(losses, delay=delay, step=step) == passes_after


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.parametrize(("times", "passes_after"), [(9.5, 1), (7.5, 2), (4.5, 2), (2.8, 3), (2.3, None)])
def test_a_notch_must_be_several_times_the_readings_own(times, passes_after, step):
    assert answer(((times - 1) * 0.1 / 2,) * 3, own=0.1, step=step) == passes_after


def test_the_readings_own_notch_is_the_median_of_the_last_24_steps():
    """On t^4 a notch is 24 x width^3 x the time of its middle, and the middle of steps 8 to 31 is 19.5."""
    assert PauseTest([Block(t**4, 1.0, t**4) for t in range(32)], 1)._own == 24 * 4**3 * 19.5


def test_an_upset_well_before_the_pauses_is_not_taken_for_noise():
    test = PauseTest([Block(level, 1.0, level) for level in [7.0, 3.0] * 7 + [3.0] * 17], 1)
    for t in range(11):
        test.add(3.0 - 0.01 * min(t + 1, 4))
    assert test.passed


@pytest.mark.parametrize(
    ("steps", "steady"),
    [
        ([0, 2, 4, 6, 8, 10, 11, 11], True),
        ([0, 1, 2, 3, 5, 7, 8, 9], False),  # too little
        ([0, 10, 20, 19, 40, 50, 60, 70], True),
        ([0, 10, 20, 14, 40, 50, 60, 70], False),  # a setback
        ([0, 0, 0, 0, 0, 0, 9, 30], False),  # all at one end
        ([0, 21, 30, 30, 30, 30, 30, 30], False),
        ([0, 19, 30, 30, 30, 30, 30, 30], True),
        ([0, 10, 20, 30], True),
        ([0, 20, 40], False),  # too few to tell
    ],
)
def test_what_counts_as_steady_progress(steps, steady):
    for size in (1, 5) if len(steps) == 8 else (1,):
        assert Progress().gained_steadily([5.0 + step / 100 for step in steps for _ in range(size)]) == steady


@pytest.mark.parametrize("levels", [[0.0, 0.02, 0.08, 0.1], [0.0, 0.07, 0.0, 0.9, 1.0], [0.0, 1.0, 2.0, 3.0]])
def test_the_least_gain_the_largest_setback_and_the_least_spread_still_count(levels):
    assert Progress().gained_steadily(levels)


@pytest.mark.parametrize(("dip", "steady"), [(2, True), (3, False)])
def test_a_dip_is_a_setback_once_it_fills_most_of_an_eighth_of_the_stretch(dip, steady):
    assert Progress().gained_steadily([at / 100 - (20 <= at < 20 + dip) for at in range(40)]) == steady


def test_a_pace_of_just_85_percent_has_not_slowed():
    rise = [-1.0] * 4 + [-0.5] * 2 + [0.0] * 4 + [0.5] * 2
    assert [Progress().slowed_by_pauses(rise + [last] * 4) for last in (0.84, 0.85)] == [True, False]


def test_ground_that_was_credited_is_not_credited_again():
    progress, rise = Progress(), [5.0 + step / 20 for step in range(8)]
    assert [progress.gained_steadily([level + more for level in rise]) for more in (0, 0, 0.04, 0.06)] == [
        True,
        False,
        False,
        True,
    ]
    progress = Progress()
    assert [progress.leapt(ph) for ph in (4, 3, 3.9, 4, 2, 4.9, 5)] == [False, False, False, True, False, False, True]


@pytest.mark.parametrize(("pace", "slowed"), [(0.65, True), (0.8, True), (0.9, False), (1.0, False), (-1.0, False)])
def test_a_drift_keeps_its_pace_through_the_pauses(pace, slowed):
    levels = [5.0 + 0.003 * (min(t, 31.5) + pace * max(t - 31.5, 0)) for t in range(64)]
    assert Progress().slowed_by_pauses(levels) == slowed


def test_too_short_a_stretch_shows_no_change_of_pace():
    assert [Progress().slowed_by_pauses([0, 1, 2, 3, 4, 4.5, 5, 5.5][:count]) for count in (7, 8)] == [False, True]


def test_the_pace_is_taken_between_the_very_ends_and_the_middle():
    levels = [0.0, 0.0, 1.0, 1.0] + [3.0] * 10 + [5.0, 5.0, 6.0, 6.0] + [7.0] * 10  # 0.5, then 5.5
    assert [Progress().slowed_by_pauses([*levels, 9.0, 9.0, end, end]) for end in (10.4, 10.6)] == [True, False]


def watcher(period=10.0, litres_for_molar=1.0):
    return NoEffect(1.0, litres_for_molar, WAIT, period, 0.0)


def feed(effect, seconds, flow, ph=6.0, period=10.0, setpoint=7.0, top_flow=1.0):
    """Gives the seconds until it is first paused."""
    for tick in range(round(seconds / period)):
        effect.watch(ph, setpoint, flow * period, period, top_flow)
        if effect.paused:
            return (tick + 1) * period
    return None


def test_a_block_can_be_one_period_and_jitter_adds_no_tick_to_it():
    effect = watcher()
    assert (feed(effect, 999, 1.0, period=9.9), effect.unproven) == (33 * 9.9, pytest.approx(33 * 9.9))
    for paused in (True, True, True, False):
        feed(effect, 9.9, 0.0, period=9.9)
        assert effect.paused == paused


def test_in_a_large_tank_half_of_the_top_flow_is_a_telling_dose():
    effect = watcher(litres_for_molar=1e9)
    feed(effect, 100, 1.0, top_flow=4.0)
    assert effect.unproven == pytest.approx(50.0)


@pytest.mark.parametrize(("ph", "setpoint"), [(6.85, 7.0), (0.2, 0.4)])  # the second is 0.2 short with no rounding
def test_a_steady_offset_from_the_start_is_unproven_for_half_a_response_time(ph, setpoint):
    effect = watcher()
    feed(effect, 999, 0.5, ph, setpoint=setpoint)
    assert effect.unproven == pytest.approx(WAIT / 2)


def test_a_reading_on_the_setpoint_itself_has_arrived_even_flat_out():
    effect = watcher()
    assert (feed(effect, 999, 1.0, 7.0), effect.unproven) == (None, 0.0)


def test_the_fault_comes_with_the_period_that_completes_two_response_times():
    effect = watcher()
    effect.unproven = 2 * WAIT - 20.0
    assert [(feed(effect, 10, 1.0), effect.failed)[1] for _ in range(2)] == [False, True]


@pytest.mark.parametrize(("blocks", "fails"), [(7, False), (8, True)])
def test_the_pauses_are_a_fair_test_with_a_quarter_of_a_response_time_of_dosing_between_them(blocks, fails):
    effect = watcher(litres_for_molar=1e9)  # so that a block at half flow counts for just its own time
    feed(effect, 999, 0.5)
    for _ in range(33):
        runs = blocks > 0 and not effect.paused
        feed(effect, 10, 0.5 * runs)
        blocks -= runs
    assert effect.failed == fails


def test_the_usual_dose_is_the_one_just_before_the_pause_that_it_answered():
    effect = watcher(litres_for_molar=1e9)
    feed(effect, 240, 0.5)
    assert feed(effect, 999, 0.8) == 80.0
    for block in range(1, 12):
        feed(effect, 10, 0.8 * (block > 4), 6.0 - 0.02 * min(block, 4))
    assert effect.unproven == 0.0
    assert (feed(effect, 999, 0.8, 5.92, setpoint=6.0), effect.unproven) == (None, pytest.approx(10.0))


def test_a_pulse_counts_for_the_gap_after_it_up_to_four_blocks_even_if_a_reading_was_missed():
    effect = watcher()
    feed(effect, 10, 1.0, math.nan)
    feed(effect, 10, 0.0, math.nan)
    assert effect.unproven == 0.0
    feed(effect, 200, 0.0)
    assert effect.unproven == pytest.approx(40.0)


def test_after_a_restart_the_reading_is_watched_for_a_while_before_a_pause():
    effect = watcher()
    effect.unproven = WAIT
    assert feed(effect, 999, 1.0) == 170.0


@pytest.mark.parametrize(("blocks", "pause"), [(63, 4), (64, 8), (40 * 32, 32 * 4)])
def test_the_pause_grows_with_each_response_time_that_a_telling_dose_takes_up_to_32(blocks, pause):
    effect = watcher(litres_for_molar=(blocks - 0.5) / 2e-2)
    feed(effect, 99_999, 0.01)
    assert [(feed(effect, 10, 0.0), effect.paused)[1] for _ in range(200)].index(False) + 1 == pause


@pytest.mark.parametrize("response_time", [10.5, 11.0])
@pytest.mark.parametrize("eases_off", [False, True])
def test_a_pump_is_too_small_after_a_whole_response_time_flat_out(eases_off, response_time):
    effect = NoEffect(1.0, 1.0, response_time, 1.0, 0.0)
    for second in range(12 * eases_off):
        effect.watch(2.0, 9.0, float(second < 6), 1.0, 1.0)
    verdicts = []
    for second in range(14):
        effect.watch(2.0 + 1.5 * (second > 1), 9.0, 1.0, 1.0, 1.0)
        verdicts.append(effect.overloaded)
    assert verdicts.index(True) == 10 + 2 * eases_off  # the mean of three blocks must be flat out


def test_a_dose_that_has_answered_the_pauses_is_the_usual_one_from_then_on():
    rig, _ = dose(lambda *_: 7.0, 0.2 * MAX_FLOW, waits=1)
    _, flows = dose(lambda time, given: 6.9 + 0.5 * (given - 0.6 * time), 0.6 * MAX_FLOW, rig=rig)
    assert (rig.guard.faults, len(pauses(flows))) == ((), 1)


def test_the_pause_is_named_and_the_other_pump_may_still_run():
    rig, _ = dose(
        lambda *_: 6.0, waits=1.05, pumps={"acid": ACID, "feed": {"max_flow": "1 L/h", "daily_limit": "1 uL"}}
    )
    for _ in range(2):
        rig.tick(6.0, feed=1.0)
    assert ("held-back" in rig.why, "daily-limit" in rig.why) == (True, True)
    assert rig.tick(6.0, -HALF) == -HALF
