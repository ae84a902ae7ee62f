"""Histories are written here second by second, so each figure is known beforehand."""

import json
import math
import random
import tracemalloc
from contextlib import closing
from html.parser import HTMLParser
from types import SimpleNamespace

import pytest
from support_operator import operate

from phloop.firmware_py.devices.calibration import ProbeCalibration, save_calibration
from phloop.firmware_py.operator.report import tally
from phloop.firmware_py.state import history_writer
from phloop.firmware_py.state.guard_log import GuardLog
from phloop.firmware_py.state.history import Event, Row
from support import RIG_TEXT

T0 = 1_700_000_000.0
MARKUP = "<script>alert(1)</script> & </title>"


def record(folder, times, ph=lambda time: 7.0, base=lambda time: 6.0, events=(), setpoint=lambda time: 7.0):
    with closing(history_writer.Writer(folder)) as writer:
        for time in times:
            writer.add(Row(T0 + time, ph(time), ph(time), ph(time), setpoint(time), base(time), 0.0))
        for time, kind, text in events:
            writer.log(Event(T0 + time, kind, "test", text))


@pytest.fixture
def report(phloop, tmp_path):
    (tmp_path / "rig.toml").write_text(RIG_TEXT)

    def run(*flags, status=0):
        code, out, err = phloop("report", tmp_path / "rig.toml", "--state", tmp_path, "--json", *flags)
        assert code == status, err
        return err if status else json.loads(out)

    return run


def figures(result, *keys):
    return [result[key] for key in keys or ("seconds", "in_range_s", "unread_s", "base_ml")]


def test_each_second_is_in_range_out_of_it_or_unread(report, tmp_path):
    def ph(time):
        return (
            9.5 + (time == 120) if 100 <= time < 160 else 5.0 if 160 <= time < 170 else math.nan if time >= 550 else 9
        )

    record(tmp_path, range(600), ph)
    result = report("--range", "6-9")
    assert figures(result) == pytest.approx([600, 480, 50, 60])
    assert result["excursions"] == [
        {"start": T0 + 100, "seconds": 60, "extreme_ph": 10.5},
        {"start": T0 + 160, "seconds": 10, "extreme_ph": 5.0},
    ]
    assert figures(report("--range", "6-9", "--last", "450s")) == pytest.approx([450, 380, 50, 45])


def test_the_default_range_follows_the_setpoint(report, tmp_path):
    record(tmp_path, range(100), lambda time: 6.05, setpoint=lambda time: 6.0 if time < 30 else 7.0)
    assert report()["in_range_s"] == 30


@pytest.mark.parametrize("period", [0.25, 1, 10, 300])
@pytest.mark.parametrize("logged", [True, False])
def test_time_that_was_not_recorded_is_never_in_range(report, tmp_path, period, logged):
    for begins in (0, 100, 1000):
        events = [(begins * period, "start", "")] * logged  # and no stop, as after a power cut
        record(tmp_path, [period * tick for tick in range(begins, begins + 40)], events=events)
    assert figures(report()) == pytest.approx([1040 * period, 120 * period, 920 * period, 12 * period])


def test_runs_of_one_tick_claim_none_of_the_time_between(report, tmp_path):
    for time in range(0, 6000, 600):
        record(tmp_path, [time], events=[(time, "start", "")])
    assert report()["in_range_s"] == 10


@pytest.mark.parametrize("seed", range(3))
def test_minutes_give_the_same_totals_as_the_seconds_that_they_replace(report, tmp_path, monkeypatch, seed):
    monkeypatch.setattr(history_writer, "KEPT", {"samples": 700, "minutes": 9999, "events": 99})
    chance = random.Random(seed)
    readings = [chance.choice([7.0, math.nan] if time % 900 < 300 else [7.0]) for time in range(7200)]
    flows = [chance.choice([0.0, 60.0]) for _ in readings]
    record(tmp_path, range(7200), readings.__getitem__, flows.__getitem__)
    unread = sum(map(math.isnan, readings))
    assert figures(report()) == pytest.approx([7200, 7200 - unread, unread, sum(flows) / 60], abs=15)


def test_a_clock_that_is_set_back_counts_no_time_twice(report, tmp_path):
    record(tmp_path, [*range(600), *range(300, 900)])
    assert figures(report()) == pytest.approx([900, 900, 0, 120])


def test_a_batch_ends_at_the_next_and_outlasts_any_flood_of_events(report, tmp_path, monkeypatch):
    monkeypatch.setattr(history_writer, "KEPT", history_writer.KEPT | {"events": 5})
    events = [(100, "batch", "A"), (300, "batch-end", "A"), (400, "batch", "B")]
    record(tmp_path, range(1000), events=events + [(500 + n, "alarm", f"alarm: {n}") for n in range(20)])
    assert figures(report("--batch", "A"), "start", "seconds", "base_ml", "alarms") == [
        T0 + 100,
        200,
        pytest.approx(20),
        [],
    ]
    assert figures(report("--batch", "B"), "seconds", "events_from") == [600, T0 + 515]
    assert "choose from A, B" in report("--batch", "C", status=2)


