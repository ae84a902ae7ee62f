import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support_devices import PUMPS

from phloop.firmware_py.guard.pump import planner_for
from phloop.firmware_py.guard.pump_curve import PumpCurve
from phloop.kernels.guard.dose_plan import at_flow, for_period
from support import make_rig

TOP = 2e-3  # L/s
FOUR_SPEEDS = PUMPS["mcp4725"] | {"full_scale": 4}


class Planned:
    """The orders for one pump, as its setting, its flow and its litres."""

    def __init__(self, keys, period=2.0, curve=None):
        pump = make_rig(pumps={"base": keys | {"max_flow": "2 mL/s"}}, control={"period": "60 s"}).pumps.base
        self._planner = planner_for(pump, curve or PumpCurve.nominal(pump), period)
        self.top_flow, self.least_dose = self._planner.top_flow, self._planner.least_dose

    def for_period(self, flow, most):
        return plan if (plan := for_period(self._planner, flow, most)).litres else None

    def by_hand(self, flow, litres):
        return plan if (plan := at_flow(self._planner, flow, litres)).litres else None


@pytest.mark.parametrize(
    ("keys", "flow", "plan"),
    [
        (PUMPS["modbus"], 0.5e-3, (0.25, 0.5e-3, 2e-3)),  # steadily, for two periods
        (PUMPS["modbus"], 9.0, (1.0, TOP, 8e-3)),
        (FOUR_SPEEDS, 1.2e-3, (0.5, 1e-3, 4e-3)),
        (FOUR_SPEEDS, 0.5e-3, (0.25, 0.5e-3, 2e-3)),
        (FOUR_SPEEDS, 0.2e-3, (0.25, 0.5e-3, 0.4e-3)),  # a pulse
        (FOUR_SPEEDS | {"min_flow": "0.6 mL/s"}, 0.7e-3, (0.5, 1e-3, 1.4e-3)),
        (PUMPS["relay"], 0.2e-3, (1.0, TOP, 0.4e-3)),
        (PUMPS["relay"], 0.19e-3, None),  # shorter than 0.2 s
        (PUMPS["relay"], TOP, (1.0, TOP, 8e-3)),
        (PUMPS["modbus"] | {"min_dose": "1 mL"}, 0.49e-3, None),
        (PUMPS["modbus"] | {"min_dose": "1 mL"}, 0.5e-3, (0.25, 0.5e-3, 2e-3)),
        (FOUR_SPEEDS | {"min_dose": "1.2 mL"}, 0.7e-3, (0.5, 1e-3, 1.4e-3)),
        (PUMPS["ezo-pmp"], 0.618e-3, (1.23e-3, TOP, 1.23e-3)),
        (PUMPS["ezo-pmp"], TOP, (4e-3, TOP, 4e-3)),
        (PUMPS["ezo-pmp"], 0.25e-3, (0.5e-3, TOP, 0.5e-3)),
        (PUMPS["ezo-pmp"], 0.249e-3, None),
    ],
)
def test_each_kind_of_pump_gets_what_it_can_do(keys, flow, plan):
    assert Planned(keys).for_period(flow, math.inf) == (plan and pytest.approx(plan))


def test_a_calibration_sets_the_speed_the_volume_and_the_top_flow():
    weak, strong = (PumpCurve(((0.0, 0.0), (1.0, gain * TOP)), 0.0) for gain in (0.8, 1.25))
    assert Planned(PUMPS["modbus"], curve=weak).for_period(0.8e-3, 1.0) == pytest.approx((0.5, 0.8e-3, 3.2e-3))
    assert Planned(PUMPS["modbus"], curve=strong).for_period(9.0, 1.0) == pytest.approx((0.8, TOP, 8e-3))
    by_volume = Planned(PUMPS["ezo-pmp"], curve=weak)
    assert by_volume.for_period(0.4e-3, 1.0) == pytest.approx((1e-3, 1.6e-3, 0.8e-3))
    assert (by_volume.top_flow, by_volume.least_dose) == pytest.approx((1.6e-3, 0.4e-3))


def test_a_curve_is_straight_between_its_points():
    curve = PumpCurve(((0.0, 0.0), (0.25, 1.0), (0.5, 3.0), (1.0, 5.0)), 0.25)
    assert [curve.flow(speed) for speed in (0.125, 0.375, 0.75, 1.5)] == [0.5, 2.0, 4.0, 7.0]
    assert [curve.speed(flow) for flow in (0.5, 2.0, 4.0, 7.0)] == [0.125, 0.375, 0.75, 1.0]
    assert PumpCurve(((0.0, 0.0), (1.0, 4.0)), 0.0).speed(5.0) == 1.0


def test_what_was_saved_up_is_given_later_but_not_after_a_limit():
    relay = Planned(PUMPS["relay"])
    assert [relay.for_period(0.15e-3, 1.0) for _ in range(2)] == [None, pytest.approx((1.0, TOP, 0.6e-3))]
    assert relay.for_period(0.15e-3, 1.0) is None
    relay.for_period(1e-3, 0.5e-3)
    assert relay.for_period(0.15e-3, 1.0) is None


def test_a_long_time_flat_out_leaves_no_more_owed_than_a_least_dose():
    pump = Planned(PUMPS["ezo-pmp"], period=1.003)
    for _ in range(1000):
        pump.for_period(TOP, 1.0)
    assert pump.for_period(0.1e-3, 1.0).litres == pytest.approx(0.6e-3)


def test_a_short_period_is_the_shortest_pulse():
    assert Planned(PUMPS["relay"], period=0.1).least_dose == pytest.approx(0.1 * TOP)


def test_by_hand_it_runs_no_slower_than_asked():
    assert Planned(FOUR_SPEEDS).by_hand(0.6e-3, 5e-3) == (0.5, 1e-3, 5e-3)
    assert Planned(FOUR_SPEEDS).by_hand(1e-3, 5e-3) == (0.5, 1e-3, 5e-3)
    assert Planned(PUMPS["ezo-pmp"] | {"min_dose": "0 mL"}).by_hand(1e-3, 1e-6) is None


@settings(max_examples=60)
@given(
    keys=st.sampled_from([*PUMPS.values(), FOUR_SPEEDS]),
    period=st.sampled_from([0.3, 1.0, 60.0]),
    flow=st.floats(1e-6, TOP),
    most=st.floats(0.0, 0.01),
)
def test_the_mean_flow_is_kept_and_the_most_is_never_passed(keys, period, flow, most):
    plan = Planned(keys, period).for_period(flow, most)
    assert plan is None or plan.litres <= most * (1 + 1e-8)
    pump = Planned(keys, period)
    plans = [pump.for_period(flow, math.inf) for _ in range(50)]
    given = sum(min(plan.litres, plan.flow * period) for plan in plans if plan)
    step = max(
        pump.least_dose,
        TOP * period / 4 if keys is FOUR_SPEEDS else TOP * period / 1000,
        50e-5 * ("ezo" in keys["driver"]),
    )
    assert 50 * flow * period - step * (1 + 1e-6) <= given <= 50 * flow * period * (1 + 1e-8)


def test_a_dose_that_just_fits_is_not_cut_short_and_so_is_still_owed():
    relay = Planned(PUMPS["relay"])
    assert [relay.for_period(0.15e-3, most) for most in (0.3e-3, 1.0)] == [None, pytest.approx((1.0, TOP, 0.6e-3))]
