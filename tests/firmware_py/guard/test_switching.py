"""Relays' least times, and the mixer."""

import pytest
from support_devices import PUMPS
from support_guard import ACID, MAX_FLOW, Guarded

from phloop.inputs.errors import InputError
from support import make_rig


def relay(**times):
    return Guarded(
        start=100.0, control={"period": "2 s"}, pumps={"base": {"min_flow": "100 mL/min"} | times, "acid": ACID}
    )


def shares(rig, wanted, **more):
    return [round(rig.tick(7.0, share * MAX_FLOW, **more) / MAX_FLOW, 6) for share in wanted]


def test_small_doses_add_up_to_the_least_time_on_and_the_mean_is_kept():
    assert shares(relay(min_on="5 s"), [0.5] * 5 + [0.0] * 4) == [0, 0, 0, 0, 1, 1, 0.5, 0, 0]
    assert sum(shares(relay(min_on="5 s"), [0.125] * 400)) == pytest.approx(50.0, abs=2.5)
    assert shares(relay(min_on="1 s"), [0.25] * 4) == [0, 0.5, 0, 0.5]


def test_it_stays_off_for_the_least_time_and_saves_up_no_long_dose_meanwhile():
    assert shares(relay(min_off="7 s"), [0.5, 1, 1, 1, 0.25, 0.25, 0.25, 0.25]) == [0.5, 0, 0, 0, 1, 0.25, 0, 0]
    assert shares(relay(min_on="4 s", min_off="6 s"), [1] * 5 + [0] * 2 + [1] * 5) == [
        0,
        1,
        1,
        1,
        1,
        1,
        0,
        0,
        0,
        1,
        1,
        1,
    ]


@pytest.mark.parametrize("stop", [{"interlocks": ("lid",)}, {"ph": 11.0, "noise": 0.0}, {"dose": -MAX_FLOW}])
def test_a_stop_cuts_the_least_time_on_and_nothing_is_owed_after_it(stop):
    rig = Guarded(
        control={"period": "2 s"}, limits={"max_jump": 9}, pumps={"base": {"min_flow": "100 mL/min", "min_on": "6 s"}}
    )
    assert shares(rig, [1, 1, 1]) == [0, 0, 1]
    assert rig.tick(**{"dose": 0.0} | stop) == 0.0
    assert shares(rig, [0, 1, 1, 1]) == [0, 0, 0, 1]


def test_both_least_times_start_afresh_at_a_stop():
    for times, share, after in (({"min_off": "7 s"}, 1, [0, 0, 0, 1]), ({"min_on": "5 s"}, 0.5, [0, 0, 0, 0, 1])):
        rig = relay(**times)
        assert shares(rig, [1, 1, 1])[-1] == 1
        rig.tick(7.0, interlocks=("lid",))
        assert shares(rig, [share] * len(after)) == after


def test_what_rounding_has_saved_up_is_not_given_in_the_time_off():
    """Each 1.667 mL is sent as 1.66, so a least dose of 0.5 mL is owed after 75 periods."""
    rig = Guarded(pumps={"base": PUMPS["ezo-pmp"] | {"min_flow": "100 mL/min", "min_off": "5 s"}})
    assert shares(rig, [1] * 100 + [0] + [1] * 5)[99:] == [0.996, 0, 0, 0, 0, 0, 0.996]


def test_the_least_times_are_for_a_pump_with_one_speed():
    with pytest.raises(InputError, match=r"pumps\.base\.min_off: is for a pump with one speed"):
        make_rig(pumps={"base": {"min_off": "1 s"}})


def mixing(rig, wanted, **more):
    return [int((rig.tick(7.0, share * MAX_FLOW, **more), rig.command.mixer)[1]) for share in wanted]


def test_the_mixer_runs_with_either_reagent_and_for_a_time_after_it():
    rig = Guarded(
        start=100.0, outputs={"mixer": {"run_on": "2 s"}}, pumps={"acid": ACID, "feed": {"max_flow": "1 L/h"}}
    )
    assert mixing(rig, [0, 1, 0, 0, 0, -1, 0, 0, 0], feed=1e-5) == [0, 1, 1, 1, 0, 1, 1, 1, 0]
    for prime in (False, True):
        rig.by_hand("base", MAX_FLOW, 1.0, prime)
        assert mixing(rig, [0] * 6)[0] == (not prime)


def test_the_mixer_stops_for_an_interlock_and_for_the_off_mode_but_not_for_a_hold():
    rig = Guarded(outputs={"mixer": {}})
    assert mixing(rig, [1]) + mixing(rig, [1], interlocks=("lid",)) + mixing(rig, [0, 1]) == [1, 0, 0, 1]
    rig.guard.hold(rig.now, 100.0)
    assert mixing(rig, [1]) == [1]
    rig.guard.switch_off()
    assert mixing(rig, [1]) == [0]


def test_a_restart_does_not_cut_a_relays_time_off_short():
    rig = Guarded(pumps={"base": {"min_flow": "100 mL/min", "min_off": "30 s"}})
    rig.recount(0.001)
    assert [flow > 0.0 for flow in rig.run(31, 7.0, MAX_FLOW)] == [False] * 30 + [True]


def test_by_default_a_mixer_runs_until_the_dose_has_gone_round_the_tank():
    rig = Guarded(outputs={"mixer": {}}, tank={"dead_time": "3 min"}, control={"period": "10 s"})
    rig.tick(7.0)
    mixing = [(rig.tick(7.0, 0.0), rig.command.mixer)[1] for _ in range(200)]
    assert 4 * 180 <= 10 * mixing.index(False) <= 10 * 180
