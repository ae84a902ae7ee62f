import pytest
from support_guard import HALF, MAX_FLOW, Guarded

from phloop.firmware_py.guard.daily_limit import DailyLimit, Lot

DAY, HOUR = 86400.0, 3600.0


def test_the_limit_is_reached_exactly_and_rolls_on():
    rig = Guarded(control={"period": "60 s"}, pumps={"base": {"daily_limit": "1.02 L"}})
    assert rig.run(1440, 7.0)[:22] == pytest.approx([HALF] * 20 + [0.02 / 60, 0.0])
    assert rig.why.startswith("the base pump has reached its daily limit: it frees within 1 h;")
    assert rig.guard.alarms == ("the base pump has reached its daily limit",)
    rig.run(60, 7.0)
    assert rig.pumped["base"] == pytest.approx(2.04)


def test_reagent_is_forgotten_a_day_after_the_end_of_its_quarter_hour():
    daily = DailyLimit("base", 10.0)
    assert [daily.count(now, pumped) for now, pumped in ((100, 1.0), (1000, 3.0), (1001, 7.0), (2000, 6.0))] == [
        1,
        2,
        4,
        0,
    ]
    for now, used in ((DAY + 999, 7.0), (DAY + 1000, 4.0), (DAY + 1900, 4.0), (DAY + 1901, 0.0)):
        assert (daily.count(now, 7.0), daily.usage.litres, daily.room) == (0.0, used, 10.0 - used)


def test_a_rest_too_small_to_give_counts_as_reached():
    daily = DailyLimit("base", 1000.0)
    for pumped, least, reached in ((997.9, 0.0, False), (997.9, 2.2, True), (998.0, 0.0, False), (998.1, 0.0, True)):
        daily.count(0.0, pumped)
        assert daily.is_reached(least) == reached
    daily.count(0.0, 1500.0)
    assert (daily.room, DailyLimit("base", None).is_reached(1.0)) == (0.0, False)


def test_a_refusal_says_when_there_will_be_room():
    daily = DailyLimit("acid", 10.0)
    for hours, pumped in ((0, 2.0), (5, 6.0), (8, 11.0)):
        daily.count(hours * HOUR, pumped)
    for litres, hours in ((1.0, 15), (1.5, 20), (5.0, 20), (10.0, 23)):
        assert daily.way_out(10 * HOUR, litres).startswith(f"it frees within {hours} h; ")
    assert daily.way_out(9 * HOUR + 899, 1.0).startswith("it frees within 16 h; ")
    assert "raise pumps.acid.daily_limit" in daily.way_out(10 * HOUR, 10.5)


@pytest.mark.parametrize(
    ("litres", "lots"), [(0.0, []), (3.0, [3.0]), (5.0, [1.0, 4.0]), (6.0, [2.0, 4.0]), (6.5, [2.0, 4.0, 0.5])]
)
def test_a_correction_keeps_the_newest_reagent(litres, lots):
    daily = DailyLimit("base", 10.0)
    daily.count(0.0, 2.0)
    daily.count(HOUR, 6.0)
    daily.usage.correct(2 * HOUR, litres)
    assert ([lot.litres for lot in daily.usage.lots], daily.usage.litres) == (lots, litres)
    assert daily.usage.drawn == 6.0  # the bottle has its own way to be corrected


def test_nothing_is_approved_beyond_what_the_disk_covers():
    rig = Guarded(pumps={"base": {"min_flow": "100 mL/min"}})
    pump = rig.guard.pumps["base"]
    pump.covered = 1.5 * MAX_FLOW
    assert rig.run(3, dose=MAX_FLOW) == pytest.approx([MAX_FLOW, HALF, 0.0])
    assert rig.why == "waiting for the disk to record the reagent used"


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
    pump = Guarded(pumps={"base": {"min_dose": "1 mL"}}).guard.pumps["base"]
    pump.covered = 0.001
    assert pump.refusal(0.0) == ""


def test_reagent_from_an_earlier_run_takes_from_the_room():
    daily = DailyLimit("base", 10.0)
    for litres in (2.0, 3.0):
        daily.usage.add(Lot(DAY, litres))
    assert daily.room == 5.0
