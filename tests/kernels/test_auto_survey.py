"""The survey and the swing check of `auto`, on responses that are known in closed form."""

import math

import numpy as np
import pytest

from phloop.kernels.auto.filter import Model
from phloop.kernels.auto.survey import MEASURED, OPEN, Survey, begin, observe, ration
from phloop.kernels.auto.swing import Swing, watch


def interpreted(function):
    """A kernel with no callees, without the wait for its compilation."""
    return getattr(function, "py_func", function)


@pytest.mark.parametrize("seed", range(5))
def test_the_survey_finds_a_delay_a_lag_and_a_capacity(seed):
    random = np.random.default_rng(seed)
    delay, mixing, capacity = random.uniform(10, 100), random.uniform(20, 300), random.uniform(2e-4, 1e-3)
    model, survey = Model(batch=True, horizon=10.0, noise=0.003, undoing=1e-3), Survey(proven=1e-4, longest=math.inf)
    begin(survey, model, 0.0)
    observe(survey, model, 0.0, 5.0, 7.0)
    dose, time = ration(survey, model, math.inf), 0
    assert dose == pytest.approx(1e-4 * 2)
    while survey.stage == OPEN and time < 2000:
        shown = -math.expm1(-max(time - delay, 0.0) / mixing)
        observe(survey, model, dose * (time == 0), 5.0 + shown * dose / capacity + random.normal(0, 0.003), 7.0)
        time += 1
    assert survey.stage == MEASURED
    assert survey.capacity == pytest.approx(capacity, rel=0.15)
    assert survey.delay + survey.mixing == pytest.approx(delay + mixing, rel=0.25)


@pytest.mark.parametrize(
    ("period", "decay", "is_cautious"), [(40, 1.0, True), (40, 0.1, False), (400, 1.0, False)], ids=str
)
def test_only_a_quick_swing_that_does_not_die_down_brings_caution(period, decay, is_cautious):
    model, swing = Model(horizon=10.0, noise=1e-9), Swing()
    for time in range(6 * period):
        interpreted(watch)(swing, model, decay ** (time / period) * math.sin(2 * math.pi * time / period))
    assert (swing.caution > 0) == is_cautious


def test_a_probe_that_settles_by_itself_is_not_taken_for_the_test_dose():
    model, survey = Model(batch=True, horizon=10.0, noise=0.003, undoing=1e-3), Survey(proven=1e-4, longest=math.inf)
    begin(survey, model, 0.0)
    for time in range(1000):
        observe(survey, model, 1e-7 * (time == 0), 7.0 - 0.06 * math.expm1(-time / 20), 7.0)
    assert survey.stage == OPEN


@pytest.mark.parametrize(("target", "stage"), [(7.025, MEASURED), (7.5, OPEN)])
def test_a_faint_response_is_accepted_only_where_there_is_no_room_for_a_larger_test(target, stage):
    model, survey = Model(batch=True, horizon=10.0, noise=0.003, undoing=1e-3), Survey(proven=1e-4, longest=math.inf)
    begin(survey, model, 0.0)
    for time in range(300):
        if survey.stage == OPEN:
            observe(survey, model, 2e-5 * (time == 0), 7.0 - 0.024 * math.expm1(-max(time - 5, 0) / 10), target)
    assert survey.stage == stage
