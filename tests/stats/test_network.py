import io
import pickle

import networkx
import numpy as np
import pytest

from streamgc import analyze
from tests.support.linear import one_link


@pytest.fixture(scope="module")
def network():
    x = np.column_stack([one_link(), np.ones(400)])
    names = ["valve", "flow", "noise", "stuck"]
    return analyze(x, channels=names, rate=100, bands=["alpha"], reversal_check=True)


def test_summaries_follow_from_the_matrices(network):
    assert network.out_strength[0] == pytest.approx(network.strength[0].sum() / 3)
    assert network.network_strength == pytest.approx(network.strength.sum() / 12)
    assert network.largest_lag.tolist() == [1, 2, 1, 0]
    np.testing.assert_array_equal(network.score, network.strength)


def test_it_prints_its_links_and_what_was_not_tested(network):
    assert repr(network).startswith("<Network: 1 link among 4 channels (mbts-refined, order 5")
    assert "valve -> flow  strength 0." in str(network)
    assert "6 pairs untestable: stuck is constant" in str(network)


def test_the_dataframe_has_a_row_for_every_ordered_pair(network):
    frame = network.to_dataframe().set_index(["source", "target"])
    link = frame.loc["valve", "flow"]
    assert len(frame) == 12
    assert frame.index[frame.significant].tolist() == [("valve", "flow")]
    assert (link.strength, link.lags, link.mixing_suspect) == (network.strength[0, 1], (2,), False)
    assert link.pdc_alpha == network.bands["pdc"]["alpha"][0, 1]
    assert frame.loc["stuck", "flow"].untestable == "stuck is constant"


def test_the_graph_has_every_channel_and_survives_graphml(network):
    file = io.BytesIO()
    networkx.write_graphml(network.to_networkx(), file)
    graph = networkx.parse_graphml(file.getvalue())
    assert tuple(graph) == network.channels
    assert list(graph.edges(data="weight")) == [("valve", "flow", network.strength[0, 1])]


def test_a_network_without_diagnosis_carries_no_samples():
    x = one_link(4000)
    assert len(pickle.dumps(analyze(x, diagnose=False))) < 4000
    assert pickle.loads(pickle.dumps(analyze(x.cumsum(axis=0)))).warnings
