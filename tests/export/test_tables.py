import csv

import networkx

from streamgc.export.tables import pair_rows, write_csv, write_graphml, write_rows
from tests.support.snapshots import AWKWARD, snapshot


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_csv_has_every_pair_and_no_formula(tmp_path):
    write_csv(tmp_path / "pairs.csv", snapshot(AWKWARD))
    rows = read(tmp_path / "pairs.csv")
    assert len(rows) == 12
    assert {row["source"] for row in rows} == {*AWKWARD, "'=1+1"} - {"=1+1"}
    (link,) = [row for row in rows if row["decision"] == "causal"]
    assert (link["source"], link["target"]) == AWKWARD[:2]
    assert (link["strength"], link["mbts_strength"], link["mbts_lags"]) == ("0.2", "0.3", "2")


def test_one_fit_has_no_decisions_and_plain_column_names():
    row = pair_rows(snapshot(settings={"command": "analyze"}))[0]
    assert "decision" not in row
    assert (row["significant"], row["strength"], row["p_value"]) == (True, 0.3, 1e-9)


def test_rows_may_differ_in_their_columns_and_negative_numbers_stay_numbers(tmp_path):
    write_rows(tmp_path / "all.csv", [{"file": "-a", "x": -1.5}, {"file": "b", "y": 2}])
    assert read(tmp_path / "all.csv") == [
        {"file": "'-a", "x": "-1.5", "y": ""},
        {"file": "b", "x": "", "y": "2"},
    ]


def test_networkx_reads_the_graph(tmp_path):
    write_graphml(tmp_path / "net.graphml", snapshot((*AWKWARD, "bell\a")))
    graph = networkx.read_graphml(tmp_path / "net.graphml")
    assert list(graph) == [*AWKWARD, "bell\\x07"]
    assert graph.number_of_edges() == 20
    assert [(a, b) for a, b, link in graph.edges(data="link") if link] == [AWKWARD[:2]]
    edge = graph.edges[AWKWARD[:2]]
    assert (edge["decision"], edge["mbts_p_value"]) == ("causal", 1e-9)
