"""Switches and other states that report only when they change, among sensors with a pace."""

from dataclasses import replace

import numpy as np
import pytest

from streamgc.ingest.block import Block
from tests.support.clock import EPOCH, align, message

SECONDS = 1500


def paced(name, period=1.0, value=float, until=SECONDS):
    return [(time, name, value(time)) for time in np.arange(0.3 * period, until, period)]


def changes(name, levels=(0, 1), seed=0, until=SECONDS):
    """Flurries and long silences."""
    times = np.cumsum([0.1, *(2 + np.random.default_rng(seed).lognormal(2.5, 1.7, 400))])
    return [(time, name, levels[i % len(levels)]) for i, time in enumerate(times[times < until])]


def feed(*sensors, timed=True):
    return [
        message(EPOCH + time if timed else None, EPOCH + time, True, **{name: value})
        for time, name, value in sorted(event for sensor in sensors for event in sensor)
    ]


def assert_held(result, events, start=2):
    times, names, values = zip(*events, strict=True)
    latest = np.searchsorted(times, result.times - EPOCH + 1e-3 / result.rate) - 1
    np.testing.assert_equal(result.of(names[0])[start:, 0], np.array(values)[latest][start:])


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("levels", [(0, 1), (19.5, 21.0, 16.0)])
def test_a_state_holds_until_its_next_report(levels, timed):
    states = [changes(f"s{seed}", levels, seed) for seed in range(4)]
    result = align(feed(paced("a"), paced("b", 1.3), *states, timed=timed))
    for events in states:
        assert_held(result, events)
    assert (result.gaps, result.dropped) == ([], {})
    assert 0.7 < result.rate < 1.1
    assert result.flushed < 25


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("seed", [0, 10, 20])
def test_silence_among_switches_alone_is_no_outage(seed, timed):
    states = [changes(f"s{k}", seed=seed + k, until=6000) for k in range(3)]
    result = align(feed(*states, timed=timed), rate=1, clock="grid")
    assert (result.gaps, result.dropped) == ([], {})
    for events in states:
        assert_held(result, events)


def test_a_switch_that_lost_a_message_or_sends_each_twice_is_held():
    lossy = [event for i, event in enumerate(changes("lossy")) if i % 9 != 4]
    twice = [(time + late, *rest) for time, *rest in changes("twice") for late in (0, 0.01)]
    result = align(feed(paced("a"), paced("b", 1.3), lossy, twice))
    assert not np.isnan(result.of("lossy", "twice")[2:]).any()


@pytest.mark.parametrize(
    "value", [float, lambda time: 0, lambda time: time // 40 % 2, lambda time: 20 + time // 200]
)
def test_a_sensor_with_a_pace_that_dies_is_missing_whatever_its_values(value):
    result = align(feed(paced("a"), paced("b", 1.3), paced("dies", 10, value, until=1000)))
    seconds = result.times - EPOCH
    assert not np.isnan(result.of("dies")[(seconds > 5) & (seconds < 1000)]).any()
    assert np.isnan(result.of("dies")[seconds > 1030]).all()


def test_an_outage_is_one_gap_and_the_switches_outlast_it():
    sensors = [paced("a"), paced("b", 1.3), *(changes(f"s{k}", seed=k) for k in range(5))]
    result = align(feed(*([e for e in events if not 700 < e[0] < 760] for events in sensors)))
    assert len(result.gaps) == 1
    assert not np.isnan(result.of(*(f"s{k}" for k in range(5)))[2:]).any()


def test_a_slow_series_of_a_long_table_keeps_its_own_pace():
    times = np.arange(3000.0)
    values = np.column_stack([times, -times, np.where(times % 60 == 0, times, np.nan)])
    result = align([Block(("a", "b", "slow"), values, EPOCH + times, sparse=True)])
    np.testing.assert_equal(result.of("slow")[:, 0], times // 60 * 60)


def test_hold_still_limits_a_switch():
    result = align(feed(paced("a"), paced("b", 1.3), [(0.1, "door", 1)]), hold=30)
    assert 20 < np.isfinite(result.of("door")).sum() < 32


def test_a_sender_may_say_that_it_reports_only_changes_and_that_it_has_no_value():
    blocks = feed(paced("a"), paced("b", 1.3), paced("c", until=100), [(900, "c", np.nan)])
    blocks = [
        replace(block, on_change=True, sparse=not np.isnan(block.values).any())
        if block.channels == ("c",)
        else block
        for block in blocks
    ]
    result = align(blocks)
    np.testing.assert_equal(np.isnan(result.of("c")[2:, 0]), result.times[2:] >= EPOCH + 900)


def test_a_restart_changes_nothing_even_with_numpy_times_of_arrival():
    blocks = feed(paced("a", until=300), changes("s", until=300), timed=False)
    assert align(blocks, restart_every=40) == align(blocks)
