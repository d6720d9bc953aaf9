from itertools import combinations, pairwise
from xml.etree import ElementTree

import mne
import numpy as np
import pytest

from streamgc.export.drawing.head import head_places
from streamgc.export.drawing.layout import flow_places, labelled_flow
from tests.support.maps import chain, map_of
from tests.support.snapshots import AWKWARD

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
SVG = "{http://www.w3.org/2000/svg}"


def test_causes_come_before_their_effects():
    edges = [(0, 1), (1, 3), (2, 3), (4, 5), (1, 5), (0, 3)]
    places = flow_places(edges)
    assert all(places[source][0] < places[target][0] for source, target in edges)
    assert flow_places([]) == {}


def test_the_weakest_link_of_a_cycle_runs_against_the_flow():
    for cycle in ([(0, 1), (1, 2), (2, 0)], [(2, 0), (0, 1), (1, 2)], [(1, 0), (0, 1)]):
        places = flow_places([*cycle, (0, 0)])
        assert [edge for edge in cycle if places[edge[0]][0] >= places[edge[1]][0]] == cycle[-1:]


def test_a_cause_lies_next_to_its_effects_and_faces_their_middle():
    places = flow_places([(0, 1), (1, 2), (2, 3), (2, 4), (5, 2)])
    assert [places[k][0] for k in range(6)] == [0, 1, 2, 3, 3, 1]
    assert places[0][1] == places[1][1]
    assert flow_places([(0, 1), (0, 2)]) == {0: (0, 0.5), 1: (1, 0), 2: (1, 1)}


def crossings(ways):
    steps = [sorted(step) for way in ways for step in pairwise(way)]
    pairs = combinations(steps, 2)
    return sum(a[0] == c[0] and (a[1] - c[1]) * (b[1] - d[1]) < 0 for (a, b), (c, d) in pairs)


@pytest.mark.parametrize("seed", range(3))
def test_rivers_and_a_grid_are_drawn_with_no_crossing(seed):
    rng = np.random.default_rng(seed)
    rivers = [(k, rng.choice(range(k % 2, k, 2))) for k in range(2, 60)]
    grid = [(k, k + 1) for k in range(16) if k % 4 < 3] + [(k, k + 4) for k in range(12)]
    for edges in (rivers, grid):
        edges = rng.permutation(rng.permutation(60)[np.array(edges)]).tolist()
        places = flow_places(edges)
        assert crossings([[places[end] for end in edge] for edge in edges]) == 0


def test_each_edge_of_a_labelled_flow_has_a_way_of_its_own():
    edges = [(0, 1), (1, 0), (0, 1), (1, 2), (0, 2), (2, 0), (3, 4)]
    places, ways = labelled_flow(edges)
    assert [(way[0], way[-1]) for way in ways] == [(places[a], places[b]) for a, b in edges]
    assert {abs(a[0] - b[0]) for way in ways for a, b in pairwise(way)} == {1}
    taken = [*places.values(), *(stop for way in ways for stop in way[1:-1])]
    assert all(a[0] != b[0] or abs(a[1] - b[1]) > 0.5 for a, b in combinations(taken, 2))
    assert crossings(ways) == 0


def test_a_long_chain_with_long_loops_keeps_its_order():
    places = flow_places([*pairwise(range(1000)), *((999 - k, k) for k in range(100))])
    assert [places[k] for k in range(1000)] == [(k, 0) for k in range(1000)]


@pytest.mark.parametrize("count", [3, 20, 256])
def test_every_channel_of_a_tangle_has_a_place_of_its_own(count):
    ends = np.random.default_rng(count).integers(count, size=(10 * count, 2)).tolist()
    places = flow_places([(i, j) for i, j in ends if i != j])
    assert len(places) == count
    for a, b in combinations(places.values(), 2):
        assert a[0] != b[0] or abs(a[1] - b[1]) >= 0.9


def test_electrodes_lie_where_a_standard_montage_has_them():
    montage = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
    x, y, z = np.array([*montage.values()]).T
    # Seen from above with distances from Cz kept, and scaled so that T7 is at 1.
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    expected = polar / polar[list(montage).index("T7")] * np.exp(1j * azimuth)
    places = head_places(list(montage))
    assert len(places) == len(montage)
    assert np.abs([complex(*place) for place in places.values()] - expected).max() < 0.1


@pytest.mark.parametrize("form", ["{}", "EEG {}-REF", "{}-A1", "{}..", "eeg/{}"])
def test_names_are_known_however_a_recorder_writes_them(form):
    names = TEN_TWENTY.split()
    written = [form.format(name.upper().replace("T7", "T3")) for name in names]
    assert head_places([*written, "ECG"]) == head_places(names) != {}


def test_a_bipolar_channel_lies_between_its_electrodes():
    assert head_places(["Fz-Cz", "Cz-Pz"]) == {0: (0, 0.25), 1: (0, -0.25)}


@pytest.mark.parametrize("names", ["T1 T2 P1 P2 F1 F2", "valve flow Cz"])
def test_a_plant_is_not_taken_for_a_head(names):
    assert head_places(names.split()) == {}


def texts(found):
    picture = ElementTree.fromstring(found._repr_svg_())
    drawn = {"svg", "g", "title", "path", "polygon", "rect", "text"}
    assert {element.tag.removeprefix(SVG) for element in picture.iter()} <= drawn
    return picture, {text.text: float(text.get("x")) for text in picture.iter(f"{SVG}text")}


def test_a_map_draws_itself_in_a_notebook_with_names_as_text(capfd):
    names = [*AWKWARD, "bell\a"]
    links = [*chain(names[:3]), (names[2], names[1], -1)]
    picture, at = texts(map_of(links, names, pairs=[names[3:]]))
    assert at[names[0]] < at[names[1]] < at[names[2]]
    assert {
        names[3],
        "+ 20 ms",
        "\N{MINUS SIGN} 20 ms",
        "3 direct links among 5 channels",
    } <= at.keys()
    assert len(list(picture.iter(f"{SVG}polygon"))) == 3
    assert capfd.readouterr().err == ""


def test_a_notebook_draws_a_head_and_a_map_with_no_link():
    names = TEN_TWENTY.split()
    _, at = texts(map_of([("T8", "T7"), ("Fz", "Cz")], names))
    assert at["T7"] < at["C3"] < at["Cz"] == 0 < at["T8"]
    assert list(texts(map_of([], "ab"))[1]) == ["No direct links among 2 channels"]
