"""Stray readings in the sequential test."""

import numpy as np
import pytest

from streamgc import SequentialTest, State
from tests.naive import rls
from tests.support import sequential as signals
from tests.support.sequential import linked, watch


@pytest.fixture
def rng():
    return np.random.default_rng(8)


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("row", [40, 303, 304])  # The second ends a hop, and the third starts one.
@pytest.mark.parametrize(("channel", "reading"), [(1, 0), (0, -9999)])
def test_a_stray_is_a_missing_reading(rng, channel, reading, row, conditional):
    x = linked(rng, 800) + 230
    x[row, channel] = reading
    test, _ = watch(x, conditional=conditional)
    x[row, channel] = np.nan
    np.testing.assert_allclose(test.statistic, watch(x, conditional=conditional)[0].statistic, 1e-6)
    assert test.strays == {"ch0": 1 - channel, "ch1": channel}
    assert [(w.kind, w.channels) for w in test.warnings] == [("stray_readings", (f"ch{channel}",))]


@pytest.mark.parametrize("row", range(1, 15, 3))
def test_a_stray_among_the_first_readings_hides_no_link(rng, row):
    x = linked(rng, 600)
    x[row, 1] = -9999
    test, _ = watch(x)
    assert (test.state[0, 1], test.strays["ch1"]) == (State.CAUSAL, 1)


def test_pulses_that_are_the_signal_are_kept_by_following_the_advice(rng):
    x = rng.standard_normal((8000, 2))
    pulses = np.arange(100, 7900, 130)
    x[pulses, 0] += 100
    x[pulses + 2, 1] += 5
    test, _ = watch(x)
    assert test.state[0, 1] != State.CAUSAL
    assert "keep_strays=True" in test.warnings[0].message
    assert "--keep-strays" in test.diagnose()[0].message
    test, _ = watch(x, keep_strays=True)
    assert (test.state[0, 1], test.warnings) == (State.CAUSAL, ())


@pytest.mark.parametrize("row", [303, 304])
def test_steps_and_switches_hold_no_strays(rng, row):
    x = np.column_stack([rng.standard_normal(3000), signals.rare_events(rng, 3000, 1)])
    x[row:, 0] += 500
    test, _ = watch(x)
    assert not any(test.strays.values())
    assert test.statistic[1, 0] == pytest.approx(rls.statistic(x, 1, 0, 5), rel=1e-6)


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("hop", [1, 16, 100])
def test_a_checkpoint_after_each_sample_changes_no_bit(rng, hop, conditional):
    x = linked(rng, 200, 1.0)
    x[[63, 79, 99], [0, 1, 0]] = 500
    x[80, 1], x[127:, 1] = np.nan, x[127:, 1] + 500
    whole, expected = watch(x, hop=hop, conditional=conditional)
    test, changes = SequentialTest(whole.channels, hop=hop, conditional=conditional), []
    for sample in x:
        changes += test.update(sample)
        test.set_state(test.get_state())
    assert changes + test.decide() == expected
    assert test.strays == whole.strays == {"ch0": 2, "ch1": 1}
    np.testing.assert_array_equal(test.statistic, whole.statistic)
