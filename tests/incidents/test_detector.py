"""Controls, internal errors and stored state."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from streamgc.channels.prepare import prepare
from streamgc.incidents.fitting import still_model
from streamgc.incidents.learning import Lesson
from streamgc.incidents.scorer import FeedPace, Scorer
from streamgc.pipeline.watch_queue import WatchQueue
from streamgc.results.snapshot import Health
from tests.fixtures import write
from tests.support.signals import block_of, new_watch, noise, watched


@pytest.fixture
def shifted():
    x = noise(np.random.default_rng(0), 3000, 2)
    x[1000:2000, 0] += 15
    return block_of(x)


def stages(events):
    return [
        (e.incident.number, e.state, e.incident.outcome) for e in events if e.state != "updated"
    ]


def test_an_error_in_a_refit_leaves_the_incident_open_and_its_number_taken(shifted, monkeypatch):
    queue = WatchQueue(new_watch())
    events = watched([shifted.rows(0, 1100)], queue=queue)[1]
    with monkeypatch.context() as patch:
        patch.setattr(Lesson, "scorer", lambda *_: {}["no such key"])
        events += watched([shifted.rows(1100, 1900)], queue=queue)[1]
    shifted.values[2800:, 1] += 15
    events += watched([shifted.rows(1900, 3000)], queue=queue)[1]
    assert stages(events) == [(1, "opened", None), (1, "closed", "recovered"), (2, "opened", None)]


def test_an_incident_outlasts_a_fresh_start_of_the_map(shifted):
    queue = WatchQueue(new_watch(accept_after=600))
    events = watched([shifted.rows(0, 1100)], queue=queue)[1]
    queue.start_afresh()
    events += watched([shifted.rows(1100, 1900)], queue=queue)[1]
    assert stages(events) == [(1, "opened", None), (1, "closed", "accepted")]


@pytest.mark.parametrize(("number", "muted"), [(2, []), (3, ["valve"])])
def test_a_stored_checkpoint_resumes_in_mid_incident(tmp_path, number, muted):
    for path in (write.HERE / f"format-{number}").glob("incident.*"):
        shutil.copy(path, tmp_path)
    worker = write.start("incident", tmp_path)
    (before,) = worker.snapshot(Health()).open_incidents
    assert [mute.channels for mute in worker.snapshot(Health()).mutes] == muted
    assert (before.number, before.suspects[0].channel) == (1, "noise")
    events = write.feed(worker, "incident", write.IN_FAULT, write.FAULT_ROWS)
    events += write.finish(worker)[1]
    *_, closed = events = [event for event in events if hasattr(event, "incident")]
    assert stages(events) == [(1, "closed", "recovered")]
    assert write.FAULT.stop < closed.sample < write.FAULT.stop + 100


def reported(x, every):
    return np.repeat(x[::every], every)[: len(x)]


NOISE = np.random.default_rng(1).standard_normal(900)
READINGS = {
    "a stray": np.where(np.arange(900) == 400, -9999, NOISE),
    "held": reported(NOISE, 5),
    "missing between reports": np.where(np.arange(900) % 5, np.nan, NOISE),
    "a counter that resets": (10 + NOISE).reshape(3, -1).cumsum(axis=1).ravel(),
    "a slow counter": reported((10 + 3 * NOISE).cumsum(), 6),
    "a counter that runs down": -(10 + NOISE).cumsum(),
    "an angle": 20 * NOISE % 360,
}


@pytest.mark.parametrize("name", READINGS)
def test_row_by_row_a_channel_is_read_as_in_a_whole_array(name):
    x = READINGS[name]
    data = prepare(np.c_[x, NOISE], None)
    nature = data.natures[0]
    model = replace(still_model(nature, 0.0), stray=50.0 if nature.kind == "signal" else np.inf)
    scorer = Scorer({"x": model}, FeedPace(), 0)
    scorer.advance(x[:, None], np.full(900, np.nan), stops=False)
    whole = data.values[0] * data.scale[0] + data.mean[0] + (nature.centre or 0)
    np.testing.assert_allclose(scorer.values(0, scorer.rows(20)), whole[20:], atol=1e-6)
