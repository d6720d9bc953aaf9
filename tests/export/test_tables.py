import csv

import networkx

from streamgc.export.tables import pair_rows, write_csv, write_graphml, write_rows
from tests.support.maps import mapped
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


def test_a_replays_pairs_say_where_they_stand_in_the_map():
    rows = pair_rows(mapped([("b", "a", -1)], pairs=[("a", "c")]))
    kinds = {(row["source"], row["target"]): row["map_kind"] for row in rows if row["map_kind"]}
    assert (len(rows), kinds) == (6, {("b", "a"): "link", ("a", "c"): "same_sample"})
    assert [rows[2][f"map_{key}"] for key in ("strength", "sign", "lag", "delay")] == [
        0.5,
        -1,
        2,
        0.02,
    ]


def test_after_links_the_files_hold_the_map_alone(tmp_path):
    state = mapped([("b", "a", -1)], "abcd", pairs=[("a", "c")], settings={"command": "links"})
    write_csv(tmp_path / "map.csv", state)
    assert (tmp_path / "map.csv").read_text().splitlines() == [
        "source,target,kind,strength,sign,lag,delay,correlation,shape,partner,confidence,directed,reason",
        "b,a,link,0.5,-1,2,0.02,,linear,,,,",
        "a,c,same_sample,,,,,0.6,,,0.5,False,",
    ]
    write_graphml(tmp_path / "map.graphml", state)
    graph = networkx.read_graphml(tmp_path / "map.graphml")
    assert list(graph) == list("abcd")
    assert dict(graph.edges) == {
        ("b", "a"): {
            "kind": "link",
            "strength": 0.5,
            "sign": -1,
            "lag": 2,
            "delay": 0.02,
            "shape": "linear",
            "link": True,
        },
        ("a", "c"): {
            "kind": "same_sample",
            "correlation": 0.6,
            "confidence": 0.5,
            "directed": False,
            "link": False,
        },
    }


def test_a_map_with_no_link_still_has_a_header(tmp_path):
    write_csv(tmp_path / "map.csv", snapshot(settings={"command": "links"}))
    assert (tmp_path / "map.csv").read_text().startswith("source,target,kind,")
