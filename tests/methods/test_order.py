"""Choosing the order from the data."""

import numpy as np
import pytest
from scipy import signal

from streamgc import analyze
from streamgc.methods.order import choose_order
from streamgc.systems import simulate
from tests.support.linear import one_link


@pytest.mark.parametrize(("system", "order"), [("s1", 4), ("s2", 5)])
def test_the_true_order_is_chosen_as_a_rule(system, order):
    chosen = [choose_order(simulate(system, 500, seed=seed).data).order for seed in range(10)]
    assert chosen.count(order) >= 9


@pytest.mark.parametrize("channels", [2, 150])
@pytest.mark.parametrize("memory", [0, 0.7, 0.99])
def test_one_distant_link_is_found_among_many_channels(channels, memory):
    noise = np.random.default_rng(0).standard_normal((500, channels))
    noise[17:, 1] += 0.5 * noise[:-17, 0]
    x = signal.lfilter([1], [1, -memory], noise, axis=0)
    assert choose_order(x).order == (18 if memory else 17)


def test_gaps_dead_channels_copies_and_units_change_nothing():
    x = one_link(600) * 1e-9 + 1
    x = np.column_stack([x, x[:, 0], np.ones(600), np.full(600, np.nan)])
    x[np.random.default_rng(0).random(x.shape) < 0.03] = np.nan
    assert choose_order(x).order == 2


@pytest.mark.parametrize("shape", [(0, 2), (5, 2), (100, 0), (100, 3)])
def test_without_usable_data_the_order_is_one(shape):
    choice = choose_order(np.ones(shape))
    assert choice.order == 1
    assert "too few" in choice.how


def test_reaching_the_bound_is_said():
    assert "longer ones" in choose_order(one_link(), largest=2).how


def test_only_the_start_of_a_long_recording_is_read():
    assert "first 16384 samples" in choose_order(np.tile(one_link(), (2500, 1))).how


def test_analyze_says_what_it_chose():
    network = analyze(one_link(), order="auto")
    assert network.order == 2
    assert "order_chosen" in {note.kind for note in network.notes}
