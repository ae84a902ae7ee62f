"""A report in words: its summary, and one page that needs no other file, to print or mail."""

import math
import time
from collections.abc import Mapping, Sequence
from datetime import datetime
from html import escape
from pathlib import Path
from typing import Any

from phloop.firmware_py.operator.report.charts import ph_chart, reagent_chart
from phloop.firmware_py.operator.report.contents import Report
from phloop.firmware_py.operator.report.tally import Excursion
from phloop.firmware_py.rig.schedule import find_zone
from phloop.firmware_py.state.history import outwards
from phloop.firmware_py.state.releases import Release
from phloop.inputs.units import DAY, format_duration, rounded

MOST_LISTED = 100  # rows in each table of the page; the JSON has them all
SAME_SPELL = 600.0  # seconds between excursions that the page gives as one
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def local_time(report: Report, moment: float, form: str = "%Y-%m-%d %H:%M") -> str:
    return f"{datetime.fromtimestamp(moment).astimezone(find_zone(report.rig.timezone)):{form}}"


def _length(seconds: float) -> str:
    return format_duration(round(seconds) if seconds >= 1.0 else seconds)


def _spread(lowest: float, highest: float) -> str:
    return f"from {outwards(lowest, False):.2f} to {outwards(highest, True):.2f}"


def _volume(ml: float) -> str:
    return f"{rounded(ml, 3)} mL" if ml < 999.5 else f"{rounded(ml / 1e3, 4)} L"


def _reagents(report: Report, figures: Mapping[str, Any]) -> list[str]:
    return [pump for pump in ("base", "acid") if pump in report.rig.pumps.reagents() or figures[f"{pump}_ml"]]


def title(report: Report) -> str:
    return report.rig.name + " (emulated)" * report.emulated + (f": {report.batch}" if report.batch else "")


def summary(report: Report) -> list[tuple[str, str]]:
    figures, (low, high, follows) = report.figures(), report.tally.allowed
    seconds, start, end = figures["seconds"], figures["start"], figures["end"]
    # Rounded down, so that only a perfect record shows 100.
    share = math.floor(1e3 * figures["in_range_s"] / seconds + 1e-6) / 10.0 if seconds else 0.0
    allowed = f"within {high:g} of the setpoint" if follows else f"pH {low:g} to {high:g}"
    longest = max((each["seconds"] for each in figures["excursions"]), default=0.0)
    count, unread, off = figures["excursion_count"], figures["unread_s"], figures["unrecorded_s"]
    mean, lowest, highest = (figures[f"{each}_ph"] for each in ("mean", "lowest", "highest"))
    out = f"{_length(figures['out_of_range_s'])} in {count:,} excursion" + f"s, the longest {_length(longest)}" * (
        count > 1
    )
    began, ended = local_time(report, start, "%d %b %Y %H:%M"), local_time(report, end, "%d %b %Y %H:%M %Z")
    raised = sum(event.raises_alarm for event in report.events["alarms"])
    return [
        ("Time", f"{began} to {ended}, {_length(seconds)}"),
        ("pH", "no reading" if mean is None else f"{mean:.2f} on average, {_spread(lowest, highest)}"),
        ("In range", f"{share:g} % of the time, {allowed}"),
        ("Out of range", out if count else "never"),
        ("No reading", _length(unread) + f", with {_length(off)} not recorded" * (off >= 1.0) if unread else "never"),
        *((f"{pump.capitalize()} added", _volume(figures[f"{pump}_ml"])) for pump in _reagents(report, figures)),
        ("Alarms", str(raised or "none")),
        *([("Releases", str(len(figures["releases"])))] if figures["releases"] else []),
    ]


def _table(heading: str, header: Sequence[str], rows: Sequence[Sequence[str]], which: str = "latest") -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    more = f'<p class="soft">The {which} {MOST_LISTED} of {len(rows):,}.</p>' * (len(rows) > MOST_LISTED)
    body = "\n".join(line("td", row) for row in rows[-MOST_LISTED:])
    table = f"{more}<table><thead>{line('th', header)}</thead>\n{body}</table>" if rows else '<p class="soft">None.</p>'
    return f"<h2>{heading}</h2>{table}"


