"""The files under configs/, against the real programs where there are any."""

import re
import signal
import subprocess
import sys

import pytest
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


def test_images_are_pinned_and_memory_logs_and_restarts_are_bounded():
    folder = CONFIGS / "deploy"
    services = yaml.safe_load((folder / "compose.yml").read_text())["services"].values()
    images = [service["image"] for service in services if "build" not in service]
    images += re.findall(r"^FROM (.*)", (folder / "Dockerfile").read_text(), re.MULTILINE)
    assert [image for image in images if not re.search(r":v?\d+\.\d+\.\d+", image)] == []
    assert all(each["mem_limit"] and each["logging"]["options"]["max-size"] for each in services)
    unit = (folder / "streamgc.service").read_text().splitlines()
    refused = streamgc("run", "--config", "absent.toml").code
    assert {f"RestartPreventExitStatus={refused}", "MemoryMax=2G"} <= set(unit)


@pytest.mark.parametrize("status", [0, 1, 2])
def test_the_container_passes_signals_on_and_ends_unless_its_config_is_bad(status):
    daemon = (
        "import signal as s, sys; s.pthread_sigmask(s.SIG_BLOCK, {1, 15}); print('up', flush=True)"
        f"\nfor _ in 'ab': print(int(s.sigwait({{1, 15}})), flush=True)\nsys.exit({status})"
    )
    command = ["sh", CONFIGS / "deploy" / "once.sh", sys.executable, "-c", daemon]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as container:
        assert container.stdout.readline() == "up\n"
        for number in (signal.SIGHUP, signal.SIGTERM):
            container.send_signal(number)
            assert int(container.stdout.readline()) == number
        if status == 2:
            assert "Mend" in container.stdout.readline()
            container.terminate()
        assert container.wait(60) == (-signal.SIGTERM if status == 2 else status)
