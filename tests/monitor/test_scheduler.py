import threading

import pytest

from streamgc.config.options import StreamSettings
from streamgc.ingest.block import Block
from streamgc.monitor import scheduler
from streamgc.pipeline.pipeline import Pipeline
from streamgc.pipeline.refit_job import RefitJob
from streamgc.results.events import DecisionEvent, WindowEvent
from tests.support.plant import CHANNELS, plant
from tests.support.programs import wait_until


@pytest.fixture
def stuck_full(monkeypatch):
    """Makes every fit of the method `full` wait until the returned event is set."""
    release, fit = threading.Event(), scheduler.fit_window

    def held(job, *rest):
        assert job.method != "full" or release.wait(120)
        return fit(job, *rest)

    monkeypatch.setattr(scheduler, "fit_window", held)
    yield release
    release.set()


def live(**options):
    pipeline = Pipeline("lab", StreamSettings(window=100, step=100, **options))
    return pipeline, scheduler.LiveScheduler(pipeline, lambda: None)


def ends(events, method):
    return [e.end for e in events if isinstance(e, WindowEvent) and e.network.method == method]


def test_a_slow_method_skips_late_windows_and_holds_up_no_other(stuck_full, monkeypatch):
    pipeline, windows = live(method="full,mbts")
    events, block = [], Block(CHANNELS, plant(600))
    monkeypatch.setattr(scheduler, "LATE_SECONDS", 0)

    def fitted():
        events.extend(windows.add([]))
        return pipeline.samples in ends(events, "mbts")

    for end in range(100, 700, 100):
        events.extend(windows.add(pipeline.feed(block.rows(end - 100, end))))
        wait_until(fitted, "the fast method")
    assert ends(events, "full") == []
    assert any(isinstance(event, DecisionEvent) for event in events)
    stuck_full.set()
    events += windows.drain(120)
    windows.close()
    assert ends(events, "full") == [100, 600]
    assert pipeline.snapshot().health.skipped_windows == {"full": 4, "mbts": 0}


def test_events_wait_for_an_earlier_window_to_keep_their_order(stuck_full):
    pipeline, windows = live(method="full")
    events = windows.add(pipeline.feed(Block(CHANNELS, plant(3000))), patience=120)
    assert all(event.sample < 100 for event in events)
    stuck_full.set()
    events += windows.drain(120)
    windows.close()
    ordered = [e for e in events if isinstance(e, DecisionEvent | WindowEvent)]
    positions = [e.end - 1 if isinstance(e, WindowEvent) else e.sample for e in ordered]
    assert positions == sorted(positions)
    assert len(ends(events, "full")) == 30
    assert any(isinstance(event, DecisionEvent) and event.sample > 100 for event in events)


def test_no_decision_waits_for_a_large_refit_of_the_map(monkeypatch):
    release, refit = threading.Event(), RefitJob.__call__
    monkeypatch.setattr(RefitJob, "__call__", lambda job: release.wait(120) and refit(job))
    monkeypatch.setattr("streamgc.pipeline.watch_queue.QUICK_REFIT_VALUES", 100)
    pipeline = Pipeline("s", StreamSettings(method="none"))
    live, values = scheduler.LiveScheduler(pipeline, lambda: None), plant(1000)
    try:
        live.add(pipeline.feed(Block(CHANNELS, values[:100])))
        wait_until(lambda: pipeline.watch.is_held_up, "the first refit")
        events = live.add(pipeline.feed(Block(CHANNELS, values[100:])), patience=100)
        assert any(isinstance(e, DecisionEvent) and e.sample > 100 for e in events)
    finally:
        release.set()
        live.close()
