"""Titrations in each layout. The pH is made up: a reader must give back just what was written."""

import math
import shlex
import struct

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phloop.cli.main import _parse
from phloop.cli.tables import electrode_of
from phloop.inputs.errors import InputError, NeedsFlags
from phloop.inputs.tables.table import DataTable
from phloop.inputs.units import ML
from phloop.sim.fit.titration import Reading, read_titration

HEAD = "Volume (mL),pH\n"


def curve(end, volumes=range(16)):
    return [(ml, round(7.4 + 0.11 * (ml - end) + 2.5 * math.tanh(ml - end), 3)) for ml in volumes]


ONE, OTHER = curve(8.3), curve(10.4)


def rows(template, *curves):
    """A line for each point. With several curves, `template` has all their fields."""
    points = zip(*curves, strict=True)
    return "".join(template.format(*(x for point in row for x in point), n=n) + "\n" for n, row in enumerate(points))


def across(name, values):
    return ",".join([name, *map(str, values)]) + "\n"


VOLUMES, PH, OTHER_PH = [ml for ml, _ in ONE], [ph for _, ph in ONE], [ph for _, ph in OTHER]
FIRST, SECOND = rows("{},{}", ONE), rows("{},{}", OTHER)


def read_file(path, flags=""):
    args = _parse(["fit", str(path), "--sample=25mL", "--titrant=NaOH=0.1M", *shlex.split(flags)])
    how = Reading(args.volume, args.ph, electrode_of(args), args.series, args.increments)
    points = read_titration(DataTable(path, *args.sheet, series=args.series), args.sample, args.titrant, how)[0]
    return [(round(v / ML, 6), round(ph, 3)) for v, ph in zip(points.volume, points.ph, strict=True)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def run(text, flags=""):
        path = tmp_path_factory.getbasetemp() / "shape.csv"
        path.write_text(text, "utf-8")
        return read_file(path, flags)

    return run


ONE_MEANING = {
    "three decimals": HEAD + rows("{},{:.3f}", ONE),
    "three decimals and commas": "V (mL);pH\n" + rows("{};{:.3f}", ONE).replace(".", ","),
    "three decimals in both": "V (mL)\tpH\n" + rows("{:.3f}\t{:.3f}", ONE).replace(".", ","),
    "thousands beside three decimals": "V (uL);pH\n"
    + "".join(f"{1000 * ml:,};{ph:.3f}\n" for ml, ph in ONE).translate(str.maketrans(",.", ".,")),
    "notes past the data": "V,pH,0.1 M NaOH,sample of 25 mL\n" + FIRST,
    "a note with its number": "V,pH,,Aliquot (mL),pH of buffer\n" + FIRST.replace("\n", ",,25,\n", 1),
    "notes in the names": "NaOH for 25 mL (mL),pH (25 mL sample at 20 °C)\n" + FIRST,
    "sideways": across("Volume (mL)", VOLUMES) + across("pH", PH),
    "sideways, pH first, under a title": "Lab 3,Monday,me\n\n" + across("pH", PH) + across("NaOH", VOLUMES),
    "sideways with units": across(",Titrant,mL", VOLUMES) + across(",T,°C", [21] * 16) + across(",pH,", PH),
    "sideways between spaces": (across("Volume,mL", VOLUMES) + across("pH", PH)).replace(",", " "),
    "a single id": "Well," + HEAD + rows("A1,{},{}", ONE),
    "a header on each page": HEAD + rows("{},{}", ONE[:8]) + "\nPage 2\n" + HEAD + rows("{},{}", ONE[8:]),
    "the indicator's colour": "Colour," + HEAD + rows("clear,{},{}", ONE[:9]) + rows("pink,{},{}", ONE[9:]),
    "a coarse pass and a fine one": HEAD + rows("{},{}", ONE[::2] + ONE[1::2]),
    "numbers after its end": HEAD + FIRST + "END\nsettings\n1,10\n2,11\n3,12\n99,12\n",
    "scraps among later text": HEAD + FIRST + "stirrer\n1,12\nburette\n2,13\n3,13\n",
    "remarks between its last rows": HEAD + rows("{},{}", ONE[:12]) + rows("pH slow, waited\n{},{}", ONE[12:]),
    "a remark like a header": HEAD + rows("{},{}", ONE[:8]) + "rinsed,pH meter\n" + rows("{},{}", ONE[8:]),
    "under another table": "t (s),T (C)\n" + rows("{n},21.{n}", ONE) + HEAD + FIRST,
    "over another table": HEAD + FIRST + "t (s),T (C)\n" + rows("{n},21.{n}", ONE),
    "under a long preamble": "[key] text, and more\n" * 2500 + (HEAD + FIRST).replace(",", ";"),
    "a placeholder first": HEAD + "0,0\n" + FIRST,
    "the end first": HEAD + rows("{},{}", ONE[8:] + ONE[:8]),
}


@pytest.mark.parametrize("form", ONE_MEANING)
def test_a_layout_with_one_meaning_is_read(read, form):
    assert read(ONE_MEANING[form]) == ONE


TWO = {  # each with the words that name the cause, and the flags that pick the second
    "ids in turn": ("Well," + HEAD + rows("A1,{},{}\nB 2's,{},{}", ONE, OTHER), "column 1 'Well'", '--series "B 2\'s"'),
    "ids under any name": ("Who," + HEAD + rows("Ann,{},{}\nBo,{},{}", ONE, OTHER), "column 1 'Who'", "--series Bo"),
    "numbers as ids": (
        "V (mL),pH,conc\n" + rows("{},{},0.1", ONE) + rows("{},{},0.2", OTHER),
        "column 3 'conc'",
        "--series 0.2",
    ),
    "ids in merged cells": (
        "Trial," + HEAD + "-a" + rows(",{},{}", ONE) + "b" + rows(",{},{}", OTHER),
        "column 1 'Trial'",
        "--series b",
    ),
    "ids in no order": (
        "Cup,"
        + HEAD
        + "".join(sorted(rows("x,{},{}\ny,{},{}", ONE, OTHER).splitlines(True), key=lambda row: row[-3:])),
        "column 1 'Cup'",
        "--series y",
    ),
    "in turn with no id": (HEAD + rows("{},{}\n{},{}", ONE, OTHER), "each volume has 2 rows", "--series 2"),
    "stacked": (f"One\n{HEAD}{FIRST}\nTwo\n{HEAD}{SECOND}", "header repeated at line 21", "--series 2"),
    "stacked, the columns swapped": (
        HEAD + FIRST + "pH,Volume (mL)\n" + rows("{1},{0}", OTHER),
        "each with its own header",
        "--series 2",
    ),
    "stacked, in other units": (
        "V,pH\nmL,\n" + FIRST + "V,pH\nuL,\n" + rows("{}000,{}", OTHER),
        "each with its own header",
        "--series 2",
    ),
    "named by letters that are units too": ("dose (mL),g,h\n" + rows("{0},{1},{3}", ONE, OTHER), "side by", "--ph h"),
    "restarted": (HEAD + FIRST + SECOND, "volume restarts at line 18", "--series 2"),
    "the burette running on": (
        "Sample," + HEAD + rows("1,{},{}", ONE) + rows("2,{},{}", [(15 + ml, ph) for ml, ph in OTHER]),
        "column 1 'Sample'",
        "--series 2",
    ),
    "side by side": ("V,pH,,V,pH\n" + rows("{},{},,{}.0,{}", ONE, OTHER), "side by side", "--ph 5"),
    "side by side from pandas": ("pH,V,pH.1,V.1\n" + rows("{1},{0},{3},{2}", ONE, OTHER), "side by side", "--ph 3"),
    "sharing the volumes": ("V (mL),Ann,Bo\n" + rows("{0},{1},{3}", ONE, OTHER), "side by side", "--ph Bo"),
    "one to a row": (
        across("Sample", [f"{ml} mL" for ml in VOLUMES]) + across("D1", PH) + across('"Acid, day 2"', OTHER_PH),
        "each row is a sample",
        "--ph 'Acid, day 2'",
    ),
    "one to a numbered row": (
        across("No", [f"pH at {ml} mL" for ml in VOLUMES]) + across("3", PH) + across("1", OTHER_PH),
        "each row is a sample",
        "--ph 1",
    ),
    "one to a row, under bare volumes": (
        across("", VOLUMES) + across("a", PH) + across("b", OTHER_PH),
        "each row is a sample",
        "--ph b",
    ),
}


@pytest.mark.parametrize("form", TWO)
def test_several_series_are_named_and_the_offered_flags_work(read, form):
    text, cause, second = TWO[form]
    with pytest.raises(NeedsFlags, match=f"several series.*{cause}") as refusal:
        read(text)
    assert read(text, shlex.join(refusal.value.flags)) == ONE
    assert read(text, second) == OTHER


def test_a_series_side_by_side_has_its_own_volumes(read):
    halves = curve(5.1, [ml / 2 for ml in range(16)])
    assert read("Volume (mL),pH,NaOH,pH again\n" + rows("{},{},{},{}", ONE, halves), "--ph 4") == halves


def test_series_within_series(read):
    curves = {("a", 1): ONE, ("a", 2): OTHER, ("b", 1): curve(5), ("b", 2): curve(6)}
    text = "Site,Run," + HEAD + "".join(rows(f"{site},{run},{{}},{{}}", each) for (site, run), each in curves.items())
    with pytest.raises(NeedsFlags, match=r"--series=a --series=1$"):
        read(text)
    assert read(text, "--series b --series 2") == curve(6)
    assert len(read(text, "--series all")) == 64


@settings(max_examples=60)
@given(st.permutations(ONE + ONE[3:9]))
def test_one_sample_in_any_order_is_one_series(read, points):
    assert read(HEAD + rows("{},{}", points)) == sorted(points)


def test_millivolts_with_a_calibration(read):
    signal = [(ml, 12.0 - 57.0 * (ph - 7.0)) for ml, ph in ONE]
    for name, cause in (("E (mV)", "is a voltage"), ("Signal", "look like millivolts"), ("pH", "if these are milli")):
        text = f"V (mL),{name}\n" + rows("{},{:.4f}", signal)
        with pytest.raises(InputError, match=f"{cause}.*--slope.*--offset"):
            read(text)
        assert read(text, "--slope -57mV/pH --offset 12") == ONE
    bracketed = "V (mL),mV\n" + "".join(f"{ml},{mv:.4f}\n" if mv > 0 else f"{ml},({-mv:.4f})\n" for ml, mv in signal)
    assert read(bracketed, "--slope -57 --offset 12") == ONE
    volts = "V (mL),U (V)\n" + rows("{},{:.7f}", [(ml, mv / 1e3) for ml, mv in signal])
    assert read(volts, "--slope -0.057V --offset 12mV") == ONE


def test_seconds_are_never_offered_as_the_voltage(read):
    signal = [(ml, -59.0 * (ph - 7.0)) for ml, ph in ONE]
    for name in ("t", "x"):
        run = "".join(f"{ml},{ml * ml + 20 * ml},{mv:.3f},24.{ml % 3}\n" for ml, mv in signal)
        text, flags = f"V (mL),{name},E,T\n{run}" * 2, "--slope -59 --offset 0"
        with pytest.raises(NeedsFlags) as refusal:
            read(text, flags)
        assert read(text, f"{flags} {shlex.join(refusal.value.flags)}") == ONE
        with pytest.raises(InputError, match="is no reading"):
            read(text, f"{flags} --series 1 --ph 2")


def test_a_column_that_only_a_later_table_has(read):
    text = "t,E,T\n" + rows("{n},-7{n},24", ONE[:6]) + "V,t,E,T\n"
    text += "".join(f"{ml},{10 * ml},{-59.0 * (ph - 7.0):.3f},24\n" for ml, ph in ONE)
    assert read(text, "--slope -59 --offset 0 --series 2 --ph E --volume V:mL") == ONE


def test_a_sample_called_g_is_no_mass(read):
    assert read("dose,a,g\n" + rows("{0},{1},{3}", ONE, OTHER), "--ph a") == ONE
    assert read("g,a,b\n" + rows("{0},{1},{3}", ONE, OTHER), "--ph a") == ONE


def test_what_was_added_at_each_row(read):
    for steps in ([1] * 15, [2, 2, 1, 1, 0.5, 0.5, 0.25, 0.25, 0.5, 0.5, 1, 1, 2, 2, 1]):
        points = curve(8.3, [sum(steps[:count]) for count in range(1, 16)])
        text = HEAD + rows("{},{}", [(step, ph) for step, (_, ph) in zip(steps, points, strict=True)])
        with pytest.raises(NeedsFlags, match="added at each row: --increments"):
            read(text)
        assert read(text, "--increments") == points


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (HEAD + rows("{},{}", ONE[:8] + [(ml - 7, ph) for ml, ph in ONE[8:]]), "", "burette is refilled"),
        (HEAD + FIRST + "pH,Volume (mL)\n" + rows("{1},{0}", OTHER[:4]), "--series 2", "line 18 has other columns"),
        (HEAD + FIRST + "pH,Volume (mL)\n" + rows("{1},{0}", OTHER), "--series 3", "'3' is none of them"),
        ("V,x,pH\n" + rows("{0},{n},{1}", ONE), "--ph x", "counts up"),
        ("V,t (s),E\n" + rows("{0},1{n:02}.{n},{1}", ONE), "--ph 2 --slope -59 --offset 0", "is no reading"),
        (HEAD + rows("{},{}", ONE[:4]) + HEAD + SECOND, "", "header repeated at line 6"),
        (TWO["restarted"][0], "--series 3", "none is called '3'"),
        (HEAD + FIRST, "--series 2", "no such series"),
        (HEAD + FIRST, "--slope -59 --offset 0", "may be pH already"),
        (HEAD + FIRST, "--slope -59", "needs both"),
    ],
)
def test_a_flag_never_leads_to_other_points(read, text, flags, cause):
    with pytest.raises(InputError, match=cause):
        read(text, flags)


