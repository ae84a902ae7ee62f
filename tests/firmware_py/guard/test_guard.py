import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support_runtime import ACID, MAX_FLOW, Guarded

from phloop.firmware_py.guard.guard import Manual
from phloop.inputs.errors import InputError
from phloop.sim.plant.scenario import built_in, load_scenario
from phloop.sim.runs.simulation import Simulation
from support import make_rig

HALF = MAX_FLOW / 2


@pytest.mark.parametrize(
    ("senses", "why"),
    [
        ({"ph": "no answer"}, "probe: no answer"),
        ({"ph": 0.02}, "out of range"),
        ({"ph": 65.535}, "out of range"),
        ({"ph": math.nan}, "out of range"),
        ({"age": 5.5}, "stale"),
        ({"interlocks": ("level",)}, "interlock level is open"),
        ({"faults": ("acid pump: no answer",)}, "acid pump: no answer"),
        ({"dose": math.nan}, "no usable dose"),
    ],
)
def test_nothing_is_dosed_while_something_is_wrong(senses, why):
    rig = Guarded()
    assert rig.tick() == HALF
    assert rig.tick(**senses) == 0.0
    assert why in rig.why
    assert rig.tick() == HALF


def test_a_hard_limit_stops_only_the_pump_that_makes_it_worse():
    for ph, worse in ((9.1, HALF), (4.9, -HALF)):
        rig = Guarded(pumps={"acid": ACID}, limits={"ph_min": 5, "ph_max": 9})
        assert (rig.tick(ph, worse), rig.tick(ph, -worse)) == (0.0, -worse)


@pytest.mark.parametrize(("key", "value"), [("ph_min", 7), ("ph_max", 6.5), ("alarm_low", 8), ("alarm_high", 7)])
def test_limits_must_enclose_the_setpoint(key, value):
    with pytest.raises(InputError, match=f"limits.{key}"):
        make_rig(limits={key: value})


def test_a_frozen_reading_stops_dosing_until_it_moves():
    rig = Guarded(limits={"frozen_time": "10 s"})
    assert rig.run(12, 7.0, noise=0.0) == [HALF] * 10 + [0.0] * 2
    assert "frozen" in rig.why
    assert rig.command.alarm
    assert rig.tick(6.99) == HALF


def test_a_real_swing_of_unbuffered_water_is_soon_believed():
    """From pH 4 to 10.5 at once, seen through a probe that is four times quicker than its owner says."""
    rig = Guarded(pumps={"acid": ACID})
    rig.run(10, 4.0)
    doses = [rig.tick(10.5 - 6.5 * math.exp(-second), -HALF) for second in range(1, 12)]
    assert doses.count(0.0) <= 3
    assert doses[3:] == [-HALF] * 8


def test_three_probes_give_the_middle_one_and_name_the_odd_one():
    rig = Guarded(sensors={"probe2": {}, "probe3": {}})
    rig.tick(2.0, probe2=6.0, probe3=6.1, noise=0.0)
    assert (rig.for_law, rig.guard.alarms) == (6.0, ("probe disagrees with the other probes",))
    assert rig.tick("no answer", probe2=6.0, probe3=6.1) == HALF
    assert rig.guard.alarms == ("probe: no answer",)
    assert rig.tick("no answer", probe2=6.0, probe3=7.0) == rig.tick("no answer", probe2="no", probe3=6.0) == 0.0


def test_an_alarm_waits_for_its_delay():
    rig = Guarded(limits={"alarm_low": 6.5, "alarm_delay": "10 s"})
    rig.run(10, 6.4)
    assert not rig.command.alarm
    rig.tick(6.4)
    assert (rig.command.alarm, rig.guard.alarms) == (True, ("the pH is low",))
    rig.tick(6.6)
    assert not rig.command.alarm


def test_the_daily_limit_is_reached_and_rolls_on():
    rig = Guarded(control={"period": "60 s"}, pumps={"base": {"daily_limit": "1 L"}})
    rig.run(1440, 7.0)
    assert 0.99 < rig.pumped["base"] <= 1.0
    assert "daily limit" in rig.why
    assert rig.command.alarm
    rig.run(60, 7.0)
    assert rig.pumped["base"] > 1.5


