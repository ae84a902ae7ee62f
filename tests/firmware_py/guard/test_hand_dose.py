"""Doses by hand, and the modes that they run in."""

import re

import pytest
from support_guard import ACID, BROKEN, HALF, MAX_FLOW, NO_ANSWER, Guarded

from phloop.firmware_py.guard.pump_curve import PumpCurve
from phloop.inputs.errors import InputError
from support import words

RELAY = {"min_flow": "100 mL/min"}


def ready(**changes):
    rig = Guarded(start=100.0, **changes)
    rig.run(2)
    rig.tick(dose=0.0)
    return rig


def test_it_is_timed_and_returns_to_the_hold():
    rig = ready(pumps={"acid": ACID})
    rig.guard.hold(rig.now, 100.0)
    hand = rig.by_hand("acid", HALF, 2.5)
    assert (rig.guard.mode, hand.ends_at) == ("manual", rig.now + 2.75)
    assert (rig.tick(), rig.guard.flows, rig.for_law) == (-HALF, (-HALF, 0.0), pytest.approx(6.0, abs=0.02))
    assert rig.run(4) == pytest.approx([-HALF, -HALF / 2, 0.0, 0.0])
    assert (rig.guard.mode, rig.why, hand.stopped_by, hand.given) == ("hold", ["hold"], "", pytest.approx(2.5 * HALF))
    assert rig.for_law != rig.for_law


def test_a_relay_gives_it_in_pulses_and_leaves_no_rest_too_small_to_give():
    rig = ready(pumps={"base": RELAY})
    rig.by_hand("base", 0.25 * MAX_FLOW, 5.5)
    assert [flow / MAX_FLOW for flow in rig.run(6, dose=0.0)] == pytest.approx([0.5, 0.25, 0.25, 0.375, 0.0, 0.0])
    rig.run(2, dose=0.0)
    rig.by_hand("base", 0.02 * MAX_FLOW, 30.0)
    assert rig.tick() == pytest.approx(0.2 * MAX_FLOW)  # at once, however slow


def test_it_runs_no_faster_than_the_calibrated_pump_can():
    rig = ready()
    rig.guard.use_curve("base", PumpCurve(((0.0, 0.0), (1.0, HALF)), 0.0))
    hand = rig.by_hand("base", MAX_FLOW, 3.0)
    assert (sum(rig.run(6, dose=0.0)), hand.stopped_by) == (pytest.approx(3 * HALF), "")


@pytest.mark.parametrize(
    ("dose", "refusal"),
    [
        (("bass", HALF, 1.0), "no pump 'bass'; did you mean base"),
        (("base", HALF, 0.0), "more than 0 s"),
        (("base", HALF, 20.1), "at most 20 s"),
        (("base", 0.0, 1.0), "above 0 and at most 100 mL/min"),
        (("base", 1.01 * MAX_FLOW, 1.0), "above 0 and at most 100 mL/min"),
        (("base", HALF, 0.39), "that is 0.325 mL; the base pump's least is 0.333 mL"),
        (("base", MAX_FLOW, 17.1), "only 28.33 mL of its daily limit are left; it frees within 25 h"),
        (("base", HALF, 0.4), ""),
        (("base", MAX_FLOW, 17.0), ""),
        (("base", HALF, 20.0), ""),
    ],
)
def test_what_cannot_be_given_whole_is_refused(dose, refusal):
    rig = ready(pumps={"base": RELAY | {"daily_limit": "30 mL"}}, limits={"manual_time": "20 s"})
    if refusal:
        with pytest.raises(InputError, match=refusal):
            rig.by_hand(*dose)
        assert rig.guard.mode == "auto"
    else:
        hand = rig.by_hand(*dose)
        assert (sum(rig.run(25, dose=0.0)), hand.stopped_by) == (pytest.approx(dose[1] * dose[2]), "")


@pytest.mark.parametrize(
    ("trouble", "why", "stops_priming"),
    [
        ({"ph": "not-calibrated"}, words("not-calibrated", "probe"), False),
        ({"ph": 11.0, "noise": 0.0}, words("at-ph-max", "base", "11"), False),
        ({"interlocks": ("lid",), "faults": (NO_ANSWER,)}, f"{NO_ANSWER.text}; {words('interlock-open', 'lid')}", True),
    ],
)
def test_what_would_refuse_it_also_ends_it_for_good(trouble, why, stops_priming):
    for prime in (False, True):
        rig, stops = ready(limits={"max_jump": 9}), stops_priming or not prime
        hand = rig.by_hand("base", HALF, 50.0, prime)
        assert rig.tick(dose=0.0, **trouble) == (0.0 if stops else HALF)
        assert (hand.stopped_by, stops or rig.why) == (why if stops else "", stops or [])
        if stops:
            with pytest.raises(InputError, match=re.escape(f"the base pump may not run: {why}")):
                rig.by_hand("base", HALF, 50.0, prime)
        assert rig.tick(dose=0.0) == (0.0 if stops else HALF)


def test_priming_lasts_only_while_it_is_renewed_and_teaches_the_law_nothing():
    rig = ready()
    hand, before = rig.by_hand("base", HALF, 50.0, prime=True, renewal=2.0), rig.in_tank
    for _ in range(5):
        rig.guard.renew_hand_dose(rig.now, hand.began)
        assert (rig.tick(dose=0.0), rig.for_law != rig.for_law) == (HALF, True)
    rig.guard.renew_hand_dose(rig.now, "another dose")
    assert rig.run(3, dose=0.0) == [HALF, 0.0, 0.0]
    assert (hand.stopped_by, rig.in_tank) == ("whoever started it has gone", before)
    rig.run(3)
    assert rig.in_tank == pytest.approx(before + 2 * HALF)


