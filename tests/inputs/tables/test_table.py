import datetime
import math
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phloop.inputs.errors import InputError
from phloop.inputs.tables import rows
from phloop.inputs.tables.cells import decimal_mark, to_number, to_stamp
from phloop.inputs.tables.table import DataTable
from phloop.inputs.units import ML
from phloop.sim.fit.titration import Reading, read_titration

POINTS = [(0.0, 2.875), (1.25, 3.5), (2.5, 4.125), (5.0, 4.75), (7.5, 5.25), (10.0, 8.5), (12.5, 11.75)]


def body(template, comma=False):
    def number(value):
        return f"{value:.3f}".replace(".", "," if comma else ".")

    return "".join(template.format(v=number(v), p=number(p), n=n) + "\n" for n, (v, p) in enumerate(POINTS))


PLAIN = "Volume (mL),pH\n" + body("{v},{p}")
FORMS = {
    "plain": PLAIN,
    "windows line ends": PLAIN.replace("\n", "\r\n"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "space after commas": PLAIN.replace(",", ", "),
    "semicolons and decimal commas": "Volumen [ml];pH-Wert\n" + body("{v};{p}", comma=True),
    "quoted decimal commas": "V/mL,pH\n" + body('"{v}","{p}"', comma=True),
    "spaces": "# Volume (mL)   pH\n" + body("   {v}    {p}"),
    "spaces and a bare unit": "Volume mL pH\n" + body("{v} {p}", comma=True),
    "text above": "Titrator 9\nSample,Tap water\nSize,25,mL\nBuffers,4.01,7.00\n\n" + PLAIN,
    "separator hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "unit row": "Titrant,pH,T\n(mL),(pH),(°C)\n" + body("{v},{p},21.5"),
    "three header rows": "Titrant;pH\nValue;Value\nmL;pH\n" + body("{v};{p}"),
    "group row": "Added,Measured\n" + PLAIN,
    "units as names": "mL,pH\n" + body("{v},{p}"),
    "units as names, below text": "Sample,Tap water\nBy,me\n\n\nmL,pH\n" + body("{v},{p}"),
    "shortest names": "Sample,Tap water\nV,pH\n" + body("{v},{p}"),
    "units in cells": "Volume,pH\n" + body("{v} mL,{p}"),
    "quoted header with commas": '"NaOH, 0.1 M, mL","pH, measured"\n' + body("{v},{p}"),
    "header on two lines": '"Volume\n(mL)",pH\n' + body("{v},{p}"),
    "camel case": "volumeMl,pHValue\n" + body("{v},{p}"),
    "empty and extra columns": ",pH,,Volume.mL,who\n" + body(",{p},,{v},me,,") + ",,,,\n",
    "notes": PLAIN.replace("\n2.500,", '\nrinsed the pH probe, refilled\n"stray quote\n\n2.500,') + "end\n",
    "repeated header": PLAIN.replace("7.500,", "Volume (mL),pH\n7.500,"),
    "millivolts beside pH": "No.,V (mL),pH (mV),pH,dpH/dV,ΔV (mL)\n" + body("{n},{v},-12{n}.5,{p},0.{n},0.{n}"),
    "constant sample column": "Sample volume (mL),Titrant (mL),pH\n" + body("25,{v},{p}"),
    "a column named t": "t,V (mL),pH\n" + body("{n},{v},{p}"),
    "unsorted": "Volume (mL),pH\n" + "".join(reversed(body("{v},{p}").splitlines(keepends=True))),
}


def read(path, sheet=None, **flags):
    points, _, notes = read_titration(DataTable(path, sheet), 25 * ML, None, Reading(**flags))
    return [(pytest.approx(v / ML), pytest.approx(p)) for v, p in zip(points.volume, points.ph, strict=True)], notes


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="data.csv"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_points(saved, form):
    assert read(saved(FORMS[form]))[0] == POINTS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp1251"])
def test_encodings_and_text_named_xls(saved, encoding):
    text = "Volume (µL)\tpH\tT (°C)\n" + "".join(f"{v * 1000:g}\t{p}\t20\n" for v, p in POINTS)
    assert read(saved(text, encoding, "data.xls"))[0] == POINTS


def workbook(path, *titles):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title in titles:
        sheet = book.create_sheet(title)
        for row in [["Run of", datetime.date(2025, 3, 1)], [], [None, "Volume (mL)", "pH"]]:
            sheet.append(row)
        for volume, ph in POINTS:
            sheet.append([None, volume, ph])
    book.save(path)
    return path


def test_workbooks(tmp_path):
    assert read(workbook(tmp_path / "one.xlsx", "A"))[0] == POINTS
    two = workbook(tmp_path / "two.xlsx", "A", "B")
    assert read(two, sheet="B")[0] == POINTS
    with pytest.raises(InputError, match=r"\(A, B\): name one with --sheet"):
        read(two)


def test_flags_name_columns_and_units(saved):
    assert read(saved("\n" + body("{n} {p} {v}")), volume="3:mL", ph="2")[0] == POINTS
    assert read(saved("Burette,pH A,pH B\n" + body("{v},1,{p}")), volume="burette:mL", ph="pH B")[0] == POINTS
    in_drops = "Drops,pH\n" + "".join(f"{v * 20:g},{p}\n" for v, p in POINTS)
    assert read(saved(in_drops), volume="Drops:0.05mL")[0] == POINTS


def test_what_is_left_out_or_assumed_is_told(saved):
    points, notes = read(saved("Volume,pH\n" + body("{v},{p}") + "13,ca. 12\n"))
    assert points == POINTS
    assert all(part in " ".join(notes) for part in ("line 9 'ca. 12'", "left out: line 9", "taken as mL"))


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (body("{v},{p}"), {}, "no header.*column 2 from 2.875 to 11.75.*--ph COLUMN"),
        (body("{v},{p}"), {"volume": "1", "ph": "2"}, "needs a unit"),
        ("V (mL),pH 1,pH 2\n" + body("{v},{p},{p}"), {}, "side by side: column 2 'pH 1', column 3 'pH 2'.*--ph 2"),
        ("A (mL),B (mL),pH\n" + body("{v},{v},{p}"), {}, "name one with --volume"),
        ("NaOH (mL),Total volume (mL),pH\n" + body("{v},2{v},{p}"), {}, "name one with --volume"),
        ("V (mL),E (mV)\n" + body("{v},{p}"), {}, "is a voltage"),
        ("V (mL),pH (mV)\n" + body("{v},{p}"), {"ph": "2"}, "millivolts"),
        ("V (mL),pH\n" + body("{v},17{n}"), {}, "millivolts"),
        ("V (mL),pH\n" + body("{v},{p}", comma=True), {}, "both separators and decimal marks"),
        ("V (mL);pH\n" + body("1,25{n};7"), {}, "line 2: '1,250' is ambiguous"),
        ("V (mL),pH,T (C)\n" + body("{v},,2{n}"), {}, r"'pH' \(which has no numbers\)"),
        ("<html><table><tr><td>1,2", {}, "holds HTML"),
        (PLAIN, {"ph": "Volum"}, "did you mean"),
        (PLAIN, {"volume": "2:mL"}, "named for two things"),
        ("V (mL),pH\n1,2\n2,3\n", {}, "4 or more"),
        ("", {}, "no table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "damaged workbook"),
        (b"PK\x03\x04 cut short", {}, "damaged workbook"),
    ],
)
def test_doubt_is_a_question_not_a_guess(saved, text, flags, message):
    with pytest.raises(InputError, match=message):
        read(saved(text), **flags)


