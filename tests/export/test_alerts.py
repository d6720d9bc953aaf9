"""Brief and first-time events, for which no alert may be late, missed or false."""

import subprocess

import pytest
import yaml

from tests.support.programs import need
from tests.support.prometheus import CONFIGS

RULES = CONFIGS / "prometheus" / "alerts.yml"
LINK = 'direct_strength{source="a",target="b",'
SILENT, LIVE = "feed_silent{", "0x20"

# The series, and the alerts that fire at some of the minutes.
CASES = {
    "a link appears": (
        {LINK: "_x7 1x13", SILENT: LIVE},
        {7: ["LinkAppeared"], 13: []},
    ),
    "a brief link is lost at once": (
        {LINK: "_x7 1 stale", SILENT: LIVE},
        {7: ["LinkAppeared"], 8: ["LinkLost"], 14: []},
    ),
    "a link goes and returns with its feed": (
        {LINK: "1x6 stale _ 1x11", SILENT: "0x6 1x1 0x11"},
        {6: [], 7: ["FeedSilent"], 9: [], 12: [], 13: [], 15: []},
    ),
    "a pair is causal, and the map does not link it": (
        {'decision{source="a",target="b",': "0x6 1x6 -1x6", SILENT: LIVE},
        {8: [], 15: []},
    ),
    "the first failed write": (
        {'write_errors_total{what="checkpoint",': "_x7 1x13"},
        {7: ["CannotWrite"], 13: []},
    ),
    "a stream stops": ({"stream_up{": "1x6 0x13"}, {6: [], 7: ["StreamStopped"]}),
}


def promtool(*arguments):
    command = [need("promtool", "prometheus"), *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_is_tested_through_a_missed_scrape_and_a_restart():
    [group] = yaml.safe_load(RULES.read_text())["groups"]
    tests = yaml.safe_load(RULES.with_suffix(".test.yml").read_text())["tests"]
    for hole in ("missed scrape", "restart"):
        text = yaml.safe_dump([test for test in tests if hole in test["name"]], width=1000)
        alerts = {rule["alert"] for rule in group["rules"] if "alert" in rule}
        # That a missed scrape does not raise StreamgcDown is shown where no alert fires.
        assert {name for name in alerts if name not in text} <= {"StreamgcDown"}


@pytest.mark.parametrize("case", CASES)
def test_just_the_right_alerts_fire(case, tmp_path):
    series, firing = CASES[case]
    inputs = [
        {"series": f'streamgc_{start}instance="i",stream="lab"}}', "values": values}
        for start, values in series.items()
    ]
    checks = [
        {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": f"{minute}m",
            "exp_samples": [{"labels": f'{{alertname="Streamgc{n}"}}', "value": 1} for n in names],
        }
        for minute, names in firing.items()
    ]
    test = {"interval": "1m", "input_series": inputs, "promql_expr_test": checks}
    path = tmp_path / "test.yml"
    path.write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [test]}))
    promtool("test", "rules", path)
