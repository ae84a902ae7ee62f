import csv
import io
import math
import sqlite3
from contextlib import closing

import pytest

from phloop.firmware_py.state import history, history_writer
from phloop.firmware_py.state.history import Event, Row
from phloop.inputs.errors import RunError

T0 = 1_700_000_000.0  # 2023-11-14 22:13:20 UTC


def record(folder, times, ph=lambda time: 7.0):
    with closing(history_writer.Writer(folder)) as writer:
        for time in times:
            writer.add(Row(T0 + time, ph(time), ph(time), ph(time), 7.0, 2.0, 0.0))


def exported(folder, **options):
    return list(csv.DictReader(io.StringIO("".join(history.export_csv(folder, **options)))))


@pytest.mark.parametrize("span", [3600.0, 30 * 86400.0])
def test_peaks_survive_down_sampling(tmp_path, span):
    record(tmp_path, [tick / 4 for tick in range(4 * 3600)], lambda time: {1000.25: 11.0, 2000.5: 3.0}.get(time, 7.0))
    trend = history.trend(tmp_path, T0, T0 + span, points=20)
    assert len(trend["time"]) <= 20
    assert (min(trend["ph_min"]), max(trend["ph_max"]), set(trend["base_ml_min"])) == (3.0, 11.0, {2.0})


def test_old_samples_give_way_to_minutes_and_the_size_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(history_writer, "KEPT", {"samples": 600, "minutes": 30, "events": 5})
    sizes = []
    for hour in range(6):
        record(tmp_path, range(3600 * hour, 3600 * (hour + 1)))
        sizes.append((tmp_path / history.FILE).stat().st_size)
    assert sizes[-1] <= 1.1 * sizes[1]
    times = [row["time"] for row in exported(tmp_path)]
    assert (len(times), times) == (20 + 600, sorted(set(times)))


def test_export_leaves_gaps_empty_and_text_as_text(tmp_path):
    record(tmp_path, [0, 1], lambda time: 6.5 if time else math.nan)
    with closing(history_writer.Writer(tmp_path)) as writer:
        writer.log(Event(T0, "note", "@web", '=SUM(1,"2")'))
    rows = exported(tmp_path)
    assert [(row["time"], row["ph"]) for row in rows] == [
        ("2023-11-14T22:13:20.000+00:00", ""),
        ("2023-11-14T22:13:21.000+00:00", "6.5"),
    ]
    (event,) = exported(tmp_path, of_events=True)
    assert (event["source"], event["text"]) == ("'@web", '\'=SUM(1,"2")')


def test_a_newer_database_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / history.FILE)) as database:
        database.execute("PRAGMA user_version = 2")
    before = (tmp_path / history.FILE).read_bytes()
    for use in (history_writer.Writer, history.events):
        with pytest.raises(RunError, match="newer phloop"):
            use(tmp_path)
    assert (tmp_path / history.FILE).read_bytes() == before
