import csv

import networkx
import numpy as np
import pytest

from streamgc.export.history import Point, Series
from tests.support.commands import streamgc
from tests.support.results import ODD_NAMES, odd_recording


@pytest.mark.parametrize("command", ["replay", "analyze"])
def test_csv_and_graphml_hold_the_links_with_names_as_text(tmp_path, command):
    table, graph = tmp_path / "pairs.csv", tmp_path / "net.graphml"
    assert (
        streamgc(
            command, odd_recording(tmp_path), "--csv", table, "--graphml", graph, "--alpha", 0.001
        ).code
        == 0
    )
    with table.open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["source"] for row in rows[::3]] == [*ODD_NAMES[:2], "'=1+1", ODD_NAMES[3]]
    assert [number for number, row in enumerate(rows) if float(row["strength"]) > 0.2] == [0, 8]
    network = networkx.read_graphml(graph)
    assert list(network) == ODD_NAMES
    links = {(a, b): edge for a, b, edge in network.edges(data=True) if edge["link"]}
    assert list(links) == [tuple(ODD_NAMES[:2]), tuple(ODD_NAMES[2:])]
    assert all(edge["strength"] > 0.2 for edge in links.values())


def test_a_thinned_series_spans_everything_evenly_and_keeps_a_short_peak():
    whole, recent = Series(whole=True), Series(whole=False)
    for number in range(20_000):
        for series in (whole, recent):
            series.add(Point(number, None, np.array([float(number == 777)])), 100)
    samples = [point.sample for point in whole.points]
    assert 50 <= len(samples) <= 100
    assert 777 in samples
    assert np.diff([0, *samples, 20_000]).max() <= 512
    assert [point.sample for point in recent.points] == list(range(19_900, 20_000))
