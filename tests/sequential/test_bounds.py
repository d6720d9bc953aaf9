"""Sharing sums and skipping looks change no result."""

import numpy as np
import pytest

from streamgc import SequentialTest, State
from tests.naive import rls
from tests.support import sequential as signals
from tests.support.sequential import watch


def busy(rng, samples):
    """11 channels with links that come and go, shared noise, a copy and a channel that sticks."""
    x = rng.standard_normal((samples, 11)) + 0.5 * rng.standard_normal((samples, 1))
    for source in range(6):
        coupling = 0.3 * np.maximum(0, np.sin(np.arange(samples) / rng.uniform(200, 900)))
        x[1:, source + 1] += (coupling * x[:, source])[:-1]
    x[samples // 2 :, 9] = 3 * x[samples // 2 :, 8]
    x[-600:, 10] = 0.5
    return signals.coloured(x)


@pytest.mark.parametrize(("memory", "min_effect"), [(None, 0.02), (400, 0.06)])
def test_measuring_every_pair_at_every_look_gives_the_same(memory, min_effect):
    x = busy(np.random.default_rng(10), 8000)
    lazy, eager = (
        SequentialTest(list("abcdefghijk"), 3, memory=memory, min_effect=min_effect) for _ in "ab"
    )
    states, skipped = set(), []
    for block in np.split(x, 500):
        eager._model._fits.faded[:] = 0
        changes = lazy.update(block)
        assert changes == eager.update(block)
        states |= {change.state for change in changes}
        skipped.append(1 - lazy._model._fits.due.mean())
        if len(skipped) % 100 == 0:
            np.testing.assert_equal(lazy.get_state(), eager.get_state())
    assert states >= {State.CAUSAL, State.ABSENT, State.UNTESTABLE}
    assert np.mean(skipped) > 0.4


def test_what_is_read_between_looks_is_as_of_the_last_one():
    x = signals.gaussian(np.random.default_rng(11), 1610, 9)
    test = SequentialTest(list("abcdefghi"))
    test.update(x)
    assert test.statistic[8, 2] == pytest.approx(rls.statistic(x[:1600], 8, 2, 5), rel=1e-9)


def test_pairs_share_their_sums_again_once_a_gap_has_faded():
    x = signals.gaussian(np.random.default_rng(12), 2400, 10)
    x[100, :] = x[200, 9] = np.nan
    sizes = []
    for end in (160, 320, 2400):
        test, _ = watch(x[:end], memory=60)
        sizes.append(sum(array.nbytes for array in test.get_state()["arrays"].values()))
        for i, j in ((9, 0), (0, 9), (8, 1), (1, 2)):
            expected = rls.statistic(x[:end], i, j, 5, 1 - 1 / 60)
            assert test.statistic[i, j] == pytest.approx(expected, rel=1e-8)
    assert sizes[0] == sizes[2] < sizes[1]
