"""Channels that go for good are freed through the whole pipeline."""

import numpy as np
import pytest

from streamgc.config.options import StreamSettings
from streamgc.export.metrics import render_metrics
from streamgc.ingest.block import Block
from streamgc.pipeline.pipeline import Pipeline
from streamgc.pipeline.windows import fit_window
from streamgc.results.events import DecisionEvent
from streamgc.stats.state import State
from streamgc.storage.frames import pack

SHIFT = 4200
OPTIONS = {"memory": 500, "order": 2, "filter": "difference", "step": 700, "map": False}


def shifts(visitors, *, seconds=60.0, sparse=False):
    """A block for each visitor, which follows the valve as the flow does."""
    for number, visitor in enumerate(visitors):
        values = np.random.default_rng(number).standard_normal((SHIFT, 3))
        values[1:, [0, 2]] += 0.8 * values[:-1, [1]]
        times = seconds * (number * SHIFT + np.arange(SHIFT))
        yield Block((visitor, "valve", "flow"), values, times, sparse=sparse)


def run(blocks, rows=SHIFT, *, restarts=False, **options):
    settings = StreamSettings(**OPTIONS | options)
    pipeline, decisions = Pipeline("lab", settings), []
    for block in blocks:
        for start in range(0, len(block), rows):
            outputs = pipeline.feed(block.rows(start, start + rows))
            decisions += [each.to_dict() for each in outputs if isinstance(each, DecisionEvent)]
            for job in list(pipeline.pending):
                pipeline.complete(job, fit_window(job).outcome)
            snapshot = pipeline.snapshot()
            for window in snapshot.windows.values():
                assert window.network.channels == snapshot.channels[: len(window.network.channels)]
            if restarts:
                saved, pipeline = pipeline.get_state(), Pipeline("lab", settings)
                pipeline.set_state(saved)
    return pipeline, decisions


@pytest.mark.parametrize("sparse", [False, True])
def test_state_and_metrics_stay_level_as_sensors_come_and_go(sparse):
    early, late = (run(shifts("abcdef"[:count], sparse=sparse))[0] for count in (3, 6))
    snapshot = late.snapshot()
    assert snapshot.channels == ("valve", "flow", "f")
    assert np.argwhere(snapshot.state == State.CAUSAL).tolist()[:2] == [[0, 1], [0, 2]]
    before, after = early.get_state(), late.get_state()
    assert len(pack(after["engine"])) < 1.01 * len(pack(before["engine"]))
    assert len(after["intake"]["aligner"]["channels"]) == 4
    assert b'"e"' not in render_metrics([snapshot], 1000)


def test_the_others_keep_their_past_when_one_goes():
    freed, kept = (run(shifts("ab", seconds=each))[0].snapshot() for each in (60.0, 1.0))
    assert (freed.channels, kept.channels) == (("valve", "flow", "b"), ("a", *freed.channels))
    np.testing.assert_allclose(freed.statistic, kept.statistic[1:, 1:])


def test_neither_chunking_nor_restarts_change_who_is_there():
    (one, whole), (other, cut) = run(shifts("abac")), run(shifts("abac"), 333, restarts=True)
    assert one.snapshot().channels == other.snapshot().channels == ("valve", "flow", "c")
    assert whole == cut


def test_a_column_that_rows_still_name_stays_and_so_does_all_without_forgetting():
    blocks = list(shifts("aa"))
    blocks[1].values[:, 0] = np.nan
    assert "a" in run(blocks)[0].snapshot().channels
    assert "a" in run(shifts("ab"), memory="inf")[0].snapshot().channels


def test_the_map_can_run_ahead_of_the_rest_without_changing_it():
    [block], settings = shifts("a"), StreamSettings(order=2, method="none")
    plain, deferred = Pipeline("lab", settings), Pipeline("lab", settings)
    plain.feed(block.rows(0, 300))
    deferred.defer_inference()
    deferred.feed(block.rows(0, 300))
    deferred.watch.work()
    early = deferred.snapshot()
    assert (early.samples, early.map.links, early.statistic.any()) == (
        300,
        plain.snapshot().map.links,
        False,
    )
    deferred.catch_up()
    assert (deferred.snapshot().statistic == plain.snapshot().statistic).all()