def _release(release: Release) -> str:
    said = _length(release.seconds)
    if release.min_ph is not None and release.max_ph is not None:
        said += f" at pH {release.mean_ph:.2f}, {_spread(release.min_ph, release.max_ph)}"
    if release.shut_by is None:
        return f"At least {said}. It is still open, or its end was not recorded"
    return f"{said}. Shut: {release.shut_by}"


def _joined(excursions: Sequence[Excursion]) -> list[tuple[Excursion, int]]:
    """A noisy reading crosses the range's edge many times on its way. Each spell is given with its number of parts."""
    spells: list[tuple[Excursion, int]] = []
    ended = -math.inf
    for each in excursions:
        if each.start - ended < SAME_SPELL and spells[-1][0].is_high == each.is_high:
            spell, parts = spells.pop()
            extreme = (max if each.is_high else min)(spell.extreme_ph, each.extreme_ph)
            spells.append((Excursion(spell.seconds + each.seconds, spell.start, extreme, each.is_high), parts + 1))
        else:
            spells.append((each, 1))
        ended = each.start + each.seconds
    return spells


def _tables(report: Report) -> list[str]:
    def events(name: str) -> list[tuple[str, str]]:
        return [(local_time(report, each.time), each.text) for each in report.events[name]]

    by_length = sorted(_joined(report.tally.excursions))
    in_order = by_length[:-MOST_LISTED] + sorted(by_length[-MOST_LISTED:], key=lambda each: each[0].start)
    excursions = [
        (
            local_time(report, each.start),
            _length(each.seconds) + f" in {n} parts" * (n > 1),
            f"{outwards(each.extreme_ph, each.is_high):.2f}",
        )
        for each, n in in_order
    ]
    calibrations = [(local_time(report, each["time"]), each["device"], each["text"]) for each in report.calibrations]
    releases = [(local_time(report, each.start), _release(each)) for each in report.releases]
    return [
        *([_table("Batches", ("Began", "Name"), events("batches"))] * bool(events("batches") and not report.batch)),
        _table("Excursions", ("Began", "Lasted", "Furthest pH"), excursions, "longest"),
        *([_table("Releases", ("Began", "Release"), releases)] * bool(releases)),
        _table("Alarms and faults", ("Time", "What"), events("alarms")),
        _table("Calibrations", ("Made", "Device", "Result"), calibrations),
        _table("Notes and commands", ("Time", "What"), events("log")),
    ]


def render(report: Report) -> str:
    tally, figures = report.tally, report.figures()
    seconds, pumps = tally.end - tally.start, _reagents(report, figures)
    form = "%H:%M" if seconds < DAY else "%d %b %H:%M" if seconds < 10 * DAY else "%d %b"
    times = [local_time(report, tally.start + share * seconds, form) for share in (0.0, 0.5, 1.0)]
    unit, per_unit = ("L", 1e3) if max(figures["base_ml"], figures["acid_ml"]) >= 1e3 else ("mL", 1.0)
    keys = " ".join(f'<span class="key {pump}">{pump}</span>' for pump in pumps)
    lost = report.events_from and f"Events before {local_time(report, report.events_from)} are no longer kept."
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title(report))}</title>
<style>{Path(__file__).with_name("page.css").read_text("utf-8")}</style></head><body>
<h1>{escape(title(report))}</h1>
<dl>{"".join(f"<dt>{label}</dt><dd>{escape(text)}</dd>" for label, text in summary(report))}</dl>
<h2>pH <span class="key ph">mean and spread</span> <span class="key setpoint">setpoint</span>
<span class="key range">range</span></h2>
{ph_chart(tally, times)}
<h2>Reagent added, {unit} {keys}</h2>
{reagent_chart(tally, pumps, per_unit, times)}
{"".join(_tables(report))}
<footer class="soft">Made by phloop on {local_time(report, time.time())}. Time without a reading is never counted as in
range. {lost or ""}</footer>
</body></html>
"""
