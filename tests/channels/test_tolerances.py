"""The sequential test, the window methods and the diagnosis judge a channel alike."""

import numpy as np
import pytest

from streamgc import SequentialTest, State, analyze
from streamgc.channels.diagnose import diagnose
from tests.support.linear import one_link


def kinds(warnings):
    return {warning.kind for warning in warnings}


@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize("where", [10, 300, 1500])
def test_both_tests_take_the_same_readings_for_spikes(channel, where):
    verdicts = set()
    for size in (1e3, 3e5, 6e6, -6e6, 1e7, 1e9, 1e30):
        x = np.random.default_rng(1).standard_normal((2000, 2)) * 0.7
        x[1:, 1] += 0.6 * x[:-1, 0]
        x[where, channel] = size
        test, network = SequentialTest(["a", "b"]), analyze(x)
        test.update(x)
        spike = "spikes" in kinds(test.warnings)
        assert ("spikes" in kinds(network.notes)) == spike, size
        assert spike == (abs(size) >= 6e6)
        if spike:
            assert (test.state[0, 1], network.significant[0, 1]) == (State.CAUSAL, True)
        verdicts.add(spike)
    assert verdicts == {True, False}


def test_a_spike_in_a_slow_signal_is_measured_against_its_jumps():
    x = one_link(3000).cumsum(axis=0)
    x[1000, 0] += 1e7
    test = SequentialTest(list("abc"))
    test.update(x)
    assert "spikes" in kinds(test.warnings) & kinds(analyze(x).notes)


@pytest.mark.parametrize(("noise", "dependent"), [(0, True), (1e-3, True), (1e-2, False)])
def test_the_fit_and_the_diagnosis_name_the_same_dependent_channels(noise, dependent):
    x = np.random.default_rng(0).standard_normal((1000, 4))
    x[:, 2] = x[:, 0] + x[:, 1] + noise * x[:, 2]
    for found in (analyze(x, channels=list("abcd")).notes, diagnose(x, "abcd", 5, None)):
        named = [each.channels for each in found if each.kind == "dependent_channels"]
        assert named == [("a", "b", "c")] * dependent
