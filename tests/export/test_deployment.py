"""The files under configs/, against the real programs where there are any."""

import json
import runpy
import subprocess

import pytest
import yaml

from streamgc.export.metrics import METRICS
from tests.support.commands import Daemon, streamgc
from tests.support.programs import need, wait_until
from tests.support.prometheus import CONFIGS, Prometheus

DASHBOARD = CONFIGS / "grafana" / "dashboards" / "streamgc.json"


def test_the_alert_rules_pass_their_tests():
    promtool, folder = need("promtool", "prometheus"), CONFIGS / "prometheus"
    subprocess.run([promtool, "check", "config", folder / "prometheus.yml"], check=True)
    subprocess.run([promtool, "test", "rules", folder / "alerts.test.yml"], check=True)


@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2:DeprecationWarning")
def test_the_committed_dashboard_is_what_its_script_makes():
    script = runpy.run_path(CONFIGS / "grafana" / "make_dashboard.py")
    assert script["dashboard_json"]() == DASHBOARD.read_text()


def test_the_reference_lists_every_metric():
    page = (CONFIGS.parent / "docs" / "metrics.md").read_text()
    assert [name for name in METRICS if f"`streamgc_{name}`" not in page] == []


def test_compose_mounts_files_that_exist_and_publishes_on_loopback_only():
    folder = CONFIGS / "deploy"
    for service in yaml.safe_load((folder / "compose.yml").read_text())["services"].values():
        mounts = [v.partition(":")[0] for v in service.get("volumes", []) if v.startswith(".")]
        assert all((folder / mount).exists() for mount in mounts)
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert streamgc("check", folder / "streamgc.toml").code == 0


def test_every_dashboard_query_gives_data_on_the_demo(tmp_path):
    dashboard = json.loads(DASHBOARD.read_text())
    panels = {panel["title"]: panel for panel in dashboard["panels"]}
    names = {"$stream": "demo", "$__rate_interval": "10s", "$__range": "5m"}
    true_links = {("valve", "flow"), ("heater", "temperature"), ("pump", "pressure")}
    # At this level no false link is to be expected within the test.
    arguments = ["--speed", 4, "--alpha", 1e-6]
    with Daemon(tmp_path, *arguments, command="demo") as demo, Prometheus(demo.port) as prometheus:

        def ask(expression):
            for name, value in names.items():
                expression = expression.replace(name, value)
            return prometheus.query(expression)

        def rows(title, target=0):
            expression = panels[title]["targets"][target]["expr"]
            return wait_until(lambda: ask(expression), f"data in '{title}'")

        def values(title, target=0):
            return [float(row["value"][1]) for row in rows(title, target)]

        def pairs(title):
            return {(row["metric"]["source"], row["metric"]["target"]) for row in rows(title)}

        wait_until(lambda: max(values("Link strength")) > 0.2, "a window with a link")
        wait_until(lambda: values("Samples a second")[0] > 10, "a rate")
        for title, panel in panels.items():
            assert all(rows(title, target) for target in range(len(panel["targets"])))
        for row in rows("Who drives whom"):
            edge = row["metric"]
            assert edge.keys() == {"id", "source", "target"}
            assert edge["id"] == f"{edge['source']} -> {edge['target']}"
        for title in (
            "Who drives whom",
            "Links",
            "Decisions on pairs that were causal in this range",
        ):
            assert pairs(title) <= true_links
        assert [values(t) for t in ("Sources", "Feed", "Pairs over the cap")] == [[1], [0], [0]]
        assert len(values("Out-strength")) == 6
        assert 0 <= values("Causal pairs")[0] <= 3
        assert [row["metric"]["stream"] for row in ask("streamgc_samples_total")] == ["demo"]
        assert ask(dashboard["annotations"]["list"][0]["expr"].removesuffix(" > 0"))
    graph = panels["Who drives whom"]
    assert (graph["type"], graph["targets"][0]["format"]) == ("nodeGraph", "table")
    assert graph["targets"][0]["instant"]
    assert graph["transformations"][0]["options"]["renameByName"] == {"Value": "mainstat"}
