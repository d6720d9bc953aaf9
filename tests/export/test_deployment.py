"""The files under configs/, against the real programs where there are any."""

import subprocess

import yaml

from streamgc.export.metrics import METRICS
from streamgc.limits import MAX_MESSAGE_BYTES
from tests.support.commands import streamgc
from tests.support.programs import need
from tests.support.prometheus import CONFIGS


def test_the_alert_rules_pass_their_tests():
    promtool, folder = need("promtool", "prometheus"), CONFIGS / "prometheus"
    subprocess.run([promtool, "check", "config", folder / "prometheus.yml"], check=True)
    subprocess.run([promtool, "test", "rules", folder / "alerts.test.yml"], check=True)


def test_the_reference_lists_every_metric():
    page = (CONFIGS.parent / "docs" / "metrics.md").read_text()
    assert [name for name in METRICS if f"`streamgc_{name}`" not in page] == []


def test_the_broker_refuses_what_is_far_too_large_for_the_daemon():
    lines = (CONFIGS / "deploy" / "mosquitto.conf").read_text().splitlines()
    [limit] = [int(line.split()[1]) for line in lines if line.startswith("max_packet_size")]
    assert MAX_MESSAGE_BYTES < limit < 1.1 * MAX_MESSAGE_BYTES


def test_compose_mounts_files_that_exist_and_publishes_on_loopback_only():
    folder = CONFIGS / "deploy"
    for service in yaml.safe_load((folder / "compose.yml").read_text())["services"].values():
        mounts = [v.partition(":")[0] for v in service.get("volumes", []) if v.startswith(".")]
        assert all((folder / mount).exists() for mount in mounts)
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert streamgc("check", folder / "streamgc.toml").code == 0
