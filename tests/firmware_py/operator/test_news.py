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


def test_a_flapping_alarm_costs_two_messages_an_hour_and_its_last_state_is_told():
    news, told = News(), []
    for minute in range(6 * 60):
        is_on = minute % 4 < 2 if minute < 200 else minute > 300
        told += [(minute, line) for line in follow(news, 60.0 * minute, (), said(f"try {minute}") if is_on else [])]
    assert [minute for minute, _ in told] == [0, 2, 60, 62, 120, 122, 180, 182, 240, 301]
    assert told[2][1] == "Alarm: try 60 (15 times since the last message)"
    assert [line for _, line in told[-2:]] == [
        "Alarm came and went: try 197 (4 times since the last message)",
        "Alarm: try 301",
    ]


def test_what_is_held_back_in_a_crash_loop_is_told_if_it_lasts():
    news = News(silent_until=600.0)
    assert [len(news.follow(now, said("dry"), said("low"))) for now in (599.0, 600.0)] == [0, 2]
