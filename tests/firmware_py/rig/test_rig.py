import codecs

import pytest

from phloop.firmware_py.rig import load_rig
from support import RIG_TEXT, make_rig


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + RIG_TEXT.encode(),
        RIG_TEXT.replace("\n", "\r\n").encode(),
        RIG_TEXT.replace("\n", "\r").encode(),
        RIG_TEXT.encode("utf-16"),
        RIG_TEXT.encode("utf-16-le"),
        RIG_TEXT.encode("utf-16-be"),
        ("# Becken, 25 °C\n" + RIG_TEXT).encode("cp1252"),
        b"# caf\xe9\n" + RIG_TEXT.replace("2.5 L", "2.5 dm³").encode(),
        RIG_TEXT.replace("2.5 L", "2,5 L").replace("0.1 M", "0.1 M").encode(),
        RIG_TEXT.replace(" ", "\u00a0").encode(),
    ],
    ids=["mark", "crlf", "cr", "utf-16", "le", "be", "code page", "mixed", "decimal comma", "no-break spaces"],
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "rig.toml").write_bytes(data)
    assert load_rig(tmp_path / "rig.toml").model_dump() == make_rig().model_dump()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volume", "volumme", "tank.volumme: unknown key; did you mean volume?"),
        ("[control]", "[controll]", "controll: unknown key; did you mean control?"),
        ("lag =", "lagg =", "did you mean lag?"),
        ('"2.5 L"', "2.5", "tank.volume: 2.5 needs a unit"),
        ('"2.5 L"', '"-2.5 L"', "tank.volume: must be above 0"),
        ('"2.5 L"', '"nan L"', "tank.volume: 'nan L' is not a number"),
        ('"2.5 L"', "2.5 L", "quantities go in quotes"),
        ('"2.5 L"', "\u201c2.5 L\u201d", "use straight quotes"),
        ('volume = "2.5 L"', "", "tank.volume: is missing"),
        ("7.0", "nan", "control.setpoint: must be a finite number"),
        ("7.0", "true", "control.setpoint: must be a number"),
        ("7.0", "15", "control.setpoint: must be at most 14"),
        ("7.0", "7,0", "use a decimal point"),
        ("7.0", '7.0\nlaw = "autto"', "control.law: unknown law 'autto'; did you mean auto?"),
        ('"1 s"', '"0 s"', "control.period: must be at least"),
        ('"6 s"', '"6 h"', "tank.dead_time: is over 1000 times"),
        ("7.0", '"6.8-7.2"\nband = 0.1', "control.band: is already given"),
        ("[tank]", '[tank]\nkind = "pol"', "tank.kind: unknown kind 'pol'; did you mean pool?"),
        ('concentration = "0.1 M"', "", "pumps.base.concentration: is missing"),
        ("NaOH", "NaHO", "pumps.base.reagent: unknown compound"),
        ("NaOH", "HCl", "pumps.base.reagent: 0.1 M HCl cannot raise pH"),
        ('"0.1 M"', "0.1", "pumps.base.concentration: 0.1 needs a unit"),
        ('"0.1 M"', '"0 M"', "pumps.base.concentration: must be above 0"),
        ("[probe]", '[feed]\nHCl = "-4 mM"\n[probe]', "feed.HCl: must be between 0 and"),
        ("[probe]", '[laws.pid]\ngian = "1 mL/min"\n[probe]', "laws.pid.gian: unknown key; did you mean gain?"),
        ("[probe]", "[[plant.events]]\nat = 5\n[probe]", "plant.events.1.at: 5 needs a unit"),
        ("[probe]", "#" * 1_000_000 + "\n[probe]", "larger than the limit of 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gives_one_line_and_status_2(phloop, tmp_path, old, new, message):
    (tmp_path / "rig.toml").write_text(RIG_TEXT.replace(old, new), encoding="utf-8")
    status, out, err = phloop("sim", tmp_path / "rig.toml")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_everyday_spellings():
    pump = {"reagent": "0.2 M lye", "concentration": None, "daily_limit": "100 mL/day", "driver": "Relay", "pin": 17}
    rig = make_rig(control={"setpoint": "5.8-6.2", "law": "PID"}, pumps={"base": pump}, limits={"ph_min": "pH 5"})
    assert (rig.control.setpoint, rig.control.band, rig.control.law, rig.limits.ph_min) == (6.0, 0.2, "pid", 5.0)
    assert (rig.reagent("base").strong, rig.pumps.base.daily_limit, rig.pumps.base.driver) == (0.2, 0.1, "relay")
