"""Logs in each layout must give the readings and the litres that were written, as worked out here."""

import math
import shlex
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from phloop.cli.main import _parse
from phloop.cli.replay import _tables
from phloop.cli.tables import electrode_of
from phloop.inputs.errors import InputError, NeedsFlags
from phloop.inputs.units import ML
from phloop.sim.replay.log import Reading, read_log
from phloop.sim.replay.log_columns import choose_columns
from support import make_rig

RIG = make_rig()  # whose pump gives 100 mL/min
HEAD, SECONDS = "time (s),pH,base (mL/min)\n", range(0, 600, 10)
START = datetime(2025, 3, 1, 23, 55)


def ph(s, tank=0):
    return round(6.5 + 0.9 * tank + 0.3 * math.sin(s / 90), 3)


def on(s, tank=0):
    """For the first 30 s of every two minutes, or 60 s in the other tank."""
    return s % 120 < 30 + 30 * tank


CHANGES = [s for s in SECONDS if on(s) != on(s - 10)]


def rows(template, seconds=SECONDS, tank=0):
    def fields(s):
        return {
            "s": s,
            "at": START + timedelta(seconds=s),
            "ph": ph(s, tank),
            "ph2": ph(s, 1),
            "mv": 5.0 - 58.0 * (ph(s) - 7.0),
            "q": 100 * on(s, tank),
            "q2": 100 * on(s, 1),
            "on": on(s),
            "state": "on" if on(s) else "off",
            "min": s // 60,
            "sec": s % 60,
        }

    return "".join(template.format(**fields(s)) + "\n" for s in seconds)


def side_by_side(left, right):
    left, right = left.splitlines(), right.splitlines()
    return "".join(f"{a},{b}\n" for a, b in zip(left, right + [","] * (len(left) - len(right)), strict=True))


def read_files(paths, flags=""):
    args = _parse(["replay", *map(str, paths), "--rig=rig.toml", *shlex.split(flags)])
    columns = choose_columns(_tables(args.files, args.sheet, args.series), RIG, vars(args), electrode_of(args))
    return read_log(columns, RIG, Reading(args.series, args.flows_before, args.increments))


@pytest.fixture
def read(tmp_path):
    def run(texts, flags=""):
        texts = [texts] if isinstance(texts, str) else texts
        for number, text in enumerate(texts):
            (tmp_path / f"{number}.csv").write_text(text, "utf-8")
        return read_files([tmp_path / f"{number}.csv" for number in range(len(texts))], flags)

    return run


def assert_is_the_run(log, tank=0):
    assert log.time == pytest.approx(list(SECONDS), abs=1e-3)
    assert log.ph == pytest.approx([ph(s, tank) for s in SECONDS])
    pumped = [sum(on(second, tank) for second in range(s)) * 100 / 60 for s in SECONDS]
    assert log.given["base"] / ML == pytest.approx(pumped, abs=0.01)
    assert not log.in_doubt