def test_an_alarm_that_stands_at_the_start_is_listed_and_the_page_joins_crossings(report, tmp_path):
    events = [(1, "alarm", "alarm: over"), (2, "alarm", "no alarms"), (3, "alarm", "alarm: standing")]
    record(tmp_path, range(100), lambda time: 7.0 + time % 2, events=events)
    result = report("--last", "20s", "--html", tmp_path / "report.html")
    assert ([each["text"] for each in result["alarms"]], len(result["excursions"])) == (["alarm: standing"], 10)
    assert "<td>10 s in 10 parts</td>" in (tmp_path / "report.html").read_text()


def test_the_page_shows_no_ph_as_nearer_to_the_range_than_it_was(report, tmp_path):
    record(tmp_path, range(100), lambda time: {20: 5.999, 70: 9.001}.get(time, 7.0))
    report("--range", "6-9", "--html", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert [each for each in ("from 5.99 to 9.01", "<td>5.99</td>", "<td>9.01</td>") if each not in page] == []


def test_alarms_are_counted_whatever_their_words_in_old_logs_and_new(report, tmp_path):
    """Each of these alarms is worded like a tag of the log."""
    old = ["alarm: no alarms", "alarm: ended: a", "ended: alarm: b; still on: alarm: c", "no alarms"]
    events = [(1, "alarm", text) for text in old] + [(2, "fault", "fault: d")]
    history = SimpleNamespace(log=lambda kind, _, text: events.append((3, kind, text)))
    log, odd = GuardLog(history), [SimpleNamespace(statement=text) for text in ("no alarms", "alarm: e", "ended: f")]
    for alarms in (odd, odd[:1], odd[1:], []):
        log.follow(SimpleNamespace(faults=(), alarms=alarms, blocked_by=()), 0.0)
    record(tmp_path, range(10), events=events)
    report("--html", tmp_path / "report.html")
    assert f"<dt>Alarms</dt><dd>{3 + 5}</dd>" in (tmp_path / "report.html").read_text()


def test_bad_flags_and_an_empty_history_are_refused(report):
    assert "no history" in report(status=2)
    assert 'such as "6-9"' in report("--range", "7", status=2)


def test_the_page_needs_no_other_file_and_text_stays_text(report, tmp_path):
    events = [(0, "batch", MARKUP), (5, "note", MARKUP), (6, "alarm", "alarm: the pH is low")]
    events += [(7, "discharge-shut", "discharge shut after 2.0 s at pH 7.10 (7.00 to 7.20): <b>lid</b>")]
    record(tmp_path, range(60), events=events)
    for days, slope in ((-9, 1.0), (-2, 0.97)):
        save_calibration(tmp_path, "probe", ProbeCalibration(None, 0.0, slope, slope, at=T0 + days * 86400))
    result = report("--batch", MARKUP, "--html", tmp_path / "report.html")
    assert [each["slope_percent"] for each in result["calibrations"]] == [97.0]
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.extend([tag, *dict(attributes)])
    parser.handle_data = texts.append
    parser.feed((tmp_path / "report.html").read_text())
    assert not {"script", "link", "img", "src", "href"} & set(tags)
    assert {
        MARKUP,
        f"phloop: {MARKUP}",
        "alarm: the pH is low",
        "2 s at pH 7.10, from 7.00 to 7.20. Shut: <b>lid</b>",
        "slope 97.0 %, offset +0.0 mV",
    } <= set(texts)


def test_memory_does_not_grow_with_the_span(report, tmp_path, monkeypatch):
    monkeypatch.setattr(tally, "MOST_EXCURSIONS", 10)
    record(tmp_path, range(40_000), lambda time: 9.0 if time % 2 or 500 <= time < 900 else 7.0)
    report("--last", "1s")
    tracemalloc.start()
    result = report()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6  # its rows would take 10 MB
    assert (result["excursion_count"], max(each["seconds"] for each in result["excursions"])) == (19_800, 401)


def test_reagent_is_what_the_pump_gave_over_two_emulated_runs(phloop, report, tmp_path):
    def script(operator):
        yield 30
        operator.ask("manual", pump="base", seconds=33, flow_ml_min=40)
        yield 300

    given = sum(operate(tmp_path, script, control={"period": "5 s"}).total_ml["base"] for _ in range(2))
    assert figures(report(), "base_ml", "seconds") == pytest.approx([given, 660], rel=0.02)
