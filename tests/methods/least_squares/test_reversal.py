import numpy as np
import pytest

from streamgc import analyze
from tests.support.linear import mixed_rhythms, one_link


@pytest.mark.parametrize("method", ["mbts-refined", "pairwise", "full"])
@pytest.mark.parametrize("average_reference", [False, True])
def test_most_links_that_mixing_invents_are_marked(method, average_reference):
    windows = [mixed_rhythms(2000, seed, linked=False) for seed in range(12)]
    if average_reference:
        windows = [
            (x - x.mean(axis=1, keepdims=True))[:, : 5 - (method == "full")] for x in windows
        ]
    links = [link for x in windows for link in analyze(x, method, reversal_check=True).links]
    assert len(links) > 50
    assert np.mean([link.mixing_suspect for link in links]) >= 0.8


def test_a_delayed_link_survives_mixing():
    networks = [
        analyze(mixed_rhythms(2000, seed, linked=True), reversal_check=True) for seed in range(12)
    ]
    assert sum(each.significant[0, 1] and not each.mixing_suspect[0, 1] for each in networks) >= 10


def test_the_check_works_around_gaps_and_dead_channels():
    x = np.column_stack([np.ones(400), one_link()])
    x[50:, 3] = np.nan
    [link] = analyze(x, reversal_check=True).links
    assert (link.source, link.target, link.mixing_suspect) == ("ch1", "ch2", False)
    assert analyze(x).mixing_suspect is None
