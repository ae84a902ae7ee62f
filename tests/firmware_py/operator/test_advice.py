import pytest

from phloop.firmware_py.operator.advice import Advice
from support import make_rig


def days(*millilitres):
    return {f"day {number}": {"base": ml / 1e3} for number, ml in enumerate(millilitres)}


@pytest.mark.parametrize(
    ("dead_time", "lag", "words"),
    [(6, 4, ""), (26, 29, ""), (6, 31, "slow-probe"), (28, 4, "dead-time"), (0.7, 4, "dead-time")],
)
def test_timing_that_has_been_far_off_for_six_hours_is_advised_once(dead_time, lag, words):
    advice = Advice(make_rig())
    said = [advice.follow(dead_time, lag, {}) for _ in range(40)]
    assert [(quarter, words == lines[0].code) for quarter, lines in enumerate(said) if lines] == [(23, True)] * bool(
        words
    )


def test_an_upset_says_nothing_and_advice_ends_when_the_probe_is_clean():
    advice = Advice(make_rig())
    for lag, quarters, given in ((4, 24, 0), (90, 11, 0), (90, 2, 1), (25, 24, 1), (5, 13, 0)):
        for _ in range(quarters):
            advice.follow(6.0, lag, {})
        assert len(advice.given) == given


@pytest.mark.parametrize(
    ("used", "doubled"),
    [
        ([900, *[100] * 7, 210, 220, 5], True),
        ([900, *[100] * 7, 190, 220, 500], False),
        ([900, *[100] * 7, 100, 900, 500], False),  # one day, such as a water change
        ([900, *[100] * 6, 210, 220, 5], False),  # too few days to know what is usual
        ([900, *[0] * 7, 210, 220, 5], False),
    ],
)
def test_use_that_has_doubled_for_two_whole_days(used, doubled):
    said = Advice(make_rig()).follow(None, None, days(*used))
    assert ["from about 100 to 210 mL a day" in line for line in said] == [True] * doubled


@pytest.mark.parametrize(("last_days", "is_advised"), [([0, 3, 0], True), ([0, 478, 0], False), ([300, 250, 0], False)])
def test_a_use_that_falls_to_none_is_advised(last_days, is_advised):
    totals = {str(day): {"base": ml / 1e3} for day, ml in enumerate([900, *[478] * 7, *last_days])}
    assert [each.code for each in Advice(make_rig()).follow(None, None, totals)] == ["use-ceased"] * is_advised