PLAIN, PH_ONLY = HEAD + rows("{s},{ph:.3f},{q}"), "time (s),pH\n" + rows("{s},{ph}")
DOSES = "time (s),base (mL/min)\n" + rows("{s},{q}", CHANGES)
HOME = (
    "entity_id,state,last_changed\n"
    + rows("switch.tank_base_pump,{state},{at:%Y-%m-%dT%H:%M:%S}.000Z", CHANGES)
    + rows("sensor.tank_temperature,21.{sec},{at:%Y-%m-%dT%H:%M:%S}.500Z")
    + rows("sensor.tank_ph,{ph},{at:%Y-%m-%dT%H:%M:%S}.000Z")
)
ONE_MEANING = {
    "three decimals": (PLAIN, ""),
    "three decimals and commas": (PLAIN.replace(",", ";").replace(".", ","), ""),
    "a single id": ("tank," + HEAD + rows("A,{s},{ph},{q}"), ""),
    "a single id, named": ("tank," + HEAD + rows("A,{s},{ph},{q}"), "--series A"),
    "a state that comes and goes": ("mode,run," + HEAD + rows("m{on},{on},{s},{ph},{q}"), ""),
    "a header on each page": (PLAIN.replace("\n300,", f"\n\n{HEAD}300,"), ""),
    "under a long preamble": ("[key] text\n" * 1300 + PLAIN.replace(",", ";"), ""),
    "off among the flows": (PLAIN.replace(",0\n", ",Off\n"), ""),
    "own times": (side_by_side(PH_ONLY, DOSES), ""),
    "own times, one named": (side_by_side(PH_ONLY, DOSES), "--time 1"),
    "own times to the right": (
        side_by_side("pH,t (s)\n" + rows("{ph},{s}"), "base (mL/min),t (s)\n" + rows("{q},{s}", CHANGES)),
        "",
    ),
    "own times with names": (side_by_side(PH_ONLY.replace("time", "pH time"), DOSES.replace("time", "dose time")), ""),
    "own times in other units, past another variable": (
        side_by_side(
            "t (min),pH,t (s),T\n" + "".join(f"{s / 60},{ph(s)},{3 * s},21\n" for s in SECONDS),
            DOSES,
        ),
        "",
    ),
    "own clock times": (
        side_by_side(
            "Time,pH\n" + rows("{at:%H:%M:%S},{ph}"), "Time,base (mL/min)\n" + rows("{at:%H:%M:%S},{q}", CHANGES)
        ),
        "",
    ),
    "a clock and a count": ("t (s),pH,clock,base (mL/min)\n" + rows("{s},{ph},{at:%H:%M:%S},{q}"), ""),
    "a pump's running time": ("t (s),pH,run time (s),base (mL/min)\n" + rows("{s},{ph},{min},{q}"), "--time 1"),
    "two files": ([PH_ONLY, DOSES], ""),
    "two files, the doses first": ([DOSES, PH_ONLY], ""),
    "dates and Unix time": (
        [
            "Time,pH\n" + rows("{at:%Y-%m-%d %H:%M:%S}Z,{ph}"),
            "unix,base (mL/min)\n" + "".join(f"{1740873300 + s},{100 * on(s)}\n" for s in CHANGES),
        ],
        "",
    ),
    "a list of equal doses": ([PH_ONLY, "t (min),base (mL)\n0,50\n2,50\n4,50\n6,50\n8,50\n"], ""),
    "long": (
        "time (s),variable,value,unit\n" + rows("{s},pH,{ph},pH\n{s},T,21.{sec},C\n{s},base,{q},mL/min"),
        "",
    ),
    "Home Assistant": (HOME, "--ph sensor.tank_ph --base switch.tank_base_pump:100mL/min"),
    "millivolts": ("t (s),E (mV),base (mL/min)\n" + rows("{s},{mv:.4f},{q}"), "--slope -58 --offset 5"),
    "minutes and seconds": (HEAD.replace("(s)", "(min:sec)") + rows("{min}:{sec:02},{ph},{q}"), ""),
    "minutes and seconds in words": (HEAD.replace(" (s)", "") + rows("{min}m {sec}s,{ph},{q}"), ""),
    "a column for each field": ("Hour,Minute,Second,pH,base (mL/min)\n" + rows("{at:%H,%M,%S},{ph},{q}"), ""),
    "sideways": ("\n".join(map(",".join, zip(*(row.split(",") for row in PLAIN.splitlines()), strict=True))), ""),
}


@pytest.mark.parametrize("form", ONE_MEANING)
def test_a_layout_with_one_meaning_is_read(read, form):
    assert_is_the_run(read(*ONE_MEANING[form]))


@pytest.mark.parametrize("words", ["OFF ON", "False true", "no YES", "closed Open", "0 1"])
def test_a_switch_is_offered_at_the_rigs_flow(read, words):
    text = "t (s),pH,pump\n" + "".join(f"{s},{ph(s)},{words.split()[on(s)]}\n" for s in SECONDS)
    with pytest.raises(NeedsFlags, match="if on is the pump's max_flow: --base 3:100mL/min"):
        read(text)
    assert_is_the_run(read(text, "--base 3:100mL/min"))


def test_home_assistants_entities_are_listed_and_its_lost_states_are_missed(read):
    with pytest.raises(NeedsFlags, match=r"pump', 'sensor.tank_temperature', 'sensor.tank_ph'") as refusal:
        read(HOME)
    assert_is_the_run(read(HOME, shlex.join(refusal.value.flags)))
    lost = HOME.replace(f"ph,{ph(20)},", "ph,unavailable,", 1).replace(f"ph,{ph(30)},", "ph,unknown,", 1)
    log = read(lost, shlex.join(refusal.value.flags))
    assert (np.flatnonzero(np.isnan(log.ph)).tolist(), log.notes) == ([2, 3], [])