def test_a_dose_that_the_disk_or_a_correction_cuts_short_says_so():
    rig = ready(pumps={"base": {"daily_limit": "100 mL"}})
    hand = rig.by_hand("base", HALF, 10.0)
    assert (rig.tick(), hand.starved) == (HALF, False)
    rig.guard.cover("base", rig.pumped["base"] + 8 * HALF)
    assert (sum(rig.run(9)), hand.starved) == (pytest.approx(8 * HALF), True)
    rig.run(2, dose=0.0)
    assert "disk" in hand.stopped_by
    rig.guard.cover("base", 1.0)
    hand = rig.by_hand("base", HALF, 10.0)
    rig.run(4)
    rig.recount(0.1 - 6.75 * HALF)
    assert rig.tick(dose=0.0) == HALF
    rig.recount(0.1 - 5.25 * HALF)
    assert (rig.tick(dose=0.0), hand.stopped_by) == (0.0, words("daily-limit", "base"))


@pytest.mark.parametrize(
    ("command", "mode", "why"),
    [
        (lambda rig: rig.guard.switch_off(), "off", "switched off"),
        (lambda rig: rig.guard.latch(BROKEN), "fault", BROKEN.text),
        (lambda rig: rig.guard.hold(rig.now, 9.0), "hold", "a hold"),
        (lambda rig: rig.guard.resume(), "auto", "another command"),
    ],
)
def test_any_command_ends_it(command, mode, why):
    rig = ready()
    hand = rig.by_hand("base", HALF, 50.0)
    command(rig)
    assert (rig.tick(dose=0.0), rig.guard.mode, hand.stopped_by) == (0.0, mode, why)
    if mode in ("off", "fault"):
        for refused in (lambda: rig.by_hand("base", HALF, 5.0, prime=True), rig.guard.resume):
            with pytest.raises(InputError, match=r"may not run|reset first"):
                refused()


def test_a_reset_ends_a_hold_only_if_there_is_nothing_else_to_clear():
    for stop in (lambda guard: guard.switch_off(), lambda guard: [guard.latch(BROKEN) for _ in range(2)]):
        rig = ready()
        rig.guard.hold(rig.now, 7 * 86400.0)
        rig.guard.take_out("base")
        stop(rig.guard)
        assert (rig.tick(), len(rig.why)) == (0.0, 1)
        rig.guard.reset()
        assert (rig.tick(), rig.guard.mode, rig.why) == (0.0, "hold", ["out-of-tank"])
        with pytest.raises(InputError, match=words("out-of-tank")):
            rig.by_hand("base", HALF, 5.0)
        rig.guard.reset()
        assert (rig.tick(), rig.guard.mode) == (HALF, "auto")


@pytest.mark.parametrize("seconds", [0.0, 7 * 86400.0 + 1, float("nan")])
def test_a_hold_has_a_sane_length(seconds):
    with pytest.raises(InputError, match="at most 7 d"):
        ready().guard.hold(0.0, seconds)


def test_a_short_hold_ends_on_the_dot():
    rig = ready(control={"period": "0.25 s"})
    rig.guard.hold(rig.now, 0.5)
    assert rig.run(3) == [0.0, 0.0, HALF]


def test_faults_add_up_and_a_refusal_names_them_all():
    guard = ready().guard
    guard.switch_off()
    both = f"{BROKEN.text}; {NO_ANSWER.text}"
    for fault, said in ((None, "it is switched off"), (BROKEN, BROKEN.text), (NO_ANSWER, both)):
        if fault:
            guard.latch(fault)
        with pytest.raises(InputError, match=f"^reset first: {re.escape(said)}$"):
            guard.resume()


def test_a_new_dose_ends_the_one_before():
    rig = ready()
    first, second = rig.by_hand("base", HALF, 50.0), rig.by_hand("base", HALF / 2, 50.0)
    rig.guard.cover("base", rig.pumped["base"] + HALF)  # just enough for the lease
    assert (rig.tick(), first.stopped_by, second.starved) == (HALF / 2, "another dose by hand", False)


def test_a_rest_of_one_least_dose_is_given_by_itself():
    rig = ready(pumps={"base": RELAY | {"min_dose": "1 mL"}})
    rig.by_hand("base", 0.125e-3, 16.0)
    assert [flow for flow in rig.run(17, dose=0.0) if flow] == pytest.approx([1e-3, 1e-3])


def test_a_dose_that_took_the_very_last_of_the_reserve_does_not_wait_for_more():
    rig = Guarded()
    rig.tick(dose=0.0)
    hand = rig.by_hand("base", HALF, 1.0)
    rig.guard.cover("base", HALF)
    assert (rig.run(2, dose=0.0), hand.starved) == ([HALF, 0.0], False)


def test_it_can_start_between_two_ticks():
    rig = ready()
    hand = rig.by_hand("base", HALF, 10.0)
    assert not hand.starved
    order = rig.guard.allow(rig.now, 0.0, 0.0).orders["base"]
    assert order.up_to == pytest.approx(rig.pumped["base"] + 2 * HALF)
