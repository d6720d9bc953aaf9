from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc.ingest.align import Aligner
from streamgc.ingest.block import Block
from streamgc.ingest.options import ClockOptions
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS
from tests.support.clock import EPOCH, align, message, restored


def noise(rows, channels=2, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, channels))


def timed(times, **options):
    times = np.asarray(times, dtype=float)
    return align([Block(("a", "b"), noise(len(times)), times)], **options)


def burst_times(rows):
    rng = np.random.default_rng(1)
    return EPOCH + np.cumsum(rng.gamma(8, 4e-6, rows) + 0.02 * (rng.random(rows) < 0.03))


def test_every_row_of_a_burst_goes_straight_through():
    aligner, x = Aligner(ClockOptions(), Tally()), noise(3000)
    for row, time in zip(x, burst_times(3000), strict=True):
        (block,) = aligner.push(message(time, a=row[0], b=row[1]))
        assert block.values.tolist() == [row.tolist()]
    assert aligner.gaps == 0


@pytest.mark.parametrize(
    "times",
    [
        pytest.param(np.arange(6000) // 10 * 0.04, id="clumps"),
        pytest.param(np.arange(6000) // 250, id="whole seconds"),
        pytest.param(np.arange(6000) / 256 + np.repeat(noise(500)[:, 0], 12) / 100, id="backward"),
        pytest.param(np.round(np.arange(6000) / 256, 3), id="milliseconds"),
        pytest.param(np.busday_offset("2020-01-06", np.arange(900)).astype(int) * 86400, id="days"),
        pytest.param(np.arange(300).astype("M8[M]").astype("M8[s]").astype(int), id="months"),
    ],
)
def test_jitter_and_calendars_are_not_gaps(times):
    result = timed(times)
    assert (len(result.values), result.gaps, result.dropped) == (len(times), [], {})
    assert result.rate == pytest.approx((len(times) - 1) / (times[-1] - times[0]), rel=0.05)


def test_a_missing_second_an_outage_and_a_reset_are_gaps():
    times = np.delete(np.arange(600.0), [100, *range(200, 400)])
    result = timed([*(EPOCH + times), *np.arange(50.0)])
    assert (result.gaps, result.rate) == ([100, 199, 399], 1)


def test_an_outage_shows_through_jitter():
    times = np.arange(4000) // 10 * 0.04
    assert timed(times + 2 * (np.arange(4000) >= 3000)).gaps == [3000]


def test_a_feed_that_slows_down_is_not_all_gaps():
    assert len(timed([*range(3000), *range(3000, 9000, 10)]).gaps) <= 8


def test_the_rate_is_the_option_then_the_source_then_the_hint():
    block = Block(("a", "b"), noise(100), np.arange(100) / 4, rate=2.0)
    assert align([block], rate=1, rate_hint=3).rate == 1
    assert align([block], rate_hint=3).rate == 2
    assert timed(block.times, rate_hint=3).rate == 3
    assert timed(block.times).rate == 4
    assert align([message(None, received=EPOCH + i, a=1, b=2) for i in range(200)]).rate is None


@settings(max_examples=30)
@given(st.lists(st.integers(1, 699), max_size=12))
def test_chunking_and_restarts_change_nothing(cuts):
    rng = np.random.default_rng(2)
    times = np.cumsum(rng.choice([1, 2, 0, np.pi * 9], 700, p=[0.95, 0.03, 0.01, 0.01]))
    times[[5, 333]] = np.nan
    counts = np.cumsum(rng.choice([1, 0, 3, -2], 700, p=[0.94, 0.02, 0.02, 0.02])) % 256
    whole = Block(("a", "n", "b"), np.insert(noise(700), 1, counts, axis=1), times)
    edges = sorted({0, 700, *cuts, *(cut + 1 for cut in cuts)})
    parts = [whole.rows(start, stop) for start, stop in pairwise(edges)]
    assert align(parts, counter="n", restart_every=2) == align([whole], counter="n")


def test_channels_appear_late_and_vanish():
    result = align([message(0, a=1, b=2), message(1, c=5, b=4, a=3), message(2, c=7, a=6)])
    assert result.channels == ("a", "b", "c")
    np.testing.assert_equal(result.values, [[1, 2, np.nan], [3, 4, 5], [6, np.nan, 7]])


def test_a_feed_may_start_with_one_channel_or_be_renamed():
    result = align(
        [message(0, a=1), message(1, a=2, b=3), *(message(t, c=1, d=2) for t in range(2, 9))]
    )
    assert (result.channels, len(result.values), result.dropped) == (tuple("abcd"), 9, {})


@pytest.mark.parametrize("at", [[0], [1], [150], [10, 11, 12], [0, 100, 200, 299]])
@pytest.mark.parametrize("keys", [("uptime",), ("uptime", "heap")])
def test_stray_messages_do_not_flip_a_row_feed(at, keys):
    x = noise(300)
    blocks = [message(t, a=a, b=b) for t, (a, b) in zip(burst_times(300), x, strict=True)]
    for place in at:
        blocks.insert(place, message(None, **dict.fromkeys(keys, 1.0)))
    result = align(blocks)
    np.testing.assert_equal(result.of("a", "b")[-300:], x)
    assert len(result.values) - 300 + result.dropped.get("stray", 0) == len(at)


def test_channels_past_the_limit_are_counted():
    names = tuple(f"c{k}" for k in range(MAX_CHANNELS + 5))
    result = align([Block(names, noise(3, len(names)))])
    assert (result.channels, result.dropped) == (names[:MAX_CHANNELS], {"too_many_channels": 3})


def test_a_gap_on_an_empty_block_reaches_the_next_row():
    empty = Block(("a", "b"), noise(0), gap=True)
    assert align([message(None, a=1, b=2), empty, message(None, a=1, b=2)]).gaps == [1]


@pytest.mark.parametrize(
    ("counts", "gaps", "dropped"),
    [
        ([5, 6, 6, 7], [], {"duplicate": 1}),
        ([50, 51, 52, 50, 51, 52, 53], [], {"duplicate": 3}),
        ([5, 6, 10, 11], [2], {"lost": 3}),
        ([*range(256), *range(256), 0], [], {}),
        ([253, 254, 1, 2], [2], {"lost": 2}),
        ([254, 255, 0, 1, 255, 0, 1, 2], [], {"duplicate": 3}),
        ([65535, 0, 1], [], {}),
        ([*range(201)] * 3, [201], {}),
        ([900, 901, 0, 1], [2], {}),
        ([900, 901, 3, 4], [2], {}),
        ([9000, 9001, 2000, 2001, 9005, 9006], [2, 4], {"lost": 3}),
        ([9000, 9001, 2000, 2001, 9002], [2, 4], {}),
        ([900, 901, 0, 1, 1000], [2, 4], {"lost": 998}),
        ([1, 2, np.nan, 4], [], {}),
        ([1, 2, 1e12, 4, 5], [2, 3], {}),
    ],
)
def test_a_counter_accounts_for_every_sample(counts, gaps, dropped):
    values = np.column_stack([counts, noise(len(counts))])
    result = align([Block(("n", "a", "b"), values)], counter="n")
    assert (result.channels, result.gaps, result.dropped) == (("a", "b"), gaps, dropped)
    assert len(result.values) == len(counts) - dropped.get("duplicate", 0)


def test_a_saved_state_shares_nothing_with_its_aligner():
    aligner = Aligner(ClockOptions(), Tally())
    aligner.push(Block(("a", "b"), noise(20), np.arange(20.0)))
    saved = aligner.get_state()
    aligner.push(Block(("a", "b"), noise(5), 20 + np.arange(5.0)))
    (block,) = restored(saved, ClockOptions(), Tally()).push(message(20, a=1, b=2))
    assert not block.gap
