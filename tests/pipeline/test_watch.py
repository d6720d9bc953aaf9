"""The live map."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamgc.links import fitting
from streamgc.pipeline.refits import ALPHA_SAMPLES, Refits
from streamgc.pipeline.watch_queue import WatchQueue
from streamgc.storage.frames import pack
from tests.support.signals import block_of, drive, new_watch, noise, watched


def story(x, **options):
    links, _, _ = watched(x, incidents=False, **options)
    return [(event.state, event.source, event.target) for event in links], [e.sample for e in links]


@pytest.mark.parametrize("seed", range(3))
def test_a_strong_link_shows_early_and_does_not_flicker(seed):
    said, at = story(drive(noise(np.random.default_rng(seed), 6000, 4), 0, 1), memory=1000)
    assert (said, at[0] < 500) == ([("found", "ch0", "ch1")], True)


def test_a_link_is_followed_as_it_begins_ends_and_returns():
    on = np.isin(np.arange(24_000) // 6000, [1, 3])
    said, at = story(drive(noise(np.random.default_rng(0), 24_000, 3), 0, 1, 0.5 * on))
    assert [state for state, *_ in said] == ["found", "lost", "found"]
    assert np.all((np.array(at) > [6000, 12_000, 18_000]) & (np.array(at) < [8000, 14_500, 20_500]))


def test_a_channel_that_joins_gets_its_links_and_one_that_leaves_loses_them():
    x = drive(noise(np.random.default_rng(0), 6000, 3), 2, 0)
    x[4000:, 2] = np.nan
    said, at = story([block_of(x[:2000, :2]), block_of(x[2000:])], memory=1000)
    assert said == [("found", "ch2", "ch0"), ("lost", "ch2", "ch0")]
    assert 2000 < at[0] < 2800
    assert 4000 < at[1] < 4600


def test_memory_is_bounded():
    queue, sizes = WatchQueue(new_watch(memory=500)), []
    for seed in range(3):
        watched(drive(noise(np.random.default_rng(seed), 2000, 3), 0, 1), queue=queue)
        sizes.append(len(pack(queue.get_state())))
    assert max(sizes) < 1.02 * sizes[0]


@pytest.mark.parametrize("channels", [2, 64, 1024])
@pytest.mark.parametrize("memory", [10, 10_000, None])
def test_alpha_is_shared_by_at_least_as_many_refits_as_its_samples_hold(channels, memory):
    refits, at = Refits(channels, memory, 1000.0), [100]
    while at[-1] < 5 * ALPHA_SAMPLES:
        at.append(at[-1] + refits.wait(at[-1]))
    most = max(np.searchsorted(at, np.add(at, ALPHA_SAMPLES)) - np.arange(len(at)))
    assert most <= refits.sharing_alpha <= most + 1


def test_during_a_refit_blocks_are_taken_and_a_checkpoint_loses_none(monkeypatch):
    block = block_of(drive(noise(np.random.default_rng(0), 600, 2), 0, 1, 1.0))
    expected = watched([block])[0]
    began, carry_on, fit_map = threading.Event(), threading.Event(), fitting.fit_map

    def slow(*args, **kwargs):
        began.set()
        assert carry_on.wait(60)
        return fit_map(*args, **kwargs)

    monkeypatch.setattr(fitting, "fit_map", slow)
    queue = WatchQueue(new_watch())
    with ThreadPoolExecutor(1) as thread:
        queue.put(block.rows(0, 150))
        queue.work_on(thread, lambda: None)
        assert began.wait(60)
        queue.put(block.rows(150, 600))
        queue.work_on(thread, lambda: None)
        saved = queue.get_state()
        carry_on.set()
    restored = WatchQueue.restored(new_watch(), saved)
    restored.work()
    assert queue.take() == restored.take() == expected != []
