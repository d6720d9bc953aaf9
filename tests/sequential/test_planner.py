import numpy as np
import pytest
from scipy.stats import chi2, ncx2

from streamgc import InputError, State
from streamgc.sequential.planner import detection_rate, plan
from tests.support.sequential import (
    complex_linked,
    effect_at_0_db,
    linked,
    paper_model_at_0_db,
    watch,
)


def test_rates_on_the_papers_model_match_equations_19_and_20():
    rng, threshold = np.random.default_rng(4), chi2.isf(0.05, 1)
    runs = (watch(paper_model_at_0_db(rng, 300), order=1, hop=300)[0] for _ in range(600))
    rates = np.mean([test.statistic > threshold for test in runs], axis=0)
    expected = detection_rate(effect_at_0_db(), 299, 1, threshold)
    assert rates[0, 1] == pytest.approx(expected, abs=0.06)
    assert rates[1, 0] == pytest.approx(detection_rate(0, 299, 1, threshold), abs=0.025)


def test_a_single_look_needs_the_fewest_rows_that_give_the_power():
    rows = plan(0.02, order=3, channels=4).single_look - 3
    power = ncx2.sf(chi2.isf(0.05 / 12, 3), 3, np.array([rows - 1, rows]) * np.expm1(0.02))
    assert power[0] < 0.9 <= power[1]


def test_the_running_test_delivers_what_was_planned():
    rng, planned = np.random.default_rng(5), plan(np.log1p(0.15**2))
    runs = [watch(linked(rng, planned.sequential, 0.15))[0] for _ in range(200)]
    assert 0.85 <= np.mean([test.state[0, 1] == State.CAUSAL for test in runs]) <= 0.98
    runs = [watch(linked(rng, planned.absent, 0.0))[0] for _ in range(50)]
    assert 0.4 <= np.mean([test.state[0, 1] == State.ABSENT for test in runs]) <= 0.9


def test_a_huge_effect_still_needs_rows_for_the_model():
    assert 11 < plan(1000).single_look < plan(1000).sequential < 100


@pytest.mark.parametrize(
    "bad", [{"effect": 0}, {"effect": 1e-30}, {"power": 1}, {"channels": 1}, {"order": 0}]
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        plan(**{"effect": 0.1} | bad)


def test_rates_on_complex_noise_match_equations_19_and_20():
    order = 2
    rng, threshold = np.random.default_rng(6), chi2.isf(0.05, 2 * order)
    runs = (complex_linked(rng, 200, 0.15j) for _ in range(500))
    tests = (watch(x, order=order, hop=200, guard=False)[0] for x in runs)
    rates = np.mean([test.statistic > threshold for test in tests], axis=0)
    detected = ncx2.sf(threshold, 2 * order, 2 * (200 - order) * 0.15**2)
    assert rates[0, 1] == pytest.approx(detected, abs=0.065)
    assert rates[1, 0] == pytest.approx(0.05, abs=0.03)


def test_a_plan_for_complex_signals_has_twice_the_degrees_of_freedom():
    planned = plan(0.02, order=3, complex=True)
    rows = planned.single_look - 3 - np.array([1, 0])
    power = ncx2.sf(chi2.isf(0.05 / 2, 6), 6, 2 * rows * np.expm1(0.02))
    assert power[0] < 0.9 <= power[1]
    assert planned.sequential < plan(0.02, order=3).sequential
