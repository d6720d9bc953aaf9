"""A stream of one channel has no pairs, windows or links, and is still watched."""

import numpy as np
import pytest

from streamgc import Monitor, State
from streamgc.config.options import StreamSettings
from streamgc.export.metrics import render_metrics
from streamgc.ingest.block import Block
from streamgc.pipeline.pipeline import Pipeline
from streamgc.pipeline.windows import WindowJob
from tests.support.commands import streamgc
from tests.support.monitors import until
from tests.support.plant import CHANNELS, plant


def jumping():
    values = np.random.default_rng(0).standard_normal((2000, 1))
    values[1500:] += 8
    return values


@pytest.fixture
def file(tmp_path):
    rows = (f"{1.7e9 + 10 * n:.0f},{value:.3f}\n" for n, [value] in enumerate(jumping()))
    (path := tmp_path / "tank.csv").write_text("time,level\n" + "".join(rows))
    return path


def test_a_replay_finds_its_incident(file, tmp_path):
    events = streamgc("replay", file, "--json").events
    assert {event["type"] for event in events} == {"incident", "summary"}
    assert [warning["kind"] for warning in events[-1]["warnings"]] == ["single_channel"]
    assert 1500 <= next(e["sample"] for e in events if e["type"] == "incident") < 1520
    result = streamgc("replay", file, "--report", tmp_path / "report.html")
    assert (result.code, "1 channel" in result.out, "pairs" in result.out) == (0, True, False)


async def test_it_runs_live_and_resumes(file, tmp_path):
    for _ in range(2):
        async with Monitor(file, state=tmp_path / "state") as monitor:
            await until(monitor, lambda snapshot: snapshot.samples == 2000 and snapshot.incidents)
        assert (monitor.snapshot.incident_count, monitor.snapshot.health.dropped) == (1, {})
    assert b'streamgc_channels{stream="tank"} 1' in render_metrics([monitor.snapshot], 1000)


@pytest.mark.parametrize("options", [{}, {"conditional": True}, {"order": "auto"}])
def test_a_sensor_with_a_topic_of_its_own_does_not_wait_for_another(options):
    pipeline = Pipeline("tank", StreamSettings(map=False, **options))
    for n, row in enumerate(jumping()[:600]):
        pipeline.feed(Block(("level",), row[None], sparse=True, received=1.7e9 + 10 * n))
    snapshot = pipeline.snapshot()
    assert (snapshot.samples, snapshot.rate, pipeline.pending) == (600, 0.1, [])


def test_pairs_and_windows_begin_with_the_second_channel():
    values, pipeline = (
        plant(3000),
        Pipeline("lab", StreamSettings(map=False, order=60, method="full")),
    )
    pipeline.feed(Block(CHANNELS[:1], values[:700, :1]))
    outputs = pipeline.feed(Block((*CHANNELS, "a", "b"), np.c_[values, values[::-1, :2]][700:]))
    jobs = [output for output in outputs if isinstance(output, WindowJob)]
    assert {job.values.shape for job in jobs} == {(2 * (60 + 5 * 60 + 2), 5)}
    assert (pipeline.samples, pipeline.snapshot().state[0, 1]) == (3000, State.CAUSAL)
