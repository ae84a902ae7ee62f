import pytest
from support_guard import HALF, MAX_FLOW, Guarded

from phloop.firmware_py.guard.usage import Lot, Usage
from phloop.inputs.units import DAY, HOUR


def test_the_limit_is_reached_exactly_and_rolls_on():
    rig = Guarded(control={"period": "60 s"}, pumps={"base": {"daily_limit": "1.02 L"}})
    assert rig.run(1440, 7.0)[:22] == pytest.approx([HALF] * 20 + [0.02 / 60, 0.0])
    assert (rig.why, rig.alarms) == (["daily-limit"], ["daily-limit"])
    rig.run(60, 7.0)
    assert rig.pumped["base"] == pytest.approx(2.04)


def counted(limit, *counts):
    """A pump whose own count was so many litres at so many seconds."""
    rig = Guarded(pumps={"base": {"daily_limit": f"{limit} L"}})
    for rig.now, rig.pumped["base"] in counts:
        rig.tick(7.0, 0.0)
    return rig


def test_reagent_is_forgotten_a_day_after_the_end_of_its_quarter_hour():
    rig = counted(10, (100, 1.0), (1000, 3.0), (1001, 7.0), (2000, 6.0))
    pump = rig.guard.pumps["base"]
    for rig.now, used in ((DAY + 999, 7.0), (DAY + 1000, 4.0), (DAY + 1900, 4.0), (DAY + 1901, 0.0)):
        rig.tick(7.0, 0.0)
        assert (pump.used, pump.room, pump.drawn) == (used, 10.0 - used, 7.0)


@pytest.mark.parametrize(("pumped", "is_reached"), [(990.0, False), (999.9, True), (1500.0, True)])
def test_a_crumb_of_the_limit_counts_as_none(pumped, is_reached):
    rig = counted(1000, (0.0, pumped))
    assert (rig.tick(7.0) == 0.0, rig.alarms) == (is_reached, ["daily-limit"] * is_reached)
    assert rig.guard.pumps["base"].room == pytest.approx(max(1000.0 - pumped, 0.0))


def test_a_refusal_says_when_there_will_be_room():
    pump = counted(10, (0, 2.0), (5 * HOUR, 6.0), (8 * HOUR, 11.0)).guard.pumps["base"]
    for litres, hours in ((1.0, 15), (1.5, 20), (5.0, 20), (10.0, 23)):
        assert f" {hours} h" in pump.way_out(10 * HOUR, litres)
    assert " 16 h" in pump.way_out(9 * HOUR + 899, 1.0)
    assert "pumps.base.daily_limit" in pump.way_out(10 * HOUR, 10.5)


@pytest.mark.parametrize(
    ("litres", "lots"), [(0.0, []), (3.0, [3.0]), (5.0, [1.0, 4.0]), (6.0, [2.0, 4.0]), (6.5, [2.0, 4.0, 0.5])]
)
def test_a_correction_keeps_the_newest_reagent(litres, lots):
    rig = counted(10, (0.0, 2.0), (HOUR, 6.0), (2 * HOUR, 6.0))
    rig.recount(litres)
    usage = rig.guard.pumps["base"].usage()
    assert ([lot.litres for lot in usage.lots], usage.used) == (lots, litres)
    assert usage.drawn == 6.0  # the bottle has its own way to be corrected


def test_a_record_with_any_number_of_lots_is_counted_whole_and_none_is_forgotten_early():
    rig = counted(1000)
    rig.guard.set_usage("base", Usage([Lot(100.0 * number, 1.0) for number in range(1, 301)]))
    for rig.now in (0.0, 20_000.0, 25_000.0):
        rig.pumped["base"] += 1.0
        rig.tick(7.0, 0.0)
        assert 300 - rig.now // 100 <= rig.guard.pumps["base"].used - rig.pumped["base"] <= 300


def test_nothing_is_approved_beyond_what_the_disk_covers():
    rig = Guarded(pumps={"base": {"min_flow": "100 mL/min"}})
    rig.guard.cover("base", 1.5 * MAX_FLOW)
    assert rig.run(3, dose=MAX_FLOW) == pytest.approx([MAX_FLOW, HALF, 0.0])
    assert rig.why == ["waiting-for-disk"]


def test_an_order_stays_committed_until_its_lease_is_over():
    rig = Guarded(start=50.0, control={"period": "4 s"})
    rig.tick()
    committed = [rig.guard.pumps["base"].committed]
    for flow in (HALF / 4, 0.0, 0.0):
        rig.tick(dose=flow)
        committed.append(rig.guard.pumps["base"].committed)
    assert committed == pytest.approx([8 * HALF, 8 * HALF, 8 * HALF, 5 * HALF])


def test_small_doses_add_up_unless_dosing_was_stopped_or_reversed():
    relay = {"min_flow": "100 mL/min"}
    for between, given in (({"dose": 0.0}, 0.3), ({"interlocks": ("lid",)}, 0.0), ({"dose": -HALF}, 0.0)):
        rig = Guarded(pumps={"base": relay})
        assert (rig.tick(dose=0.15 * MAX_FLOW), rig.tick(**between)) == (0.0, 0.0)
        assert rig.tick(dose=0.15 * MAX_FLOW) == pytest.approx(given * MAX_FLOW)
        assert rig.guard.flows == pytest.approx((given * MAX_FLOW, 0.0))


def test_a_least_dose_that_the_disk_just_covers_is_not_refused():
    rig = Guarded(pumps={"base": {"min_dose": "1 mL"}})
    rig.guard.cover("base", 0.001)
    assert rig.tick(dose=MAX_FLOW) == pytest.approx(0.001)
