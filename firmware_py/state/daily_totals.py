"""What each pump gave on each local day, from the guard's own count."""

import csv
import io
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from phloop.firmware_py.state.folder import Corrupt, read_json, write_json
from phloop.inputs.units import ML

FILE, VERSION = "totals.json", 1
KEPT = 400  # days
Totals = dict[str, dict[str, float]]  # litres, by ISO date and pump


def load_totals(folder: Path) -> Totals:
    with suppress(Corrupt):  # a copy is kept
        return (read_json(folder / FILE, VERSION) or {"days": {}})["days"]
    return {}


def totals_csv(totals: Totals) -> str:
    pumps = ["base", "acid", *(["feed"] if any("feed" in day for day in totals.values()) else [])]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["date", *(f"{pump}_ml" for pump in pumps)])
    for day in sorted(totals):
        writer.writerow([day, *(f"{totals[day].get(pump, 0.0) / ML:.7g}" for pump in pumps)])
    return text.getvalue()


class DailyTotals:
    def __init__(self, folder: Path) -> None:
        self._folder, self.days = folder, load_totals(folder)
        self._counted: Mapping[str, float] = {}
        self._disk = ThreadPoolExecutor(1, "daily totals")
        self._writing: Future[None] = Future()

    def add(self, day: str, pumped: Mapping[str, float]) -> None:
        """`pumped` counts from the start of the run."""
        if day not in self.days:
            self.days = dict(list(self.days.items())[1 - KEPT :]) | {day: {}}
        for pump, litres in pumped.items():
            self.days[day][pump] = self.days[day].get(pump, 0.0) + litres - self._counted.get(pump, 0.0)
        self._counted = pumped

    def save(self) -> None:
        """In the background. A failure costs only totals, and the guard's record raises the alarm for the disk."""
        self._writing.cancel()
        days = {day: dict(litres) for day, litres in self.days.items()}
        self._writing = self._disk.submit(write_json, self._folder / FILE, VERSION, {"days": days})

    def close(self) -> None:
        self.save()
        self._disk.shutdown()
