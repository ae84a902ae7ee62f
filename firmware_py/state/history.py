"""History and events in SQLite, and the ways to read them from any process."""

import csv
import io
import math
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from phloop.inputs.errors import RunError

FILE = "history.sqlite"
VERSION = 1
MAX_POINTS = 5000
FINE_SPAN = 6 * 3600.0  # longer trends are drawn from the minutes
TREND = ("time", "ph", "ph_min", "ph_max", "setpoint", "base_ml_min", "acid_ml_min", "feed_ml_min")
EXPORT = ("ph", "base_ml_min", "acid_ml_min", "setpoint", "feed_ml_min", "temperature_c", "level_m", "inlet_ph")


class Row(NamedTuple):
    """One tick, or the mean of several. NaN, which SQLite stores as NULL, is what was not measured."""

    time: float  # Unix time
    ph: float
    ph_min: float
    ph_max: float
    setpoint: float
    base_ml_min: float
    acid_ml_min: float
    feed_ml_min: float = 0.0  # pumped or measured
    temperature_c: float = math.nan
    level_m: float = math.nan
    inlet_ph: float = math.nan
    mode: str = "auto"


# Tags, not wording: one of them begins every event of the kind "alarm". They are stored, so they may never change.
RAISED, ENDED, ALL_CLEAR = "alarm: ", "ended: ", "no alarms"


class Event(NamedTuple):
    time: float
    kind: str  # start, stop, command, refused, note, blocked, alarm, fault, system, or one of LASTING
    source: str
    text: str

    @property
    def raises_alarm(self) -> bool:
        return self.kind == "fault" or (self.kind == "alarm" and self.text.startswith(RAISED))

    @property
    def clears_alarms(self) -> bool:
        """A run logs again those that it starts with."""
        return self.kind == "start" or (self.kind == "alarm" and self.text == ALL_CLEAR)


LASTING = ("batch", "batch-end")  # events whose text is a batch's name; no flood of others pushes them out
PASSING = f"kind NOT IN {LASTING}"
TABLES = {"samples": Row._fields, "minutes": Row._fields, "events": Event._fields}


def outwards(ph: float, is_highest: bool) -> float:
    """An extreme pH to two decimals, such that one just past a limit never shows as on it."""
    nearest, side = round(ph, 2), 1.0 if is_highest else -1.0
    return round(nearest + 0.01 * side, 2) if side * (ph - nearest) > 0.0 else nearest


def connect(folder: Path) -> sqlite3.Connection:
    """Open the database for writing, and create it if need be."""
    database = sqlite3.connect(folder / FILE)
    try:
        if not _version(database):
            database.execute("PRAGMA page_size = 512")  # a commit writes whole pages, and an SD card wears out
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("BEGIN")
            for table, columns in TABLES.items():
                database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({', '.join(columns)})")
                database.execute(f"CREATE INDEX IF NOT EXISTS {table}_time ON {table} (time)")
            database.execute(f"PRAGMA user_version = {VERSION}")
            database.commit()
        database.execute("PRAGMA journal_size_limit = 5000000")
    except BaseException:
        database.close()
        raise
    return database


def _version(database: sqlite3.Connection) -> int:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > VERSION:
        raise RunError(f"{FILE} is of format {version}, from a newer phloop; upgrade this one")
    return int(version)


@contextmanager
def _existing(folder: Path) -> Iterator[sqlite3.Connection | None]:
    if not (folder / FILE).exists():
        yield None
        return
    try:
        with closing(sqlite3.connect(folder / FILE, timeout=2.0, check_same_thread=False)) as database:
            yield database if _version(database) else None
    except sqlite3.Error as error:
        raise RunError(f"{folder / FILE}: {error}") from None


def _select(folder: Path, query: str, *values: float | str) -> Iterator[Any]:
    with _existing(folder) as database:
        if database:
            yield from database.execute(query, values)


def log_event(folder: Path, kind: str, source: str, text: str) -> None:
    """For commands that act while no controller runs. Trouble with the history must not stop them."""
    with suppress(RunError), _existing(folder) as database:
        if database:
            database.execute("INSERT INTO events VALUES (?, ?, ?, ?)", Event(time.time(), kind, source, text))
            database.commit()


