import numpy as np
import pytest

from streamgc.channels import strays


@pytest.mark.parametrize("count", [12, 13, 100, 700, 5000])
def test_the_limit_is_that_of_the_sorted_steps(count):
    for steps in np.random.default_rng(count).standard_normal((50, count)):
        sizes, large = np.sort(np.abs(steps)), int(strays.STRAY_QUANTILE * count)
        ordinary = sizes[max(large - strays.LONGEST_RUN - 2, count // 2)]
        expected = min(sizes[min(large, count - 3)], strays.WIDER * ordinary)
        assert strays.stray_limit(steps) == strays.STRAY_SIZE * expected
