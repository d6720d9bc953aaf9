"""What an earlier release stored must open whole. Never regenerate these fixtures: migrate."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from streamgc import Monitor
from tests.support.commands import streamgc, strict_json
from tests.support.monitors import send, until
from tests.support.plant import CHANNELS, lines
from tests.support.programs import free_port

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
ROWS = {"counter": "n", "order": 2, "memory": 500, "filter": "detrend:50", "window": 100}
STREAMS = {
    "pairwise": ROWS,
    "conditional": ROWS | {"conditional": True},
    "grid": {"order": 2, "rate": 1, "clock": "grid", "window": 100},
}


def feed(stream, start, stop):
    values = np.loadtxt(FIXTURES / "samples.csv", delimiter=",")[start:stop]
    if stream != "grid":
        return lines(values, counter=start)
    return b"".join(
        json.dumps({"time": 1.7e9 + second + column / 10, name: row[column]}).encode() + b"\n"
        for second, row in enumerate(values.tolist(), start)
        for column, name in enumerate(CHANNELS)
    )


async def monitored(stream, start, stop, **options):
    """The snapshots at the start and after these samples."""
    source = f"tcp-listen://127.0.0.1:{(port := free_port())}"
    async with Monitor(source, name=stream, **STREAMS[stream], **options) as monitor:
        first = monitor.snapshot
        await send(monitor, port, feed(stream, start, stop))
        await until(monitor, lambda snapshot: snapshot.samples >= stop - 2 * (stream == "grid"))
    return first, monitor.snapshot


@pytest.mark.parametrize("stream", STREAMS)
async def test_a_checkpoint_of_format_1_resumes(tmp_path, stream):
    shutil.copy(FIXTURES / f"{stream}.checkpoint", tmp_path)
    first, resumed = await monitored(stream, 400, 600, state=tmp_path)
    _, unbroken = await monitored(stream, 0, 600)
    assert 395 <= first.samples <= 400
    assert first.state[0, 1] == 1
    assert resumed.samples == unbroken.samples
    # Only a counter can show that nothing was lost meanwhile; without one there is a gap.
    tolerance = {"rtol": 0.1, "atol": 1} if stream == "grid" else {"rtol": 1e-6}
    np.testing.assert_allclose(resumed.statistic, unbroken.statistic, **tolerance)


def test_a_recording_of_format_1_replays_to_the_events_of_its_day():
    def decisions(events):
        kept = [event for event in events if event["type"] == "decision"]
        return [
            (e["sample"], e["source"], e["target"], e["state"], round(e["statistic"], 3))
            for e in kept
        ]

    events = streamgc("replay", *FIXTURES.glob("*.sgc"), "--json").events
    assert decisions(events) == decisions(strict_json((FIXTURES / "events.jsonl").read_text()))
    assert (events[-1]["samples"], len(decisions(events)) > 0) == (400, True)
