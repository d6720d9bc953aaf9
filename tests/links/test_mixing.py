from collections import Counter

import numpy as np
import pandas as pd
import pytest

from streamgc import SequentialTest, analyze, find_links
from streamgc.links.mixing import MIXED, NO_TURN
from tests.support.scalp import dipoles, injected, linked_sources, scalp
from tests.support.signals import drive, noise, pairs, watched


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def is_mixed(found):
    return any(MIXED in said for said in found.prepared.values())


@pytest.mark.parametrize(("rate", "told"), [(128, True), (500, True), (200, False)])
def test_links_that_mixing_makes_are_only_possible(rng, rate, told):
    x = scalp(rng, 6000, 12, rate, 30)
    found = find_links(x, rate if told else None)
    assert not found.links and found.same_sample and is_mixed(found)
    assert sum(link.reason == NO_TURN for link in found.possible) >= 3


def test_nor_do_trials_or_an_average_reference_let_them_through(rng):
    x = scalp(rng, 8000, 12, 200, 30)
    found = find_links((x - x.mean(axis=1, keepdims=True)).reshape(40, 200, 12), 200)
    assert not found.links and found.possible


def head_with_a_link(rng, rows):
    """One shallow source lies under electrode 1, and the one that follows it under 8."""
    under = 0.3 * dipoles(rng, 10, 2)
    under[[1, 8], [0, 1]] = 1
    return (
        scalp(rng, rows, 10, 128, 30) + 3 * linked_sources(rng, rows, 128, rhythmic=False) @ under.T
    )


def test_a_delayed_link_among_mixed_channels_stands_and_turns_round_with_time(rng):
    x = head_with_a_link(rng, 8000)
    found, backwards = find_links(x, 128), find_links(x[::-1], 128)
    assert is_mixed(found) and pairs(found.links[:1]) == {(1, 8)}
    assert pairs(found.links).isdisjoint(pairs(backwards.links))


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_a_link_of_ten_microvolts_is_found_in_a_real_recording(data, seed):
    x = pd.read_csv(data / "faults/normal-eeg/eeglab.csv.gz", nrows=8000).iloc[:, 1:].to_numpy()
    x, true = injected(np.random.default_rng(seed), x, 128, 10, rhythmic=seed % 2 == 0)
    assert pairs(find_links(x, 128).links) & true


def test_live_the_true_link_comes_once_and_mixing_raises_no_event(rng):
    events, _, _ = watched(scalp(rng, 8000, 8, 128, 20), 128, incidents=False)
    assert not events
    events, _, findings = watched(head_with_a_link(rng, 12_000), 128, incidents=False)
    counts = Counter(pair for event in events for pair in pairs([event.link]))
    assert counts[1, 8] == 1 and max(counts.values()) <= 2
    assert (1, 8) in pairs(findings.map.links)


@pytest.mark.parametrize("rate", [None, 1 / 60])
def test_a_common_factor_is_not_mixing(rng, rate):
    x = noise(rng, 1500, 8, 0.2)
    for source in range(4):
        drive(x, source, source + 4, 0.3)
    found = find_links(x + 2 * noise(rng, 1500, 1, 0) * rng.uniform(0.6, 1.4, 8), rate)
    assert not is_mixed(found)
    assert all(link.reason != NO_TURN for link in found.possible)


@pytest.mark.parametrize("rate", [None, 1 / 60, 250])
def test_heat_that_flows_both_ways_is_the_same_backwards_and_still_a_link(rng, rate):
    x = rng.standard_normal((4000, 2))
    for t in range(1, len(x)):
        x[t] += 0.2 * x[t - 1] + 0.2 * x[t - 1, ::-1]
    assert pairs(find_links(x, rate).links) == {(0, 1), (1, 0)}


def test_three_sensors_of_one_wind_are_not_a_scalp(rng):
    x = noise(rng, 5000, 1, 0.95) + noise(rng, 5000, 3, 0) * [0.3, 1, 1.5]
    assert not is_mixed(find_links(x)) and is_mixed(find_links(x, 250))


def test_the_other_tests_say_why_they_link_so_many_pairs(rng):
    x = scalp(rng, 6000, 10, 128, 30)
    test = SequentialTest([f"ch{k}" for k in range(10)])
    test.update(x)
    for result in analyze(x, rate=128), analyze(x, "pairwise"), test:
        (warning,) = (w for w in result.warnings if w.kind == "mixed_channels")
        assert "volume conduction" in warning.message and "reversal_check=True" in warning.message


def test_they_do_not_blame_mixing_for_true_links_hum_or_slow_sensors(rng):
    x, chain = scalp(rng, 4000, 10, 128, 30), noise(rng, 4000, 4)
    for source in range(3):
        drive(chain, source, source + 1, 0.8)
    humming = noise(rng, 4000, 4) + 9 * np.sin(np.arange(4000) * np.pi / 2)[:, None]
    for network in (
        analyze(chain, "pairwise", rate=200),
        analyze(humming, rate=200),
        analyze(x, rate=1 / 60),
        analyze(x, rate=128, reversal_check=True),
    ):
        assert len(network.links) >= 3
        assert "mixed_channels" not in {w.kind for w in network.warnings}
