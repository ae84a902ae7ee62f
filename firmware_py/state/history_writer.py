"""The process that writes the history and the learned state, so that no disk can delay a tick."""

import math
import pickle
import signal
import sqlite3
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from phloop.firmware_py.state import history
from phloop.firmware_py.state.folder import write_json
from phloop.firmware_py.state.history import Event, Row
from phloop.inputs.errors import RunError

LEARNED, LEARNED_VERSION = "learned.json", 1
COMMIT_EVERY = 120.0  # seconds; each commit rewrites some pages, however few rows it brings
MAX_PENDING = 5000  # rows
SPANS = {"samples": 1.0, "minutes": 60.0}
# Bounds are counts and not ages, so that a wrong date can never wipe the history.
KEPT = {"samples": 7 * 86400, "minutes": 400 * 1440, "events": 20_000}
EXCESS_SHARE = 500  # a table is cut back once it is over by one part in this many
_SMALL = frozenset(range(128))


def _mean(values: Sequence[float]) -> float:
    known = [value for value in values if value == value]
    return sum(known) / len(known) if known else math.nan


def merge(rows: Sequence[Row]) -> Row:
    if len(rows) == 1:
        return rows[0]
    times, ph, lows, highs, *others, modes = zip(*rows, strict=True)
    low = min((value for value in lows if value == value), default=math.nan)
    high = max((value for value in highs if value == value), default=math.nan)
    return Row._make((times[0], _mean(ph), low, high, *map(_mean, others), modes[-1]))


def _compact(row: Row) -> tuple[object, ...]:
    """SQLite stores a small whole number in a byte or none, and a float in eight. Idle pumps give many zeros."""
    return row.time, *(int(cell) if cell in _SMALL else cell for cell in row[1:])


class Writer:
    def __init__(self, folder: Path) -> None:
        self._database = history.connect(folder)
        self._database.execute("PRAGMA secure_delete = OFF")  # Debian's SQLite would write zeros over old rows
        self._database.execute("PRAGMA wal_autocheckpoint = 4000")  # pages
        self._open: dict[str, list[Row]] = {table: [] for table in SPANS}
        self._pending: dict[str, list[Any]] = {table: [] for table in KEPT}
        self._committed = time.monotonic()

    def add(self, row: Row) -> None:
        for table, rows in self._open.items():
            # Short of the whole span, so that jitter cannot join two ticks that are a span apart.
            if rows and not 0.0 <= row.time - rows[0].time < SPANS[table] - 0.05:
                self._close(table)
            rows.append(row)
        if len(self._pending["samples"]) >= MAX_PENDING or time.monotonic() - self._committed >= COMMIT_EVERY:
            self.commit()

    def _close(self, table: str) -> None:
        """Ticks without a reading get a row of their own, or a mean would pass them off as read."""
        rows = self._open[table]
        alike = [row for row in rows if math.isnan(row.ph) == math.isnan(rows[0].ph)]
        others = [row for row in rows if math.isnan(row.ph) != math.isnan(rows[0].ph)]
        for part, first in ((alike, 0), (others, len(alike))):
            if part:
                self._pending[table].append(_compact(merge(part)._replace(time=rows[first].time)))
        rows.clear()

    def log(self, event: Event) -> None:
        self._pending["events"].append(event)
        if event.kind not in ("blocked", "refused"):  # these can come in floods
            self.commit()

    def commit(self) -> None:
        with self._database as database:
            for table, rows in self._pending.items():
                if rows:
                    database.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)
                    self._prune(table)
                    rows.clear()
        self._committed = time.monotonic()

    def _prune(self, table: str) -> None:
        """Many rows at a time, since a few at each commit would double what the card is made to write."""
        may_go = history.PASSING if table == "events" else "TRUE"
        first = f"SELECT rowid FROM {table} WHERE {may_go} ORDER BY rowid LIMIT 1"
        ends = f"SELECT ({first}), (SELECT max(rowid) FROM {table})"
        oldest, newest = self._database.execute(ends).fetchone()
        if oldest and newest - oldest >= KEPT[table] + KEPT[table] // EXCESS_SHARE:
            self._database.execute(f"DELETE FROM {table} WHERE rowid <= ? AND {may_go}", (newest - KEPT[table],))

    def close(self) -> None:
        for table in SPANS:
            self._close(table)
        self.commit()
        self._database.close()


def _open(folder: Path) -> Writer:
    try:
        return Writer(folder)
    except sqlite3.DatabaseError as error:
        if not _set_aside(folder, error):
            raise
    return Writer(folder)


def _set_aside(folder: Path, error: sqlite3.DatabaseError) -> bool:
    """If the error says that the database is corrupt, keep it under another name and begin a new one."""
    if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return False
    for suffix in ("-wal", "-shm", ""):
        if (path := folder / f"{history.FILE}{suffix}").exists():
            path.replace(folder / f"{history.FILE}.corrupt{suffix}")
    text = f"{history.FILE} was corrupt; it is kept as {history.FILE}.corrupt"
    print("phloop:", text, file=sys.stderr)
    history.connect(folder).close()
    history.log_event(folder, "system", "history writer", text)
    return True


def _record(folder: Path) -> None:
    writer = _open(folder)
    while True:
        try:
            kind, content = pickle.load(sys.stdin.buffer)
        except (EOFError, pickle.UnpicklingError):  # the controller has ended, perhaps in mid-message
            writer.close()
            return
        if kind == "rows":
            for row in content:
                writer.add(Row._make(row))
        elif kind == "event":
            writer.log(Event._make(content))
        elif kind == "learned":
            write_json(folder / LEARNED, LEARNED_VERSION, content)
        else:
            writer.commit()


def main(folder: Path) -> int:
    # systemd signals all processes at once. This one ends when the controller has sent its last record.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        _record(folder)
    except (sqlite3.DatabaseError, OSError, RunError) as error:
        if not (isinstance(error, sqlite3.DatabaseError) and _set_aside(folder, error)):
            print(f"phloop: the history cannot be written: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
