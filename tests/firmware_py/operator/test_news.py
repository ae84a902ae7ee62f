import random

import pytest

from phloop.firmware_py.operator.news import News
from phloop.firmware_py.reasons import Reason


def said(text):
    return [Reason("earlier-fault", detail=text)]


def follow(news, *words):
    return [line.text for line in news.follow(*words)]


def test_faults_alarms_and_their_ends_are_told_once():
    news, low, dry = News(), said("low"), said("dry")
    steps = [([], low), ([], low), (dry, low), (dry, []), ([], [])]
    assert [news.follow(second, *step) for second, step in enumerate(steps)] == [
        [("Alarm: low", True)],
        [],
        [("Fault, dosing has stopped: dry", True)],
        [("Alarm ended: low", False)],
        [("Fault cleared: dry", False)],
    ]


def test_a_flapping_alarm_is_told_twice_and_ends_after_a_quiet_hour():
    news, told = News(), []
    for minute in range(6 * 60):
        is_on = minute % 4 < 2 and minute < 200
        told += [(minute, line) for line in follow(news, 60.0 * minute, (), said("low") if is_on else [])]
    assert told == [(0, "Alarm: low"), (2, "Alarm ended: low"), (4, "Alarm again: low"), (257, "Alarm ended: low")]


@pytest.mark.parametrize("seed", range(5))
def test_the_last_message_never_says_only_ended_while_an_alarm_stands(seed):
    news, chance, standing, last = News(), random.Random(seed), set(), ""
    for minute in range(2000):
        standing ^= {code for code in ("ph-low", "frozen") if chance.random() < 0.02}
        last = [last, *follow(news, 60.0 * minute, (), map(Reason, standing))][-1]
        assert not (standing and "ended" in last and "Still standing" not in last)


def test_what_is_held_back_in_a_crash_loop_is_told_if_it_lasts():
    news = News(silent_until=600.0)
    assert [len(news.follow(now, said("dry"), said("low"))) for now in (599.0, 600.0)] == [0, 2]
