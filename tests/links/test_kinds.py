"""Curves, steps, short records and effects within a sample."""

from itertools import permutations

import numpy as np
import pytest
from rich.console import Console

from streamgc import find_links
from streamgc.export import map_text
from streamgc.links.entropy import entropy
from streamgc.links.fitting import fit_map
from streamgc.links.knowledge import Knowledge
from streamgc.links.ordering import directed
from streamgc.links.terms import Curve
from tests.support import plants
from tests.support.signals import block_of, drive, noise, pairs, watched


@pytest.mark.parametrize(
    "plant",
    [
        plants.a_network_of_curves,
        plants.a_call_tree,
        plants.two_saturating_followers,
        plants.henon_maps,
        plants.a_product_and_a_square,
        plants.prey_and_predator,
        plants.a_step_test,
        plants.a_control_loop,
        plants.a_well_that_is_read_weekly,
    ],
    ids=lambda plant: plant.__name__,
)
def test_exactly_the_true_links_are_found(plant):
    runs = [plant(np.random.default_rng(seed)) for seed in range(100, 103)]
    maps = [(find_links(x, rate), links) for x, rate, links in runs]
    assert sum(pairs(found.links + found.same_sample) == links for found, links in maps) >= 2


def test_a_threshold_is_drawn_in_the_channels_own_units():
    x = np.random.default_rng(0).standard_normal((4000, 2)) * [10, 1] + [50, 0]
    x[2:, 1] += 0.3 * np.maximum(x[:-2, 0] - 55, 0)
    [link] = find_links(x).links
    assert str(link) == "ch0 raises ch1 after 2 samples, along a curve"
    values, effect = np.array(link.curve)
    assert effect - effect[0] == pytest.approx(0.3 * np.maximum(values - 55, 0), abs=0.3)


def test_curves_are_handed_on_with_the_callers_numbers_and_units():
    x = np.random.default_rng(0).standard_normal((4000, 6)) * [0, 10, 1, 1, 1, 1] + 50
    x[1:, 2] += 0.3 * np.abs(x[:-1, 1] - 50)
    x[2:, 5] += (x[1:-1, 3] - 50) * (x[:-2, 4] - 50)
    fit = fit_map(x, "abcdef", rate=None, times=None, alpha=0.05, knowledge=Knowledge())
    assert (fit.curves.keys(), fit.curves[5]) == ({2, 5}, [Curve(3, 1, 4, 2)])
    assert Curve(1, 1, knot=pytest.approx(50, abs=1)) in fit.curves[2]


def test_a_straight_link_is_called_linear():
    [link] = find_links(drive(noise(np.random.default_rng(0), 3000, 2, freedom=4), 0, 1)).links
    assert (link.shape, link.curve, link.partner) == ("linear", (), None)


def test_each_finding_is_said_for_what_it_is():
    console = Console(width=120, record=True)
    console.print(map_text.links(find_links(plants.a_little_of_everything())))
    said = console.export_text()
    assert "current drives torque after 1 sample, depending on field" in said
    assert "database raises service within one sample" in said
    assert "north and south move together" in said or "south and north move together" in said
    assert "heater may raise room; it changed only once" in said.partition("possible link")[2]


@pytest.mark.parametrize(("rows", "words"), [(60, "too little data"), (3000, "enough data")])
def test_no_link_says_whether_one_could_have_been_found(rows, words):
    assert words in repr(find_links(noise(np.random.default_rng(1), rows, 3)))


def test_the_faintest_link_is_found_about_half_the_time():
    faintest = find_links(noise(np.random.default_rng(0), 300, 3, 0)).faintest
    gain = np.sqrt(np.expm1(faintest))
    runs = [
        drive(noise(np.random.default_rng(s), 300, 3, 0), 0, 1, gain, pole=0) for s in range(30)
    ]
    assert 7 <= sum(bool(find_links(x).links) for x in runs) <= 23


def test_unlinked_steps_and_drifts_in_short_records_keep_to_alpha():
    def unlinked(rng):
        steps = np.cumsum(rng.random((120, 2)) < 0.025, axis=0) % 2
        return np.c_[steps + 0.01 * rng.standard_normal((120, 2)), noise(rng, 120, 2, 0.95)]

    assert sum(bool(find_links(unlinked(np.random.default_rng(s))).links) for s in range(60)) <= 6


@pytest.mark.parametrize("plant", [plants.a_network_within_a_sample, plants.lorenz_96])
def test_the_order_of_columns_changes_nothing(plant):
    x, _, _ = plant(rng := np.random.default_rng(0))
    names, order = np.array(list("abcdefgh")), rng.permutation(8)
    one, other = (find_links(x[:, k], channels=names[k].tolist()) for k in (np.arange(8), order))
    assert {str(link) for link in one.links} == {str(link) for link in other.links}
    sureness = [{(p.source, p.target): p.confidence for p in m.same_sample} for m in (one, other)]
    assert sureness[0] == pytest.approx(sureness[1], abs=1e-4)


def test_live_a_product_and_a_direction_hold_however_the_input_is_cut():
    x = plants.a_little_of_everything(3000).to_numpy()[:, :5]
    events, _, whole = watched(x, incidents=False)
    again, _, cut = watched([block_of(part) for part in np.array_split(x, 37)], incidents=False)
    assert sorted((e.state, e.source, e.target, e.link.shape) for e in events) == [
        ("found", source, "ch2", "nonlinear") for source in ("ch0", "ch1")
    ]
    assert (again, cut.map.to_dict()) == (events, whole.map.to_dict())
    assert [str(pair) for pair in whole.map.same_sample] == ["ch3 raises ch4 within one sample"]


def test_entropy_is_that_of_known_distributions():
    rng, rows = np.random.default_rng(0), 20_000
    normal = entropy(rng.standard_normal(rows)) - np.log(2 * np.pi * np.e) / 2
    assert entropy(5 * rng.laplace(size=rows)) - normal == pytest.approx(
        np.log(10 * np.e), abs=0.03
    )


def test_the_cheapest_order_is_found_and_has_no_cycle():
    edges, best = [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (1, 3)], 0
    favour = dict.fromkeys(permutations(range(5), 2), 0.0)
    for seed in range(20):
        table = np.random.default_rng(seed).random((5, 32))

        def cost(node, parents, table=table):
            return table[node, sum(1 << k for k in parents)]

        def total(arrows):
            return sum(cost(j, [i for i, to in arrows if to == j]) for j in range(5))

        graphs = {
            frozenset(edge if place[edge[0]] < place[edge[1]] else edge[::-1] for edge in edges)
            for place in permutations(range(5))
        }
        found = frozenset(directed(edges, range(5), cost, favour))
        assert found in graphs
        best += found == min(graphs, key=total)
    assert best >= 14
