"""A few dozen of the lives of `make lives`, and the mishaps that they are made of."""

import math

import numpy as np
import pytest
from lives import Life, live, what_is_wrong

from phloop.inputs.errors import InputError
from phloop.sim.plant.plant import Plant
from support import make_scenario


@pytest.mark.parametrize("seed", range(36))
def test_a_random_life_keeps_both_promises(seed):
    assert live(seed).wrong == "", Life(seed).text


def test_the_judge_sees_harm_silence_and_a_false_stop():
    life = next(each for each in map(Life, range(50)) if not each.mishaps)
    level, beyond, silent = np.zeros(3), np.array([0.0, life.safe + 0.1, 0.0]), np.zeros(3, bool)
    assert what_is_wrong(life, level, level, silent, False) == ""
    assert what_is_wrong(life, beyond, level, ~silent, False).startswith("harm")
    assert what_is_wrong(life, level, -beyond, silent, False).startswith("untold")
    assert what_is_wrong(life, level, level, silent, True).endswith("latched")


def after(event, flow=0.0):
    """The true pH and the reading of 10 L of water at pH 7, 100 s after the event, with 0.1 M base at this flow."""
    plant = {"noise": 0.0, "start": {}, "probe_lag": "0 s", "events": [{"at": "1 s"} | event]}
    plant = Plant(make_scenario(tank={"volume": "10 L", "flow": None, "dead_time": "0 s"}, plant=plant))
    plant.measure("probe")
    plant.advance_to(1.0)
    plant.set_pump("base", flow)
    plant.advance_to(101.0)
    return plant.ph, plant.measure("probe")


DOSED = 11.0 + math.log10(1.0 - math.exp(-0.01)) + 2.0  # 100 mL of 0.1 M, with the overflow


@pytest.mark.parametrize(
    ("event", "flow", "true", "read"),
    [
        ({"probe": "dry", "probe_offset": -0.02}, 1e-3, DOSED, 6.98),
        ({"probe": "cracked"}, 1e-3, DOSED, 7.0 + 0.05 * (DOSED - 7.0)),
        ({"probe_offset": 0.26, "probe_step": 0.1}, 0.0, 7.0, 7.3),
        ({"stream": "base", "tube": "air"}, 1e-3, 7.0, 7.0),
        ({"stream": "base", "siphon": "60 mL/min"}, 0.0, DOSED, DOSED),
        ({"fill": {"HCl": "1 mM"}}, 0.0, 3.0, 3.0),
        # A ramp through a lag of 50 s for 100 s: 1 - (1 - exp(-2)) / 2 of it has arrived.
        ({"stirrer": "stopped"}, 1e-3, DOSED, DOSED + math.log10(1.0 - (1.0 - math.exp(-2.0)) / 2.0)),
    ],
)
def test_each_mishap_does_what_the_manual_says(event, flow, true, read):
    assert after(event, flow) == pytest.approx((true, read), abs=0.01)


@pytest.mark.parametrize(
    ("event", "key"),
    [({"tube": "air"}, "stream"), ({"probe": "dry", "over": "1 s"}, "over"), ({"probe": "wet"}, "probe")],
)
def test_a_mishap_that_cannot_be_is_refused_by_its_key(event, key):
    with pytest.raises(InputError, match=f"events.1.{key}"):
        after(event)