OTHER = rows("{s},{ph},{q}", tank=1)
TWO = {  # each with the words that name the cause, and the flags that pick the second
    "in turn": ("tank," + HEAD + rows("A,{s},{ph},{q}\nB,{s},{ph2},{q2}"), "column 1 'tank'", "--series B"),
    "in turn, by any name": ("x," + HEAD + rows("0,{s},{ph},{q}\n1,{s},{ph2},{q2}"), "column 1 'x'", "--series 1"),
    "in turn, with no id": (HEAD + rows("{s},{ph},{q}\n{s},{ph2},{q2}"), "each time has 2 rows", "--series 2"),
    "one after the other": (
        "Reactor," + HEAD + rows("1,{s},{ph},{q}") + rows("2,1{s:03},{ph2},{q2}"),
        "column 1 'Reactor'",
        "--series 2",
    ),
    "stacked": (f"One\n{PLAIN}\nTwo\n{HEAD}{OTHER}", "header repeated at line 65", "--series 2"),
    "stacked, each with its own names and a setpoint": (
        "".join(
            f"[vessel {n + 1}]\ntime (s),Unit {n + 1}.pH,base (mL/min),pH.SP\n" + rows("{s},{ph},{q},7", tank=n)
            for n in (0, 1)
        ),
        r"1 \('\[vessel 1\]', line 1\), 2 \('\[vessel 2",
        "--series 2 --ph 'Unit 2.pH'",
    ),
    "restarted": (PLAIN + OTHER, "time restarts at line 62", "--series 2"),
    "side by side": (side_by_side(PLAIN, HEAD + OTHER), "side by side", "--ph 5"),
    "side by side, by name": (
        "t (s),pH C,pH D,base D (mL/min),base C (mL/min)\n" + rows("{s},{ph},{ph2},{q2},{q}"),
        "side by side",
        "--ph 'pH D'",
    ),
    "long": (
        "t (s),tank,tag,value\n" + rows("{s},A,pH,{ph}\n{s},B,pH,{ph2}\n{s},A,base_ml_min,{q}\n{s},B,base_ml_min,{q2}"),
        "column 2 'tank'",
        "--series B",
    ),
    "in both files": (
        [
            "tank,t (s),pH\n" + rows("A,{s},{ph}\nB,{s},{ph2}"),
            "tank,t (s),base (mL/min)\n" + rows("B,{s},{q2}\nA,{s},{q}"),
        ],
        "column 1 'tank'",
        "--series B",
    ),
}


@pytest.mark.parametrize("form", TWO)
def test_several_series_are_named_and_the_offered_flags_work(read, form):
    text, cause, second = TWO[form]
    with pytest.raises(NeedsFlags, match=f"several series.*{cause}") as refusal:
        read(text)
    assert_is_the_run(read(text, shlex.join(refusal.value.flags)))
    assert_is_the_run(read(text, second), tank=1)


def test_a_second_tank_or_a_first_dose_far_down_a_long_file(read):
    seconds = range(0, 15000, 10)
    with pytest.raises(NeedsFlags, match="column 1 'tank'"):
        read("tank," + HEAD + rows("A,{s},{ph},{q}", seconds) + rows("B,1{s:05},{ph},{q}"))
    late = read(HEAD + rows("{s},{ph},", seconds) + "15000,7,60\n15010,7,60\n")
    assert late.given["base"][-1] / ML == pytest.approx(10.0)


@pytest.mark.parametrize("name", ["time (h:min)", "Time [hr:min]", "time hh:mm", "time (hours:minutes)", "t_h_min"])
def test_hours_and_minutes(read, name):
    assert read(f"{name},pH,base (mL/min)\n" + rows("{min}:{sec:02},{ph},{q}")).time[-1] == 9 * 3600 + 50 * 60


@pytest.mark.parametrize("time", ["1.080", "1,080"])
def test_thousands_are_told_by_the_numbers_before_them(read, time):
    log = read(["t (s),pH\n" + rows("{s}0,{ph}"), f"t (s);base (mL/s)\n0;0\n960;1\n{time};0\n"])
    assert log.given["base"][-1] / ML == pytest.approx(120)


def test_a_constant_flow(read):
    assert read(PH_ONLY, "--base 30mL/min").given["base"] / ML == pytest.approx([s / 2 for s in SECONDS])


def test_single_doses_start_at_their_times_and_run_at_the_pumps_flow(read):
    log = read([PH_ONLY, "t (s),base (mL)\n100,50\n200,45\n300,50\n400,40\n"])
    assert np.interp([100, 130, 200, 290, 590], log.time, log.given["base"]) / ML == pytest.approx([0, 50, 50, 95, 185])
    rising = [PH_ONLY, "t (s),base (mL)\n100,10\n200,20\n300,30\n"]
    assert "--increments" in read(rising).notes[0]
    assert read(rising, "--increments").given["base"][-1] / ML == pytest.approx(60)