def test_dosing_that_holds_the_setpoint_or_gains_on_it_is_no_fault():
    rig = Guarded(limits={"response_time": "100 s"})
    for second in range(2000):
        rig.tick(min(5.0 + 0.002 * second, 6.9), HALF if second > 900 else MAX_FLOW)
    assert not rig.guard.faults


def test_a_pump_flat_out_just_short_of_the_setpoint_is_a_fault():
    rig = Guarded(limits={"response_time": "100 s"})
    rig.run(101, 6.9, MAX_FLOW)
    assert rig.guard.mode == "fault"


def test_a_long_loss_of_the_probe_latches_if_the_rig_says_so():
    rig = Guarded(limits={"probe_timeout": "20 s"})
    rig.run(19, "no answer")
    assert rig.tick() == HALF
    rig.run(20, "no answer")
    assert (rig.tick(), rig.guard.mode) == (0.0, "fault")


def test_a_dose_by_hand_is_timed_and_returns_to_the_hold():
    rig = Guarded()
    rig.tick(dose=0.0)
    rig.guard.hold(rig.now, 100.0)
    rig.guard.dose_by_hand(Manual("base", MAX_FLOW, 2.5, prime=False))
    rig.run(10)
    assert (rig.pumped["base"], rig.guard.mode) == (pytest.approx(2.5 * MAX_FLOW), "hold")


def test_only_priming_runs_without_a_reading_and_not_against_an_interlock():
    rig = Guarded()
    rig.tick("not calibrated")
    with pytest.raises(InputError, match="not calibrated"):
        rig.guard.dose_by_hand(Manual("base", HALF, 5.0, prime=False))
    rig.guard.dose_by_hand(Manual("base", HALF, 5.0, prime=True))
    assert (rig.tick("not calibrated", 0.0), rig.tick("not calibrated", interlocks=("stop",))) == (HALF, 0.0)


@settings(max_examples=25)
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
            guard.off = True
        elif order < 0.05:
            held_until *= bool(guard.off or guard.faults)
            guard.reset()
        elif order < 0.06:
            guard.hold(now, 3.0 * period)
            held_until = now + 3.0 * period
        elif order < 0.1:
            try:
                guard.dose_by_hand(Manual(chance.choice(["base", "acid"]), MAX_FLOW, 2.0 * period, prime=False))
            except InputError:
                assert not guard.manual or guard.manual.until < math.inf
        faults = [{"ph": "dead"}, {"ph": 14.0}, {"age": 3.0 * period + 5}, {"interlocks": ("a",)}, {"faults": ("b",)}]
        fault = chance.choice(faults) if chance.random() < 0.05 else {}
        wanted = chance.choice([1e9, -1e9, math.inf, math.nan, MAX_FLOW, -MAX_FLOW, chance.uniform(-HALF, HALF)])
        stopped, before = guard.off or guard.faults, dict(rig.pumped)
        dose = rig.tick(**{"ph": ph, "dose": wanted, "noise": 0.0} | fault)
        flow_back = now if "interlocks" in fault else flow_back

        assert abs(dose) <= MAX_FLOW * (1 + 1e-12)
        assert rig.command.expires <= now + 2 * period
        if fault or stopped or now < flow_back + 300 or (now < held_until and guard.mode != "manual"):
            assert (dose, bool(guard.blocked_by)) == (0.0, True)
        assert dose <= 0.0 or ph < 9
        assert dose >= 0.0 or ph > 5
        # If this were the last command, the pump would run until it expires.
        lease = rig.command.expires - now
        counts.append([before["base"], before["acid"], max(dose, 0) * lease, max(-dose, 0) * lease])
    pumped, last_dose = np.hsplit(np.array(counts), 2)
    a_day_ago = pumped[np.maximum(np.arange(len(pumped)) - day, 0)]
    assert (pumped - a_day_ago + last_dose).max() <= litres
    assert pumped[-1].sum() > 0.0


@pytest.mark.parametrize("name", [name for name in built_in() if "/" not in name])
def test_no_shipped_scenario_trips_the_guard(name):
    simulation, blocked = Simulation(load_scenario(name)), []
    simulation.run(lambda tick: blocked.append(bool(tick.blocked_by)))
    assert not simulation.loop.guard.faults
    assert np.mean(blocked) < 0.02
