import csv
import io
import json

import pytest
from support_guard import Guarded
from support_operator import operate

from phloop.firmware_py.guard.usage import Lot, Usage
from phloop.firmware_py.operator.bottles import BottleWatch
from phloop.inputs.errors import InputError
from support import RIG_TEXT

BOTTLE = {"base": {"bottle": "100 mL"}}


def test_what_is_left_follows_the_pump_across_restarts_and_corrections_until_a_refill(tmp_path):
    def dose(rig):
        rig.ask("manual", pump="base", seconds=12)
        yield 15.0
        rig.ask("recount", pump="base", ml=10)
        seen.append(rig.ask()["pumps"]["base"])
        if len(seen) == 2:
            for bad in ({"pump": "acid"}, {"pump": "base", "left_ml": 101}):
                with pytest.raises(InputError):
                    rig.ask("refill", **bad)
            rig.ask("refill", pump="base")

    seen = []
    for _ in range(3):
        assert operate(tmp_path, dose, pumps=BOTTLE).total_ml["base"] == pytest.approx(20.0)
    assert [(pump["bottle_left_ml"], pump["bottle_days_left"]) for pump in seen] == [
        pytest.approx(pair) for pair in ((80, 8), (60, 6), (80, 8))
    ]


def test_refill_and_the_daily_totals_with_no_controller_running(phloop, tmp_path):
    def left():
        return json.loads(phloop("status", *state, "--json")[1])["pumps"]["base"]["bottle_left_ml"]

    rig, state = tmp_path / "rig.toml", ("--state", tmp_path / "state")
    text = RIG_TEXT.replace('"1 s"', '"60 s"\nlaw = "sae"').replace("2.5 L", "250 L") + '{}\n[feed]\nCH3COOH = "4 mM"\n'
    run = ("run", rig, *state, "--emulate", "--fast", "--json", "--duration")
    rig.write_text(text.format(""))
    first = json.loads(phloop(*run, "1h")[1])["base_ml"]
    assert (left(), 'bottle = "1 L"' in phloop("refill", "base", *state)[2]) == (None, True)
    rig.write_text(text.format('bottle = "200 L"'))
    given = json.loads(phloop(*run, "2d")[1])["base_ml"]
    assert left() == pytest.approx(200e3 - given)
    assert (phloop("refill", "base", *state, "--left", "5 L")[0], left()) == (0, pytest.approx(5e3))
    assert (phloop("refill", "base", rig, *state)[0], left()) == (0, 200e3)
    days = list(csv.DictReader(io.StringIO(phloop("export", *state, "--daily")[1])))
    assert len(days) in (3, 4)  # 49 hours touch a fourth date if they begin after 23:00
    assert sum(float(day["base_ml"]) for day in days) == pytest.approx(first + given, rel=1e-5)


@pytest.mark.parametrize(("ml_a_day", "warned_at_ml"), [(2, 100), (100, 300), (400, 500)])
def test_the_warning_comes_three_days_or_a_tenth_before_the_end_and_stays_until_a_refill(ml_a_day, warned_at_ml):
    guard = Guarded(pumps={"base": {"bottle": "1 L"}}).guard
    watch, low, empty = BottleWatch(guard), ["bottle-low"], ["bottle-empty"]
    steps = [(warned_at_ml + 1, ml_a_day, []), (warned_at_ml - 1, ml_a_day, low), (warned_at_ml - 2, 0, low)]
    for left_ml, used_ml, alarms in [*steps, (0, 0, empty), (1000, ml_a_day, [])]:
        guard.set_usage("base", Usage([Lot(1e9, used_ml / 1e3)], drawn=1.0 - left_ml / 1e3))
        assert [alarm.code for alarm in watch.alarms()] == alarms
