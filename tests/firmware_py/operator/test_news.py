import random

import pytest

from phloop.firmware_py.operator.news import News
from phloop.firmware_py.reasons import Reason

LOW, DRY = Reason("ph-low"), Reason("no-effect", "base")


def follow(news, *words):
    return [line.text for line in news.follow(*words)]


def test_faults_alarms_and_their_ends_are_told_once():
    news, low, dry = News(), [LOW], [DRY]
    steps = [([], low), ([], low), (dry, low), (dry, []), ([], [])]
    assert [news.follow(second, *step) for second, step in enumerate(steps)] == [
        [(f"Alarm: {LOW.text}", True)],
        [],
        [(f"Fault, dosing has stopped: {DRY.text}", True)],
        [(f"Alarm ended: {LOW.text}", False)],
        [(f"Fault cleared: {DRY.text}", False)],
    ]


def test_a_flapping_alarm_is_told_twice_and_ends_after_a_quiet_hour():
    news, told = News(), []
    for minute in range(6 * 60):
        is_on = minute % 4 < 2 and minute < 200
        told += [(minute, line) for line in follow(news, 60.0 * minute, (), [LOW] if is_on else [])]
    expected = [(0, "Alarm"), (2, "Alarm ended"), (4, "Alarm again"), (257, "Alarm ended")]
    assert told == [(minute, f"{start}: {LOW.text}") for minute, start in expected]


@pytest.mark.parametrize("seed", range(5))
def test_the_last_message_never_says_only_ended_while_an_alarm_stands(seed):
    news, chance, standing, last = News(), random.Random(seed), set(), ""
    for minute in range(2000):
        standing ^= {code for code in ("ph-low", "frozen") if chance.random() < 0.02}
        last = [last, *follow(news, 60.0 * minute, (), map(Reason, standing))][-1]
        assert not (standing and last.startswith("Alarm ended") and "Still standing" not in last)


def test_what_is_held_back_in_a_crash_loop_is_told_if_it_lasts():
    news = News(silent_until=600.0)
    assert [len(news.follow(now, [DRY], [LOW])) for now in (599.0, 600.0)] == [0, 2]
