import numpy as np
import pytest
from scipy import stats

from streamgc.stats.fdr import discoveries
from streamgc.stats.ftest import f_test


@pytest.mark.parametrize("count", [50, 20000])
def test_p_values_are_those_of_the_f_distribution(count):
    random = np.random.default_rng(0)
    gain = 10 ** random.uniform(-9, 0.5, count)
    gain[0] = 0
    tested = random.integers(1, 40, count)
    spare = (10 ** random.uniform(0, 6, count)).astype(int)
    expected = stats.f.sf(gain * spare / tested, tested, spare)
    np.testing.assert_allclose(f_test(gain, tested, spare), expected, rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("power", [1, 3, 6])
def test_discoveries_are_those_of_benjamini_and_hochberg(power):
    p_value = np.random.default_rng(power).random((9, 9)) ** power
    off_diagonal = ~np.eye(9, dtype=bool)
    found = discoveries(p_value, 0.05)
    expected = stats.false_discovery_control(p_value[off_diagonal]) <= 0.05
    np.testing.assert_array_equal(found[off_diagonal], expected)
    assert not found.diagonal().any()


def test_untested_pairs_do_not_raise_the_bar():
    p_value, tested = np.ones((4, 4)), np.zeros((4, 4), dtype=bool)
    p_value[0, 1], tested[0, 1], tested[1, 0] = 0.02, True, True
    assert discoveries(p_value, 0.05, tested)[0, 1]
    assert not discoveries(p_value, 0.05).any()
