import numpy as np
import pytest

from streamgc import InputError, analyze, compare
from tests.support.trials import trials


def test_only_the_link_that_differs_is_named_with_the_indices_of_the_full_model():
    weak, strong = trials(0, 30, link=0.1, levels=4), trials(1, 30, link=0.4, evoked=3)
    found = compare(weak, strong)
    (difference,) = found.differences
    assert (difference.source, difference.target, difference.p_value) == ("ch0", "ch1", 0.001)
    np.testing.assert_allclose(found.first, analyze(weak, "full").strength, atol=1e-9)
    np.testing.assert_allclose(found.second, analyze(strong, "full").strength, atol=1e-9)
    assert found.to_dataframe().significant.sum() == 1


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"count": 20}, {"count": 20, "evoked": 3}),
        ({"count": 30, "link": 0}, {"count": 8, "link": 1}),
        ({"count": 20, "length": 30}, {"count": 20, "length": 200}),
    ],
    ids=["another response", "another pair differs", "longer trials"],
)
def test_the_error_rate_holds_over_all_pairs(first, second):
    false = 0
    for seed in range(60):
        found = compare(trials(seed, **first), trials(seed + 60, **second), 2, permutations=99)
        wrong = found.significant
        wrong[0, 1] &= first.get("link") == second.get("link")
        false += wrong.any()
    assert false <= 7  # The 99th percentile of 60 runs at 5%.


def test_a_constant_channel_is_set_aside_and_a_stray_reading_too():
    weak, strong = trials(0, 30, link=0), trials(1, 30, link=0.4)
    weak[..., 2] = strong[..., 2] = 1
    strong[3, 50, 0] = -9999
    assert np.argwhere(compare(weak, strong).significant).tolist() == [[0, 1]]


X = trials(0, 10)


@pytest.mark.parametrize(
    ("first", "second", "options", "message"),
    [
        (X[0], X[1], {}, "set of trials"),
        (X[:3], X[3:6], {}, "3 and 3 usable trials"),
        (X, X[..., :2], {}, "Only one condition has ch2"),
        (X, X, {"permutations": 10}, "permutations must be a whole number from 19"),
        (*[X - X.mean(axis=2, keepdims=True)] * 2, {}, "linearly dependent"),
    ],
)
def test_what_cannot_be_compared_is_refused(first, second, options, message):
    with pytest.raises(InputError, match=message):
        compare(first, second, **options)
