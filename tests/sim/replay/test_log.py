from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from phloop.inputs.errors import InputError
from phloop.inputs.tables.table import DataTable
from phloop.inputs.units import ML
from phloop.sim.replay.log import Reading, read_log
from phloop.sim.replay.log_columns import choose_columns
from support import make_rig

SECONDS = [0, 30, 60, 75, 120, 150, 180, 240]  # uneven, and over midnight
START = datetime(2025, 3, 1, 23, 58)
ACID = {"acid": {"reagent": "HCl", "concentration": "0.1 M", "max_flow": "100 mL/min"}}


@pytest.fixture
def read(tmp_path):
    def run(header, row, rig=None, before=False, seconds=SECONDS, **flags):
        lines = [
            row.format(s=s, at=START + timedelta(seconds=s), ph=7 + n / 10, n=n, day=(86280 + s) % 86400 / 86400)
            for n, s in enumerate(seconds)
        ]
        (tmp_path / "log.csv").write_text("\n".join([header, *lines]), "utf-8")
        table = DataTable(tmp_path / "log.csv")
        rig = rig or make_rig()
        log = read_log(choose_columns([table], rig, flags), rig, Reading(flows_before=before))
        return log, " ".join(log.notes)

    return run


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("time_s", "{s}"),
        ("Seconds", "{s}"),
        ("millis", "{s}000"),
        ("timestamp", "1740000{s:03}"),
        ("Time", "{at:%Y-%m-%dT%H:%M:%S}.000+00:00"),
        ("Time", "{at:%H:%M:%S}"),
        ("Time", "{at:%I:%M:%S %p}"),
        ("When", "{at:%d.%m.%Y %H:%M:%S}"),
        ("Time", "{at:%m/%d/%Y %I:%M:%S %p}"),
        ("Time", "{at:%d/%m/%Y %H:%M:%S}"),
        ("Date,Time", "{at:%d %b %Y},{at:%H:%M:%S}"),
        ("Day fraction since midnight", "{day:.10f}"),
        ("Time,ElapsedTime (s),Dead time (s)", "{at:%Y-%m-%d %H:%M},{s},{n}"),
    ],
)
def test_every_kind_of_time(read, header, cell):
    log, _ = read(f"{header},pH,base_ml_min", cell + ",{ph},6")
    assert log.time == pytest.approx(SECONDS, abs=1e-3)
    assert log.given["base"] / ML == pytest.approx(np.array(SECONDS) / 10, abs=1e-3)


@pytest.mark.parametrize("header", ["Date Time pH Base(mL/min)", "Timestamp pH Base (mL/min)"])
def test_dates_between_spaces(read, header):
    assert read(header, "{at:%Y-%m-%d %H:%M:%S} {ph} 6")[0].time == pytest.approx(SECONDS)


def test_times_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Clock", "Span", "pH", "Base (mL)"])
    for n, s in enumerate(SECONDS):
        at = START + timedelta(seconds=s)
        book.active.append([at, at.time(), timedelta(hours=30, seconds=s), 7 + n / 10, n])
    book.save(tmp_path / "log.xlsx")
    table = DataTable(tmp_path / "log.xlsx")
    for name in ("Time", "Clock", "Span"):
        columns = choose_columns([table], make_rig(), {"time": name})
        assert read_log(columns, make_rig(), Reading()).time == pytest.approx(SECONDS)


def test_flows_are_preferred_to_percentages_and_found_by_reagent(read):
    header = 't (s),"%, Acid","%, Base","HCl flow, mL/s","NaOH (L/h)",Feed flow (L/min),pH,pH setpoint,ph_min'
    log, _ = read(header, "{s},30,10,2,3.6,0.5,{ph},7,1", make_rig(pumps=ACID))
    assert {name: total[-1] for name, total in log.given.items()} == pytest.approx(
        {"acid": 0.48, "base": 0.24, "feed": 2.0}
    )
    assert log.ph[1] == 7.1


def test_a_second_stream_can_be_the_feed(read):
    header, row = "t (s),pH,Base (mL/s),Acid (mL/s)", "{s},{ph},1,2"
    assert "--feed can name it" in read(header, row)[1]
    assert read(header, row, feed="Acid")[0].given["feed"][-1] == pytest.approx(0.48)


def test_flags_give_what_a_count_is_worth_and_when_a_flow_ran(read):
    flags = {"time": "1:10s", "base": "2:0.5mL/s", "ph": "3"}
    assert read("", "{n} {n} {ph}", **flags)[0].given["base"][-1] / ML == pytest.approx(5 * sum(range(7)))
    assert read("", "{n} {n} {ph}", before=True, **flags)[0].given["base"][-1] / ML == pytest.approx(5 * sum(range(8)))


@pytest.mark.parametrize(
    ("cells", "total", "note"),
    [
        ([5, 6, "", "", 9, "9,9E37", "NaN", 12], 7, ""),
        ([5, 6, 7, 8, 0, 1, 2, 3], 6, "falls back"),
        ([2, 0, 2, 0, 2, 0, 2, 0], 8, "amount added at each row"),
    ],
)
def test_volumes(read, cells, total, note):
    log, notes = read("Age (s);pH;BASET (ml)\n" + "\n".join(f"{n};7,{n};{c}" for n, c in enumerate(cells)), "")
    assert log.given["base"][-1] / ML == pytest.approx(total)
    assert note in notes


@pytest.mark.parametrize(
    ("seconds", "times", "order"),
    [
        ([50, 40, 30, 20, 10, 0], [0, 10, 20, 30, 40, 50], [5, 4, 3, 2, 1, 0]),
        ([0, 0, 1, 1, 2, 2, 3, 3, 4, 4], np.arange(10) / 2, range(10)),
        ([3600, 3601, 3602, 3603, 4, 5, 6, 7], [0, 1, 2, 3, 203, 204, 205, 206], range(8)),
    ],
)
def test_newest_first_coarse_and_reset_clocks(read, seconds, times, order):
    log, _ = read("t (s),pH,Base (mL/s)", "{s},{ph},1", seconds=seconds)
    assert log.time == pytest.approx(times)
    assert log.ph == pytest.approx([7 + n / 10 for n in order])


@pytest.mark.parametrize(
    ("header", "row", "flags", "message"),
    [
        ("", "{s} {ph} 1", {}, "no header"),
        ("time,pH,base (mL/s)", "{s},{ph},1", {}, "needs a unit of time"),
        ("time,pH,base (mL/s)", "{at:%H:%M},{ph},1", {}, "hours or minutes"),
        ("row,pH,base (mL/s)", "{s},{ph},1", {}, "no column of time"),
        ("t (s),pH,pump (rpm)", "{s},{ph},1", {}, "no column of base flow"),
        ("t (s),pH,base (%)", "{s},{ph},1", {}, "needs a unit of flow or volume"),
        ("t (s),pH,base (mL/s),T", "{s},{ph},,1", {}, "which has no numbers"),
        ("t (s),pH,base (mL/s)", "{s},7,1", {}, "never changes"),
        ("t (s),pH,base (mL/s),x", "{s},{ph},1,1", {"acid": "x:mL/s"}, r"no \[pumps.acid\]"),
    ],
)
def test_a_log_is_told_what_it_lacks(read, header, row, flags, message):
    with pytest.raises(InputError, match=message):
        read(header, row, **flags)
