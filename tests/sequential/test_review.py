"""The guard's checks for rare events, colour and shifts keep true links.

That they stop false ones is in test_decisions.py.
"""

import numpy as np
import pytest
from scipy.signal import lfilter

from streamgc import SequentialTest, State
from streamgc.sequential.review import MOST_RESTARTS
from tests.support import sequential as signals
from tests.support.sequential import linked, watch


@pytest.fixture
def rng():
    return np.random.default_rng(9)


def found(runs, **settings):
    return np.mean([watch(x, **settings)[0].state[0, 1] == State.CAUSAL for x in runs])


@pytest.mark.parametrize(("noise", "conditional"), [(0, False), (0.01, False), (0, True)])
def test_a_delayed_copy_of_a_register_is_found(rng, noise, conditional):
    registers = (np.repeat(rng.standard_normal(50).cumsum(), 80) for _ in range(10))
    runs = (np.c_[x[3:], x[:-3] + noise * rng.standard_normal(3997)] for x in registers)
    assert found(runs, conditional=conditional) >= 0.9


def test_a_link_between_rare_events_is_found(rng):
    runs = [signals.rare_events(rng, 8000) for _ in range(10)]
    for x in runs:
        x[2:, 1] = np.maximum(x[2:, 1], x[:-2, 0] * (rng.random(7998) < 0.9))
    assert found(runs) >= 0.9


def test_a_link_between_band_passed_signals_is_found(rng):
    runs = (signals.band_pass(signals.coloured(linked(rng, 8000), 0.8)) for _ in range(10))
    assert found(runs) >= 0.9


@pytest.mark.parametrize("conditional", [False, True])
def test_a_link_is_found_again_after_a_shared_shift(rng, conditional):
    x = linked(rng, 4000, 0.15)
    x[150:] += 4
    test, changes = watch(x, conditional=conditional)
    assert [c[1:3] for c in changes if c.state == State.CAUSAL] == [(0, 1)]
    assert [(w.kind, w.channels) for w in test.warnings] == [("pairs_restarted", ("ch0", "ch1"))]


def test_a_response_that_follows_a_step_is_a_link(rng):
    valve = np.repeat([0.0, 1, 0, 1], 600)
    steps = np.c_[valve, lfilter([0, 0, 3], [1, -0.7], valve)]
    assert found(steps + [0.02, 1] * rng.standard_normal((2400, 2)) for _ in range(10)) >= 0.9


def test_channels_that_keep_shifting_together_are_announced_in_the_end(rng):
    x = signals.gaussian(rng, 16_000) + 4 * (np.arange(16_000) // 800 % 2)[:, None]
    assert signals.announcements(x)[0].sample > 800 * MOST_RESTARTS


def test_a_rhythm_that_swells_in_several_channels_is_no_shift():
    rhythm = [1, -1.6, 0.75]
    for seed in range(12):
        shocks = np.random.default_rng(seed).standard_normal((26_000, 4))
        shocks[24_000:, 1:] += 0.3 * lfilter([1], rhythm, shocks[:, 0])[23_998:-2, None]
        test = SequentialTest(list("abcd"), order=8, memory=2000, min_effect=0.05)
        test.update(lfilter([1], rhythm, shocks, axis=0))
        assert not test.warnings