def latest_time(folder: Path) -> float | None:
    return next(_select(folder, "SELECT time FROM samples ORDER BY rowid DESC LIMIT 1"), [None])[0]


def oldest_sample(folder: Path) -> float:
    return float(next(_select(folder, "SELECT time FROM samples ORDER BY rowid LIMIT 1"), [math.inf])[0])


def earliest_time(folder: Path) -> float | None:
    """A run's first minute is stored only at its end."""
    minute = next(_select(folder, "SELECT time FROM minutes ORDER BY rowid LIMIT 1"), [math.inf])[0]
    return earliest if (earliest := min(minute, oldest_sample(folder))) < math.inf else None


def rows(folder: Path, table: str, columns: Sequence[str], start: float, end: float) -> Iterator[Any]:
    """In the order of recording, one at a time."""
    query = f"SELECT {', '.join(columns)} FROM {table} WHERE +time >= ? AND +time < ? ORDER BY rowid"
    return _select(folder, query, start, end)


def events_of(folder: Path, kinds: Sequence[str], start: float = 0.0, end: float = math.inf) -> Iterator[Event]:
    """In the order of recording."""
    query = f"SELECT * FROM events WHERE +time >= ? AND +time < ? AND kind IN ({', '.join('?' * len(kinds))})"
    return map(Event._make, _select(folder, f"{query} ORDER BY rowid", start, end, *kinds))


def events_kept_from(folder: Path) -> float:
    """Zero if none has been dropped."""
    query = f"SELECT rowid, time FROM events WHERE {PASSING} ORDER BY rowid LIMIT 1"
    for rowid, moment in _select(folder, query):
        if next(_select(folder, "SELECT count(*) FROM events WHERE rowid <= ?", rowid))[0] < rowid:
            return float(moment)
    return 0.0


def trend(folder: Path, start: float, end: float, points: int = 600) -> dict[str, list[float | None]]:
    """The TREND columns, at most `points` long. Peaks survive in ph_min and ph_max; the rest are means."""
    width = max(end - start, 1e-3) / min(max(points, 1), MAX_POINTS)
    means = [f"{name[3:]}({name})" if name in ("ph_min", "ph_max") else f"avg({name})" for name in TREND]
    rows: list[Any] = []
    for table in ("samples", "minutes")[end - start > FINE_SPAN :]:
        query = f"SELECT {', '.join(means)} FROM {table} WHERE time >= ?1 AND time < ?2"
        rows = rows or list(_select(folder, f"{query} GROUP BY CAST((time - ?1) / ?3 AS INT)", start, end, width))
    return {name: [row[column] for row in rows] for column, name in enumerate(TREND)}


def events(folder: Path, start: float = 0.0, end: float = math.inf, limit: int = 200) -> list[dict[str, Any]]:
    """The newest first."""
    query = "SELECT * FROM events WHERE time >= ? AND time <= ? ORDER BY rowid DESC LIMIT ?"
    return [Event(*row)._asdict() for row in _select(folder, query, start, end, limit)]


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.7g}"
    # A spreadsheet would run such text as a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def export_csv(folder: Path, start: float = 0.0, end: float = math.inf, *, of_events: bool = False) -> Iterator[str]:
    """Pieces of a CSV file, in the order of recording: minutes where the samples have gone, then samples."""
    names = ("time", *(Event._fields[1:] if of_events else (*EXPORT, "ph_min", "ph_max", "mode")))
    spans = {"events": end} if of_events else {"minutes": min(end, oldest_sample(folder) - 60.0), "samples": end}
    piece = io.StringIO()
    writer = csv.writer(piece)
    writer.writerow(names)
    for table, until in spans.items():
        query = f"SELECT {', '.join(names)} FROM {table} WHERE +time >= ? AND +time <= ? ORDER BY rowid"
        for moment, *cells in _select(folder, query, start, until):
            stamp = datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")
            writer.writerow((stamp, *map(_cell, cells)))
            if piece.tell() > 65536:
                yield piece.getvalue()
                piece.seek(0)
                piece.truncate()
    yield piece.getvalue()
