import time
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.fixtures.write import HERE
from tests.support.commands import streamgc
from tests.support.signals import drive, noise
from tests.support.stored_prometheus import StoredPrometheus


@pytest.fixture(scope="module")
def service():
    x = noise(np.random.default_rng(0), 700, 3)
    x[600:, 0] += 20
    return drive(x, 0, 1, 1.0).round(3)


def test_a_fault_is_explained_from_a_real_prometheus(service, tmp_path):
    times = (time.time() // 60 - 800 + np.arange(700)) * 60
    series = {
        name: (times, x) for name, x in zip(("disk", "latency", "fan"), service.T, strict=True)
    }
    at = f"{datetime.fromtimestamp(times[600], UTC):%H:%M}"
    with StoredPrometheus(tmp_path, series) as server:
        query = server.url('query={__name__=~"disk|latency|fan"}&range=15h&step=1m')
        (found,) = streamgc("explain", query, "--at", at, "--json").events
    assert (found["type"], found["time"], found["paths"]) == (
        "explanation",
        times[600],
        [["disk", "latency"]],
    )


def test_the_answer_is_in_words_and_a_report_draws_it_with_names_as_text(service, tmp_path):
    path, report = tmp_path / "service.csv", tmp_path / "why.html"
    np.savetxt(path, service, delimiter=",", header="<b>disk,latency,fan", comments="")
    said = streamgc("explain", path, "--at", "600", "--report", report).out
    assert "It most likely began in <b>disk." in said
    assert "Path: <b>disk -> latency" in said
    page = report.read_text()
    assert ("<b>" not in page, page.count('class="chart"'), "Red: the path" in page) == (
        True,
        2,
        True,
    )


def test_a_recording_of_the_daemon_is_explained():
    (found,) = streamgc(
        "explain", *(HERE / "format-1").glob("*.sgc"), "--at", "300", "--json"
    ).events
    assert (found["sample"], len(found["suspects"]), found["stands_out"]) == (300, 3, False)