def test_doses_on_another_sheet(tmp_path):
    book = openpyxl.Workbook()
    for title, text in (("pump", DOSES), ("probe", PH_ONLY)):
        sheet = book.create_sheet(title)
        for row in text.splitlines():
            sheet.append(row.split(","))
    book.save(tmp_path / "log.xlsx")
    assert_is_the_run(read_files([tmp_path / "log.xlsx"], "--sheet probe --sheet pump"))


@pytest.mark.parametrize(("unit", "words"), [("mL/s", "60 times"), ("uL/min", "no more than 0.001 of")])
def test_doses_that_the_pump_cannot_give_are_doubted(read, unit, words):
    log = read(PLAIN.replace("mL/min", unit))
    assert log.in_doubt
    assert f"{words} the pump's max_flow of 100 mL/min. Is the unit right" in log.notes[0]


def test_a_coarse_total_is_not_taken_for_a_fast_pump(read):
    assert not read("t (s),pH,base (L)\n" + "".join(f"{s},{ph(s)},{s // 60 / 10}\n" for s in SECONDS)).in_doubt


@pytest.mark.parametrize(
    ("texts", "flags", "cause"),
    [
        ("pH,dose\n" + rows("{ph},{q}"), "", "no column of time"),
        ("base (mL),acid (mL)\n" + rows("{q},{q2}"), "", "no column of time"),
        ([PH_ONLY, "base (mL)\n" + rows("{q}")], "", "needs a time"),
        ([PLAIN, PLAIN], "", "both hold pH"),
        ([PLAIN, "t (s),T (C)\n0,20\n10,21\n"], "", "1.csv: no column of base flow"),
        ([PH_ONLY, "Time,base (mL/min)\n" + rows("{at:%Y-%m-%d %H:%M:%S},{q}")], "", "holds dates and the pH has a co"),
        ([PH_ONLY, "t (s),base (mL/min)\n" + rows("9{s:03},{q}")], "", "outside the time of the pH"),
        ("t (s),pH,base (mL)\n" + "".join(f"{s},{ph(s)},{900 - s}\n" for s in SECONDS), "", "keeps falling"),
        ("t (s),pH,pump\n" + rows("{s},{ph},{state}"), "--base 3:mL/min", "if on is the pump's max_flow"),
    ],
)
def test_what_has_no_one_meaning_is_refused(read, texts, flags, cause):
    with pytest.raises(InputError, match=cause):
        read(texts, flags)


def test_exactly_0_or_14_is_missed_unless_the_ph_came_near(read):
    readings = [0, 0, 7.1, 7.2, 14, 7.3, 11, 13.6, 14, 14, 13.8]
    log = read(HEAD + "".join(f"{s},{each},50\n" for s, each in enumerate(readings)))
    assert np.flatnonzero(np.isnan(log.ph)).tolist() == [0, 1, 4]
    assert "exactly 0 or 14" in log.notes[0]


def test_a_setpoint_names_no_series(read):
    cells = ((s, 3.0 if s % 100 == 0 else ph(s), 3 if s % 100 == 0 else 7) for s in SECONDS)
    assert len(read("t (s),pH,pH SP,base (mL/min)\n" + "".join(f"{s},{p},{sp},50\n" for s, p, sp in cells)).ph) == 60


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("minutes", [1, 10, 30])
@pytest.mark.parametrize(
    ("zone", "start"),
    [("Europe/Berlin", "2025-10-25 22:00"), ("Europe/London", "2025-03-29 22:00"), ("EST5EDT", "2025-11-02 03:00")],
)
def test_a_log_across_a_change_of_summer_time_keeps_its_true_times(read, zone, start, minutes, way):
    def local(s):
        moment = datetime.fromisoformat(start).replace(tzinfo=UTC) + timedelta(seconds=s)
        return f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}"

    seconds = range(0, 6 * 3600, 60 * minutes)
    readings = "time,pH\n" + "".join(f"{local(s)},{ph(s)}\n" for s in seconds[::way])
    log = read([readings, f"time,base (mL/min)\n{local(0)},0\n{local(18000)},60\n{local(19800)},0\n"])
    assert log.time == pytest.approx(list(seconds))
    assert log.ph == pytest.approx([ph(s) for s in seconds])
    assert np.interp([18000, 19800], log.time, log.given["base"]) / ML == pytest.approx([0, 1800])


def test_a_clock_that_is_set_back_adds_no_time(read):
    log = read(HEAD + "".join(f"{s + 9000 - 1000 * (s >= 300)},{ph(s)},50\n" for s in SECONDS).replace("9000,", "0,"))
    assert log.time[-1] - log.padding == pytest.approx(9590)
