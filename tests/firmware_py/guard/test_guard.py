import math
import random
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support_devices import PUMPS
from support_guard import NO_ANSWER, Guarded
from support_runtime import ACID, MAX_FLOW

from phloop.firmware_py.guard.pump_curve import PumpCurve
from phloop.inputs.errors import InputError
from support import make_rig

HALF = MAX_FLOW / 2


@pytest.mark.parametrize(
    ("senses", "why"),
    [
        ({"ph": "no answer"}, "probe-failed"),
        ({"ph": 0.02}, "out-of-range"),
        ({"ph": 65.535}, "out-of-range"),
        ({"ph": math.nan}, "probe-failed"),
        ({"age": 5.5}, "stale"),
        ({"interlocks": ("level",)}, "interlock-open"),
        ({"faults": (NO_ANSWER,)}, "pump-failed"),
        ({"dose": math.nan}, "no-usable-dose"),
    ],
)
def test_nothing_is_dosed_while_something_is_wrong(senses, why):
    rig = Guarded()
    assert rig.tick() == HALF
    assert rig.tick(**senses) == 0.0
    assert rig.why == [why]
    assert rig.tick() == HALF


def test_a_hard_limit_stops_only_the_pump_that_makes_it_worse():
    for ph, worse in ((9.0, HALF), (5.0, -HALF)):
        rig = Guarded(pumps={"acid": ACID}, limits={"ph_min": 5, "ph_max": 9})
        assert (rig.tick(ph, worse, noise=0.0), rig.tick(ph, -worse)) == (0.0, -worse)


@pytest.mark.parametrize(("key", "value"), [("ph_min", 7), ("ph_max", 6.5), ("alarm_low", 8), ("alarm_high", 7)])
def test_limits_must_enclose_the_setpoint(key, value):
    with pytest.raises(InputError, match=f"limits.{key}"):
        make_rig(limits={key: value})


def test_the_feed_stops_with_the_reagent_and_at_its_own_limit():
    feed = {"max_flow": "600 mL/min", "daily_limit": "95 mL"}
    rig = Guarded(pumps={"feed": feed})
    rig.tick(feed=0.01)
    assert (rig.pumped["feed"], rig.guard.flows) == (pytest.approx(0.01), (HALF, pytest.approx(0.01)))
    for stop in ({"ph": "no answer"}, {"interlocks": ("level",)}, {"dose": math.nan}):
        rig.tick(feed=0.01, **stop)
        assert (rig.command.orders, rig.guard.flows) == ({}, (0.0, 0.0))
    rig.tick(feed=math.inf)
    assert rig.command.orders == {}
    assert rig.run(20, feed=0.01) == pytest.approx([HALF] * 20)
    assert (rig.pumped["feed"], [each.key for each in rig.guard.alarms]) == (
        pytest.approx(0.095),
        [("daily-limit", "feed")],
    )


@settings(max_examples=12)
@given(seed=st.integers(0, 2**32), period=st.sampled_from([30, 120, 600]), litres=st.sampled_from([0.3, 5, 50]))
def test_a_hostile_law_and_random_faults_break_no_limit(seed, period, litres):
    chance, limit = random.Random(seed), {"daily_limit": f"{litres} L"}
    limits = {"ph_min": 5, "ph_max": 9, "settle_time": "5 min", "response_time": "3 h"}
    rig = Guarded(control={"period": f"{period} s"}, pumps={"base": limit, "acid": ACID | limit}, limits=limits)
    guard, ph, held_until, flow_back, counts = rig.guard, 7.0, 0.0, 0.0, []
    day = 86400 // period
    for _ in range(2 * day):
        ph, now, order = min(max(ph + chance.gauss(0.0, 0.2), 4.0), 10.0), rig.now, chance.random()
        if order < 0.005:
            guard.switch_off()
        elif order < 0.05:
            held_until *= bool(guard.modes.off or guard.faults)
            guard.reset()
        elif order < 0.06:
            guard.hold(now, 3.0 * period)
            held_until = now + 3.0 * period
        elif order < 0.1:
            with suppress(InputError):
                rig.by_hand(chance.choice(["base", "acid"]), MAX_FLOW, 2.0 * period)
        faults = [
            {"ph": "dead"},
            {"ph": 14.0},
            {"age": 3.0 * period + 5},
            {"interlocks": ("a",)},
            {"faults": (NO_ANSWER,)},
        ]
        fault = chance.choice(faults) if chance.random() < 0.05 else {}
        wanted = chance.choice([1e9, -1e9, math.inf, math.nan, MAX_FLOW, -MAX_FLOW, chance.uniform(-HALF, HALF)])
        stopped, before = guard.modes.off or guard.faults, dict(rig.pumped)
        dose = rig.tick(**{"ph": ph, "dose": wanted, "noise": 0.0} | fault)
        flow_back = now if "interlocks" in fault else flow_back

        assert abs(dose) <= MAX_FLOW * (1 + 1e-12)
        assert rig.command.expires <= now + 2 * period
        if fault or stopped or now < flow_back + 300 or (now < held_until and guard.mode != "manual"):
            assert (dose, bool(guard.blocked_by)) == (0.0, True)
        assert dose <= 0.0 or ph < 9
        assert dose >= 0.0 or ph > 5
        # If this were the last command, the pump would run to the end of its order.
        ends = [rig.command.orders[name].up_to if name in rig.command.orders else before[name] for name in before]
        counts.append([*before.values(), *ends])
    pumped, ends = np.hsplit(np.array(counts), 2)
    a_day_ago = pumped[np.maximum(np.arange(len(pumped)) - day, 0)]
    assert (ends - a_day_ago).max() <= litres * (1 + 1e-9)
    assert pumped[-1].sum() > 0.0