def test_a_sample_in_each_row_of_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Plate 4"], ["Well", *(f"{ml} mL" for ml in VOLUMES)], ["A1", *PH], ["H12", *OTHER_PH]]:
        book.active.append([None, *row])
    book.save(tmp_path / "plate.xlsx")
    assert read_file(tmp_path / "plate.xlsx", "--ph H12") == OTHER
    book.active["XFD1000000"] = "stray"
    book.save(tmp_path / "plate.xlsx")
    with pytest.raises(InputError, match="reaches to XFD1000000"):
        read_file(tmp_path / "plate.xlsx")


def binary_workbook(table):
    """Excel 97's BIFF8 records in a compound file, after Microsoft's [MS-XLS] and [MS-CFB]."""

    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def cell(row, column, value):
        if isinstance(value, str):
            return record(0x204, struct.pack("<HHHHB", row, column, 0, len(value), 0) + value.encode("latin-1"))
        return record(0x203, struct.pack("<HHHd", row, column, 0, value))

    def entry(name, kind, child, start, size):
        text = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", text, len(text), kind, 1, -1, -1, child, start, size)

    book, sheet = (record(0x809, struct.pack("<HH12x", 0x600, kind)) for kind in (0x5, 0x10))
    book += record(0x85, struct.pack("<IHBB1s", 37, 0, 1, 0, b"A")) + record(0xA)
    cells = b"".join(cell(r, c, value) for r, row in enumerate(table) for c, value in enumerate(row))
    header = struct.pack(
        "<8s16x5H10x9i", bytes.fromhex("d0cf11e0a1b11ae1"), 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    stream = book + sheet + cells + record(0xA)
    return (
        header.ljust(512, b"\xff") + sectors.ljust(512, b"\xff") + folder.ljust(512, b"\0") + stream.ljust(4096, b"\0")
    )


def test_a_binary_workbook(tmp_path):
    (tmp_path / "old.xls").write_bytes(binary_workbook([["Titration"], ["Volume (mL)", "pH"], *ONE]))
    assert read_file(tmp_path / "old.xls") == ONE