def test_size_limits(saved, monkeypatch):
    path = saved("")
    with path.open("wb") as file:
        file.truncate(rows.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 300 MB"):
        read(path)
    monkeypatch.setattr(rows, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 20_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(path)


@given(st.floats(-1e8, 1e8), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_in_any_style(value, marks):
    text = f"{value:,.2f}".translate(str.maketrans(",.", marks))
    assert to_number(text, decimal_mark([text])) == round(value, 2)


@given(
    st.datetimes(datetime.datetime(2001, 1, 1), datetime.datetime(2060, 1, 1)),
    st.sampled_from(["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%y %H:%M:%S", "%d/%m/%Y %I:%M:%S %p", "%b %d, %Y %H:%M:%S"]),
)
def test_dates_agree_with_the_standard_library(moment, form):
    expected = math.floor(moment.replace(tzinfo=datetime.UTC, microsecond=0).timestamp())
    assert to_stamp(moment.strftime(form), None).day_first == expected


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*',;\t "\n\n\n.:-/()', "1", "25", "7.5", "pH", "mL", "1,250", "1e999"]), max_size=60))
def test_no_text_gives_a_traceback(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "junk.csv"
    path.write_text(PLAIN[: len(pieces) * 2] + "".join(pieces))
    try:
        points = read(path)[0]
    except InputError as error:
        points, message = None, str(error)
    assert len(points) >= 4 if points else message.startswith(str(path))