@pytest.mark.parametrize(
    ("control", "low", "high"),
    [
        ({}, 3.0, 11.0),
        ({"setpoint": 3.5, "band": 0.25}, 2.25, 11.0),
        ({"setpoint": 10.5, "band": 0.25}, 3.0, 11.75),
        ({"setpoint": 0.5}, 0.0, 11.0),
        ({"setpoint": 13.5}, 3.0, 14.0),
    ],
)
def test_the_default_hard_limits_enclose_the_setpoint_and_bound_an_operators(control, low, high):
    guard = Guarded(control=control).guard
    for setpoint in (low, high):
        guard.check_setpoint(setpoint)
    for setpoint in (low - 0.01, high + 0.01):
        with pytest.raises(InputError, match=f"from {low:g} to {high:g}"):
            guard.check_setpoint(setpoint)


def test_an_order_says_what_to_run_how_far_and_until_when():
    rig = Guarded(start=50.0, control={"period": "4 s"}, pumps={"base": None, "acid": ACID | {"min_flow": "25 mL/min"}})
    guard = rig.guard
    assert (guard.mode, guard.flows) == ("auto", (0.0, 0.0))
    assert guard.allow(49.0, -HALF, 0.0).orders == {}  # there has been no reading yet
    rig.tick(8.0, -HALF)
    assert rig.command[:4] == ({"acid": pytest.approx((0.5, HALF, 8 * HALF, 50.0))}, 58.0, False, True)
    rig.tick(8.0, -MAX_FLOW / 8)
    assert rig.command.orders == {"acid": pytest.approx((0.25, MAX_FLOW / 4, 5 * HALF, 54.0))}
    assert (guard.flows, guard.pumps["acid"].pumped) == (pytest.approx((-MAX_FLOW / 8, 0.0)), pytest.approx(4 * HALF))


def calibrated(gain, period, pump):
    rig = Guarded(pumps={"base": pump}, control={"period": f"{period} s"}, limits={"alarm_delay": "0 s"})
    rig.guard.use_curve("base", PumpCurve(((0.0, 0.0), (1.0, gain * MAX_FLOW)), 1.0))
    return rig


@pytest.mark.parametrize("period", [0.5, 2])
@pytest.mark.parametrize(("gain", "fits"), [(0.91, True), (0.89, False)])
def test_a_pump_found_too_weak_to_give_its_least_dose_in_a_period_is_an_alarm(gain, fits, period):
    """The least dose is 0.9 of what max_flow gives in a period."""
    rig = calibrated(gain, period, {"min_dose": f"{1.5 * period} mL"})
    assert (any(rig.run(20, 7.0, MAX_FLOW)), rig.alarms) == (fits, [] if fits else ["blocked: least-dose"])


@pytest.mark.parametrize(("period", "pump"), [(0.2, {"min_flow": "100 mL/min"}), (0.3, PUMPS["ezo-pmp"])])
def test_a_pump_found_stronger_than_max_flow_still_gives_its_least_dose_and_keeps_to_the_mean(period, pump):
    """The least dose takes the whole period, and is 1.25 times what max_flow gives in it: four in five periods."""
    rig = calibrated(1.25, period, pump)
    assert [flow / MAX_FLOW for flow in rig.run(10, 7.0, 9.0)] == pytest.approx([0.0, 1.25, 1.25, 1.25, 1.25] * 2)
    assert rig.guard.alarms == ()
