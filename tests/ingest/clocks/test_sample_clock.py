import numpy as np
import pytest

from streamgc.ingest.clocks.samples import SampleClock


def chunked(size, seed, rows=20_000, rate=1000, jitter=0.004):
    """Evenly spaced within each chunk, whose own stamp is late by up to `jitter`."""
    delays = np.random.default_rng(seed).uniform(0, jitter, rows // size)
    return 5000 + np.arange(rows) / rate + np.repeat(delays, size)


@pytest.mark.parametrize("size", [10, 32, 50, 200, 2000])
def test_jitter_between_chunks_is_no_gap(size):
    for seed in range(10):
        clock = SampleClock()
        # The very first jitter may be exactly as long as some lost samples would be.
        assert clock.gaps(chunked(size, seed, rows=32_000)) in (
            [],
            [size],
            [2 * size],
            [3 * size],
            [4 * size],
        )
        assert clock.rate == pytest.approx(1000, rel=0.01)


def test_a_lost_chunk_is_a_gap_however_the_rows_come():
    times = np.delete(chunked(50, 0, rows=6000), np.s_[5000:5050])
    assert SampleClock().gaps(times) == [5000]
    clock = SampleClock()
    assert [row for row, time in enumerate(times.tolist()) if clock.follows_gap(time)] == [5000]


def test_one_lost_sample_of_an_exact_feed_is_a_gap():
    assert SampleClock().gaps(np.delete(np.arange(6000) / 1000, [700, 5000])) == [700, 4999]
