"""The step test of `auto`, on responses that are known in closed form."""

import math

import numpy as np
import pytest

from phloop.kernels.auto.dose import Pump
from phloop.kernels.auto.filter import Model
from phloop.kernels.auto.meter import Meter
from phloop.kernels.auto.step_test import ABANDONED, FITTED, WATCHING, StepTest, begin, observe, step_dose


def step_test(response, target, seed=0, periods=2000):
    """`response` gives the pH from the time and the doses so far. Returns the verdict, the test and its doses."""
    random, doses, pump = np.random.default_rng(seed), [0.0], Pump(full=1.0)
    model, test = Model(batch=True, lag=10.0, undoing=1e-3), StepTest(longest=math.inf)
    meter = Meter(noise=0.003, hold=1.0, readings=100)
    begin(test, model, 0.0, 1e-4)
    for time in range(periods):
        meter.smoothed = response(time, np.array(doses))
        meter.ph = meter.smoothed + random.normal(0, 0.003)
        if (verdict := observe(test, model, meter, doses[-1], 1.0, target)) != WATCHING:
            break
        doses.append(step_dose(test, model, pump))
    return verdict, test, np.array(doses)


def first_order(delay, mixing, capacity):
    def response(time, doses):
        return 5.0 - doses @ np.expm1(-np.maximum(time - np.arange(doses.size) - delay, 0.0) / mixing) / capacity

    return response


@pytest.mark.parametrize("seed", range(5))
def test_it_finds_a_delay_a_lag_and_a_capacity(seed):
    random = np.random.default_rng(seed)
    delay, mixing, capacity = random.uniform(10, 100), random.uniform(20, 300), random.uniform(2e-4, 1e-3)
    verdict, test, _ = step_test(first_order(delay, mixing, capacity), 7.0, random)
    assert verdict == FITTED
    assert test.capacity == pytest.approx(capacity, rel=0.15)
    assert test.delay + test.mixing == pytest.approx(delay + mixing, rel=0.25)


@pytest.mark.parametrize("capacity", [2e-4, 3e-3, 5e-2])
@pytest.mark.parametrize("target", [5.1, 6.0])
def test_larger_steps_follow_until_one_shows_and_none_goes_far_past_the_target(capacity, target):
    verdict, test, doses = step_test(first_order(5, 10, capacity), target, periods=4000)
    assert verdict == FITTED
    assert test.capacity == pytest.approx(capacity, rel=0.3)
    assert 5.0 + doses.sum() / capacity < target + 0.03


def test_a_load_that_runs_away_ends_it_and_is_measured():
    verdict, test, _ = step_test(lambda time, _: 5.0 - 0.004 * time, 7.0)
    assert verdict == ABANDONED
    assert test.drift == pytest.approx(0.004, rel=0.3)
