"""Restoring a test, and taking channels out of one."""

import numpy as np
import pytest

from streamgc import InputError, SequentialTest
from tests.support.linear import one_link

X = one_link(900, channels=11)
NAMES = list("abcdefghijk")


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: None,
        lambda saved: {},
        lambda saved: saved | {"channels": ["a", "b"]},
        lambda saved: saved | {"arrays": []},
        *(
            lambda saved, change=change: saved | {"arrays": saved["arrays"] | change}
            for change in (
                {"state": None},
                {"clock_samples": np.array(["x"])},
                {"clock_buffered": np.array([10**6])},
            )
        ),
    ],
)
def test_a_refused_state_leaves_the_test_as_it_was(damage):
    test = SequentialTest(NAMES)
    blank = test.get_state()
    test.update(X)
    before = test.get_state()
    with pytest.raises(InputError, match="saved test"):
        test.set_state(damage(blank))
    np.testing.assert_equal(test.get_state(), before)


@pytest.mark.parametrize("conditional", [False, True])
def test_removing_channels_that_have_gone_changes_no_other_pair(conditional):
    x, kept = X.copy(), [0, 1, 3, 9, 10]
    gone = np.delete(np.arange(11), kept)
    x[100:, gone] = np.nan
    whole, cut = (SequentialTest(NAMES, 2, conditional=conditional) for _ in range(2))
    whole.update(x)
    cut.update(x[:505])
    cut.remove_channels([NAMES[i] for i in gone])
    cut.update(x[505:, kept])
    assert cut.channels == tuple("abdjk")
    assert cut.strength[0, 1] > 0.3
    np.testing.assert_allclose(cut.strength, whole.strength[np.ix_(kept, kept)], atol=1e-9)


@pytest.mark.parametrize("conditional", [False, True])
def test_a_reset_channel_is_like_a_new_one(conditional):
    reset, new = (SequentialTest(NAMES[:3], 2, conditional=conditional) for _ in range(2))
    reset.update(X[:405, :3] * [1e9, 1, 1])
    new.update(X[:405, :3] * [np.nan, 1, 1])
    reset.reset_channel("a")
    for test in (reset, new):
        test.update(X[405:, :3])
    assert reset.strength[0, 1] > 0.3
    np.testing.assert_allclose(reset.strength, new.strength, atol=1e-9)
