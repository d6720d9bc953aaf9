"""The Grafana dashboard: its options, and its queries against a real Prometheus."""

import json
import re
import runpy
from itertools import combinations

import pytest

from streamgc.export.metrics import METRICS
from tests.support.commands import Daemon
from tests.support.programs import free_port, wait_until
from tests.support.prometheus import CONFIGS, Prometheus

PATH = CONFIGS / "grafana" / "dashboards" / "streamgc.json"
DASHBOARD = json.loads(PATH.read_text())
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}
VARIABLES = {"$stream": "demo", "$__rate_interval": "4s", "$__interval": "1s", "$__range": "5m"}
SOUND_LINKS = {
    ("flow", "lowers", "temperature", "after 0.016 s"),
    ("heater", "raises", "temperature", "after 0.008 s"),
    ("pump", "raises", "pressure", "after 0.012 s"),
    ("flow", "lowers", "pressure", "after 0.008 s"),
}
FAULTY_LINK = ("valve", "raises", "flow", "after 0.004 s")
FAULT = "flow stopped following valve"


def of_type(*kinds):
    return [panel for panel in PANELS.values() if panel["type"] in kinds]


@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2:DeprecationWarning")
def test_the_committed_dashboard_is_what_its_script_makes():
    script = runpy.run_path(CONFIGS / "grafana" / "make_dashboard.py")
    assert script["dashboard_json"]() == PATH.read_text()


def test_graphs_have_legends_and_stats_a_reduction():
    for panel in of_type("timeseries", "state-timeline"):
        assert panel["options"]["legend"]["showLegend"]
        assert all(target["legendFormat"] for target in panel["targets"])
    assert {tuple(p["options"]["reduceOptions"]["calcs"]) for p in of_type("stat")} == {
        ("lastNotNull",)
    }


def test_every_metric_that_it_names_exists():
    assert set(re.findall(r"streamgc_(\w+)", PATH.read_text())) <= METRICS.keys()


def test_incidents_lead_and_no_panel_covers_another():
    assert list(PANELS)[:2] == ["State", "First suspect"]
    for a, b in combinations([panel["gridPos"] for panel in DASHBOARD["panels"]], 2):
        assert any(
            a[start] + a[size] <= b[start] or b[start] + b[size] <= a[start]
            for start, size in ("xw", "yh")
        )


class Answers:
    """What Prometheus answers for one moment."""

    def __init__(self, prometheus, condition):
        (row,) = wait_until(lambda: prometheus.query(f"timestamp({condition})"), condition)
        self._prometheus, self._time = prometheus, row["value"][0]

    def ask(self, expression):
        for name, value in VARIABLES.items():
            expression = expression.replace(name, value)
        return self._prometheus.query(expression, time=self._time)

    def rows(self, title, target=0):
        return self.ask(PANELS[title]["targets"][target]["expr"])

    def values(self, title):
        return [float(row["value"][1]) for row in self.rows(title)]

    def labels(self, title, *names, target=0):
        rows = self.rows(title, target)
        return {tuple(row["metric"].get(name) for name in names) for row in rows}


def test_every_query_gives_the_expected_data_through_an_incident_of_the_demo(tmp_path):
    words = ("source", "mainstat", "target", "secondarystat")
    # At this level no false link is to be expected within the test.
    arguments = ["--speed", 4, "--alpha", 1e-6]
    port = free_port()
    with Prometheus(port) as prometheus, Daemon(tmp_path, *arguments, command="demo", port=port):
        # The fault comes back, so a slow start only means waiting for the next.
        seen_to_open = "changes(streamgc_incidents_total[1m]) > 0"
        during = Answers(prometheus, f"streamgc_incident_open == 1 and {seen_to_open}")
        after = Answers(
            prometheus,
            'streamgc_direct_sign{source="valve"} '
            "unless on () max_over_time(streamgc_first_suspect[1s])",
        )

        incidents, changes = DASHBOARD["annotations"]["list"]
        assert after.values("State") == [1]
        assert after.labels("First suspect", "text") == {("none",)}
        assert after.rows("Suspects") == after.ask(incidents["expr"]) == []
        assert after.labels("Direct links", *words) == SOUND_LINKS | {FAULTY_LINK}
        assert after.labels("Map", *words, target=1) == SOUND_LINKS | {FAULTY_LINK}
        assert after.values("Incidents in this range")[0] >= 1

        assert (during.values("State"), during.values("Open incidents")) == ([2], [1])
        for title in ("First suspect", "Incidents, by first suspect"):
            assert during.labels(title, "text") == {(FAULT,)}
        assert [row["metric"] for row in during.ask(incidents["expr"])] == [{"text": FAULT}]
        assert during.ask(changes["expr"].removesuffix(" > 0"))
        assert ("flow", "link") in during.labels("Suspects", "channel", "kind")
        assert during.labels("Direct links", *words) - {FAULTY_LINK} == SOUND_LINKS
        strengths = [float(row["value"][1]) for row in during.ask("streamgc_direct_strength")]
        assert during.values("Direct links") == sorted(strengths, reverse=True)

        # The node graph's fields, by the names in Grafana's "Data API".
        assert [target["refId"] for target in PANELS["Map"]["targets"]] == ["nodes", "edges"]
        nodes, edges = ([row["metric"] for row in during.rows("Map", k)] for k in (0, 1))
        assert {key for node in nodes for key in node} == {"id", "title", "subtitle", "color"}
        assert {key for edge in edges for key in edge} == {"id", *words, "color", "strokeDasharray"}
        assert [node["id"] for node in nodes if node.get("subtitle") == "first suspect"] == ["flow"]
        ids = [node["id"] for node in nodes]
        assert len(set(ids)) == len(ids) and len({edge["id"] for edge in edges}) == len(edges)
        assert {edge[end] for edge in edges for end in ("source", "target")} <= set(ids)

        assert [during.values(t) for t in ("Sources", "Feed", "Pairs over the cap")] == [
            [1],
            [0],
            [0],
        ]
        assert len(during.values("Out-strength")) == 6
        assert during.values("Causal pairs") == [len(during.rows("Causal now"))]
        assert ("pump", "pressure") in during.labels("Causal now", "source", "target")
        assert during.values("Samples a second")[0] > 10
        assert during.rows("Within one sample") == []  # The plant has none.
        for title, panel in PANELS.items():
            for number, target in enumerate(panel["targets"]):
                rows = during.rows(title, number)
                assert rows or title == "Within one sample", (title, number)
                named = re.findall(r"{{(\w+)}}", target["legendFormat"])
                assert all(row["metric"].keys() >= set(named) for row in rows), title
