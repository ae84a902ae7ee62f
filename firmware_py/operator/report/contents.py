"""What a report holds, for a batch or a span."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from phloop.firmware_py.devices.calibration import ProbeCalibration, calibration_history
from phloop.firmware_py.operator.calibration_guide import describe
from phloop.firmware_py.operator.report.stretches import recorded_span, stretches
from phloop.firmware_py.operator.report.tally import Range, Tally
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.wiring import PH_SENSORS, Pumps
from phloop.firmware_py.state import history
from phloop.firmware_py.state.history import Event
from phloop.firmware_py.state.releases import Release, releases
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.units import parse_ph_limits

NEAR = 0.1  # pH beyond the band that is still in range, if no range is given
MOST_STANDING = 10  # events from before the span, of alarms that were still on
LISTS = {  # the kinds of event in each
    "batches": ("batch",),
    "alarms": ("alarm", "fault"),
    "log": ("start", "stop", "command", "note", "system"),
}


class RecordedBatch(NamedTuple):
    name: str
    start: float
    end: float | None  # None while it goes on


def recorded_batches(folder: Path) -> list[RecordedBatch]:
    """Oldest first. One ends where the tank is paused for the next fill, or else where the next begins."""
    batches: list[RecordedBatch] = []
    for event in history.events_of(folder, ("batch", "batch-end")):
        batches[-1:] = [each._replace(end=each.end or event.time) for each in batches[-1:]]
        batches += [RecordedBatch(event.text, event.time, None)] * (event.kind == "batch")
    return batches


def parse_range(text: str) -> Range:
    return Range(*parse_ph_limits(text))


@dataclass(frozen=True)
class Report:
    rig: Rig
    emulated: bool
    batch: str | None
    tally: Tally
    events: dict[str, list[Event]]
    events_from: float | None  # if the span's earlier ones are no longer kept
    calibrations: list[dict[str, Any]]
    releases: list[Release]

    def figures(self) -> dict[str, Any]:
        tally, slices = self.tally, self.tally.slices
        seconds, read = tally.end - tally.start, sum(each.read_s for each in slices)
        return {
            "name": self.rig.name,
            "emulated": self.emulated,
            "batch": self.batch,
            "start": tally.start,
            "end": tally.end,
            "seconds": round(seconds, 3),
            "range": tally.allowed._asdict(),
            "in_range_s": round(tally.in_range_s, 3),
            "out_of_range_s": round(max(read - tally.in_range_s, 0.0), 3),
            "unread_s": round(max(seconds - read, 0.0), 3),
            "unrecorded_s": round(max(seconds - tally.recorded_s, 0.0), 3),
            "mean_ph": sum(each.ph_seconds for each in slices) / read if read else None,
            "lowest_ph": min(each.lowest for each in slices) if read else None,
            "highest_ph": max(each.highest for each in slices) if read else None,
            "base_ml": sum(each.base_ml for each in slices),
            "acid_ml": sum(each.acid_ml for each in slices),
            "excursion_count": tally.excursion_count,
            "excursions": [
                {"start": each.start, "seconds": round(each.seconds, 3), "extreme_ph": each.extreme_ph}
                for each in tally.excursions
            ],
            "calibrations": self.calibrations,
            "releases": [each._asdict() for each in self.releases],
            "events_from": self.events_from,
        } | {name: [event._asdict() for event in events] for name, events in self.events.items()}


def _calibrations(folder: Path, emulated: bool, start: float, end: float) -> list[dict[str, Any]]:
    """Those made in the span, after the one that each device began it with."""
    found: list[dict[str, Any]] = []
    for name in (*PH_SENSORS, *Pumps.model_fields):
        made = [each for each in calibration_history(folder, name, emulated) if each and each.at <= end]
        for each in [each for each in made if each.at < start][-1:] + [each for each in made if each.at >= start]:
            found.append({"time": each.at, "device": name, "text": describe(each)})
            if isinstance(each, ProbeCalibration):
                found[-1] |= {"slope_percent": each.slope_percent, "offset_mv": each.offset_mv}
    return sorted(found, key=lambda each: each["time"])


def _standing_alarms(folder: Path, moment: float) -> list[Event]:
    """What was logged of alarms since all was last clear."""
    standing: list[Event] = []
    for event in history.events_of(folder, ("alarm", "start"), end=moment):
        standing = [] if event.clears_alarms else [*standing[-MOST_STANDING:], event]
    return standing


def _span(folder: Path, last: float | None, batch: str | None) -> tuple[float, float]:
    if not (recorded := recorded_span(folder)):
        raise InputError(f"there is no history in {folder} yet")
    first, end = recorded
    if batch is None:
        return max(end - last if last else first, first) or history.oldest_sample(folder), end
    batches = {each.name: each for each in recorded_batches(folder)}  # of two with one name, the later
    if batch not in batches:
        advice = suggest(batch, list(batches)[-40:]) if batches else "`phloop batch --name NAME` begins one"
        raise InputError(f"no batch is called {batch!r:.100}; {advice}")
    return batches[batch].start, max(batches[batch].end or end, batches[batch].start)


def make_report(
    rig: Rig, folder: Path, emulated: bool, last: float | None, batch: str | None, allowed: Range | None
) -> Report:
    """Of one batch, of the `last` seconds of the record, or of all of it."""
    start, end = _span(folder, last, batch)
    reach = round(rig.control.band + NEAR, 9)
    tally = Tally(start, end, allowed or Range(-reach, reach, follows_setpoint=True))
    tally.add(stretches(folder, start, end))
    # What follows the last row, such as the fault that ended the run, belongs to the end of the record.
    until = end if any(each.name == batch and each.end == end for each in recorded_batches(folder)) else float("inf")
    events = {name: list(history.events_of(folder, kinds, start, until)) for name, kinds in LISTS.items()}
    events["alarms"][:0] = _standing_alarms(folder, start)
    kept_from = history.events_kept_from(folder)
    return Report(
        rig,
        emulated,
        batch,
        tally,
        events,
        kept_from if kept_from > start else None,
        _calibrations(folder, emulated, start, until),
        releases(folder, start, until),
    )
