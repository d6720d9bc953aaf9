"""Independent sensors. Most report their own true time as their value, so a row shows its age."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.alignment import Scenario, ever_causal
from streamgc.ingest.block import Block
from tests.support.clock import EPOCH, align, message

PERIODS = {"a": 1.0, "b": 0.7, "c": 1.3}


def reports(seconds=400, periods=PERIODS, seed=0):
    rng = np.random.default_rng(seed)
    return sorted(
        (time + rng.normal(0, 0.03 * period), name)
        for name, period in periods.items()
        for time in np.arange(rng.random(), seconds, period)
    )


def sensors(stamp=lambda time, name: EPOCH + time, events=None):
    return [
        message(stamp(time, name), received=EPOCH + time, sparse=True, **{name: time})
        for time, name in events or reports()
    ]


def rounds(x, time=lambda row, k: None, received=lambda row, k: EPOCH + row * 1e-4, sparse=False):
    return [
        message(time(row, k), received(row, k), sparse, **{"abc"[k]: value})
        for row, values in enumerate(x)
        for k, value in enumerate(values)
    ]


def counting(rows=200, channels=3):
    return np.arange(rows)[:, None] + np.arange(channels) / 10


def assert_in_step(result, rows=390):
    """Nearly all rows are whole, and hold values from about the same moment."""
    whole = result.values[~np.isnan(result.values).any(axis=1)]
    assert rows - 15 <= len(whole) <= len(result.values) <= rows + 25
    assert np.quantile(np.ptp(whole, axis=1), 0.95) < 2.5
    assert result.flushed < 12


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("rate", [None, 10])
@pytest.mark.parametrize(
    "clock",
    [
        pytest.param({}, id="untimed burst"),
        pytest.param({"received": lambda row, k: None}, id="no clock at all"),
        pytest.param({"received": lambda row, k: EPOCH + row // 40}, id="arriving in clumps"),
        pytest.param({"received": lambda row, k: EPOCH + row * 0.1003 + k * 1e-3}, id="paced"),
        pytest.param({"received": lambda row, k: EPOCH + (3 * row + k) / 30}, id="evenly spread"),
        pytest.param({"time": lambda row, k: EPOCH + row / 10}, id="shared stamps"),
    ],
)
def test_each_round_is_one_row_with_none_left_waiting(clock, rate, sparse):
    result = align(rounds(counting(), sparse=sparse, **clock), rate=rate)
    np.testing.assert_equal(result.values, counting())
    assert (result.flushed, result.dropped) == (0, {})
    assert len(result.gaps) <= 4


def test_a_burst_stamped_message_by_message_is_rounds():
    times = EPOCH + np.cumsum(np.random.default_rng(0).gamma(2, 2e-5, 600)).reshape(200, 3)
    np.testing.assert_equal(align(rounds(counting(), lambda *at: times[at])).values, counting())


def test_rounds_that_are_faster_than_their_stamps_stay_whole():
    result = align(rounds(counting(), lambda row, _: EPOCH + row // 10))
    np.testing.assert_equal(result.values, counting())


@pytest.mark.parametrize("timed", [False, True])
def test_a_slow_sensor_rides_along_with_a_fast_feed(timed):
    blocks = []
    for row in range(1500):
        time = EPOCH + row / 100
        blocks.append(message(time if timed else None, received=time, a=row, b=-row))
        if row % 100 == 50:
            blocks.append(message(None, received=time, sparse=True, c=row))
    result = align(blocks)
    np.testing.assert_equal(result.of("a")[:, 0], np.arange(1500))
    age = (result.of("a") - result.of("c"))[500:]
    assert 0 <= age.min() <= age.max() <= 100


def test_joining_in_the_middle_of_a_round_finds_its_start():
    blocks = rounds(counting(), received=lambda row, k: EPOCH + row + k * 1e-3)
    np.testing.assert_equal(align(blocks[1:]).of("a", "b", "c")[1:], counting()[1:])


@pytest.mark.parametrize("lost", [6, 7, 300, 301, 302])
def test_a_lost_message_does_not_shift_the_rounds(lost):
    blocks = rounds(counting())
    del blocks[lost]
    assert np.count_nonzero(align(blocks).values != counting()) == 1


def test_rounds_in_any_order_stay_whole():
    rng, blocks = np.random.default_rng(0), rounds(counting())
    shuffled = [blocks[3 * row + k] for row in range(200) for k in rng.permutation(3)]
    np.testing.assert_equal(align(shuffled).of("a", "b", "c"), counting())


@pytest.mark.parametrize("late", "abc")
@pytest.mark.parametrize("clock", ["received", "time"])
def test_a_sensor_joins_the_rounds_late_and_another_vanishes(late, clock):
    blocks = rounds(
        counting(), **{clock: lambda row, k: EPOCH + row + k * 1e-3 * (clock != "time")}
    )
    gone = "b" if late != "b" else "a"
    result = align(
        block
        for i, block in enumerate(blocks)
        if block.channels != (late if i < 150 else gone if i >= 450 else None,)
    )
    np.testing.assert_equal(result.of("a", "b", "c")[60:150], counting()[60:150])
    assert len(result.values) == 200
    assert np.isnan(result.of(gone)[155:]).all()
    np.testing.assert_equal(result.of(late)[155:, 0], counting()[155:, "abc".index(late)])


@pytest.mark.parametrize("timed", [False, True])
def test_devices_with_several_channels_each_share_rows(timed):
    blocks = [
        message(row if timed else None, received=EPOCH + row * 1e-4, **dict.fromkeys(names, row))
        for row in range(200)
        for names in ("ab", "cd")
    ]
    result = align(blocks)
    assert len(result.values) == 200
    assert (result.values[3:] == np.arange(3, 200)[:, None]).all()


@pytest.mark.parametrize("rate", [None, 250])
@pytest.mark.parametrize("pace", [1e-4, 0.2])
def test_untimed_arrays_on_a_topic_each_stay_in_step(rate, pace):
    x = counting(1000, 2)
    blocks = [
        Block(("ab"[k],), x[i * 50 : i * 50 + 50, [k]], received=EPOCH + i * pace + k * 5e-5)
        for i in range(20)
        for k in range(2)
    ]
    result = align(blocks, rate=rate)
    np.testing.assert_equal(result.values, x)
    assert result.rate == 250 or pace < 0.2


@pytest.mark.parametrize("rate", [None, 0.5, 3])
@pytest.mark.parametrize("timed", [False, True])
def test_a_row_holds_each_latest_value_and_never_a_later_one(rate, timed):
    result = align(sensors(lambda time, _: EPOCH + time if timed else None), rate=rate)
    assert result.rate == pytest.approx(rate or 1, rel=0.03)
    np.testing.assert_allclose(np.diff(result.times), 1 / result.rate, atol=1e-5)
    for name in PERIODS:
        own = np.array([time for time, sensor in reports() if sensor == name])
        latest = own[np.searchsorted(own, result.times - EPOCH + 1e-3 / result.rate) - 1]
        np.testing.assert_equal(result.of(name)[10:, 0], latest[10:])
    assert (result.gaps, result.dropped) == ([], {})


def test_a_rate_puts_even_rounds_on_a_grid():
    result = align(rounds(counting(), lambda row, _: EPOCH + row), rate=0.25)
    assert len(result.values) in {50, 51}


def test_a_value_held_too_long_is_missing():
    events = [(time, name) for time, name in reports() if name != "a" or not 100 < time < 200]
    for hold, limit in [(None, 4), (30, 30)]:
        result = align(sensors(events=events), hold=hold)
        age = result.times - EPOCH - result.of("a")[:, 0]
        assert limit - 2.5 < np.nanmax(age) <= limit
        assert not np.isnan(result.of("b", "c")[3:]).any()
        assert not np.isnan(age[210:]).any()


def test_a_slow_route_is_waited_for_unless_lateness_forbids():
    delayed = sorted(reports(), key=lambda event: event[0] + 8 * (event[1] == "c"))
    blocks = sensors(events=delayed)
    patient = align(blocks, rate=1)
    assert patient.dropped == {}
    assert np.nanmax(np.ptp(patient.values, axis=1)) < 1.6
    assert align(blocks, rate=1, lateness=10).dropped == {}
    assert align(blocks, rate=1, lateness=2).dropped["late"] > 250


def test_repeated_messages_are_counted_and_change_nothing():
    blocks = sensors()
    result = align([*blocks[:500], *blocks[470:]])
    np.testing.assert_equal(result.values, align(blocks).values)
    assert result.dropped == {"duplicate": 30}


@pytest.mark.parametrize("at", [0, 1, 7, 500])
@pytest.mark.parametrize("wild", [0.0, 1e10, EPOCH + 3000, -1e14])
def test_one_wild_time_costs_one_reading(at, wild):
    blocks = sensors()
    blocks[at] = replace(blocks[at], times=np.array([wild]))
    result = align(blocks)
    assert_in_step(result)
    assert sum(result.dropped.values()) + len(result.gaps) == 1


@pytest.mark.parametrize("name", "abc")
@pytest.mark.parametrize("start", [-1, 200])
@pytest.mark.parametrize("error", [3600, -7200, -EPOCH, 1234.5])
def test_a_wrong_clock_is_shifted_and_the_user_told(name, start, error, caplog):
    result = align(sensors(lambda time, own: EPOCH + time + error * (own == name and time > start)))
    assert_in_step(result)
    assert "Set its clock or time zone" in caplog.text


def test_a_clock_that_is_put_right_is_believed_again():
    result = align(
        sensors(lambda time, name: EPOCH + time + 3600 * (name == "b" and 50 < time < 200))
    )
    assert_in_step(result)


@pytest.mark.parametrize("jump", [30 * 86400, 100, -3600, -EPOCH])
@pytest.mark.parametrize("timed", [False, True])
def test_an_outage_or_a_reset_is_one_gap(jump, timed):
    blocks = sensors(lambda time, _: EPOCH + time + jump * (time > 200))
    if not timed:
        blocks = [replace(block, times=None, received=block.times[0]) for block in blocks]
    result = align(blocks)
    assert_in_step(result)
    assert (len(result.gaps), result.dropped) == (1, {})


def test_an_endless_hold_does_not_fill_an_outage():
    result = align(sensors(lambda time, _: EPOCH + time + 3e6 * (time > 200)), hold="365d")
    assert len(result.values) < 420


@pytest.mark.parametrize("size", [1, 64, 2000])
def test_one_source_may_run_far_ahead_of_another(size):
    x, times = counting(2000, 4), EPOCH + np.arange(2000) / 100
    blocks = [
        (Block(names, x[:, columns], times, received=EPOCH).rows(start, start + size), source)
        for start in range(0, 2000, size)
        for source, (names, columns) in enumerate([(("a", "b"), [0, 1]), (("c", "d"), [2, 3])])
    ]
    result = align(blocks, sources=2)
    np.testing.assert_equal(result.values, x)
    assert (result.rate, result.flushed) == (100, 0)


@pytest.mark.parametrize("size", [10, 250])
@pytest.mark.parametrize("devices", [["a", "b", "c"], ["ab", "cd", "ef"]])
def test_devices_that_send_timed_blocks_wait_for_each_other(size, devices):
    rows = np.arange(30.0 * size)
    blocks = [
        Block(
            tuple(names), np.tile(rows, (len(names), 1)).T, rows / 250, received=start + k / 9
        ).rows(start, start + size)
        for start in range(0, len(rows), size)
        for k, names in enumerate(devices)
    ]
    result = align(blocks)
    assert (len(result.values), result.flushed) == (len(rows), 0)
    assert (result.values[3 * size :] == rows[3 * size :, None]).all()


def test_a_source_that_never_speaks_is_not_waited_for_long():
    blocks = [message(EPOCH + row, received=EPOCH + row, a=row, b=row) for row in range(50)]
    result = align(blocks, sources=2)
    assert (len(result.values), result.flushed) == (50, 0)


def test_a_long_table_gives_the_same_rows_however_it_is_cut():
    events = reports()
    values = np.array([[time if name == own else np.nan for own in "abc"] for time, name in events])
    whole = Block(tuple("abc"), values, np.array([time for time, _ in events]), sparse=True)
    parts = [whole.rows(start, start + 7) for start in range(0, len(whole), 7)]
    assert align(parts, restart_every=5) == align([whole])


MESSAGES = st.tuples(
    st.sampled_from(["a", "b", "ab", "c", "cd"]),
    st.sampled_from([1] * 12 + [0, 0, -3, 0.01, 500, -500, 1e9, -1e9, 1e300, np.nan, None]),
    st.integers(0, 3),
    st.booleans(),
)


@settings(max_examples=50)
@given(
    st.lists(MESSAGES, min_size=1, max_size=12),
    st.sampled_from([{}, {"clock": "grid"}, {"rate": 2, "hold": 5}, {"lateness": 3}]),
    st.sampled_from([None, 1e-4, 1.0]),
)
def test_no_feed_breaks_the_clock_and_a_restart_changes_nothing(pattern, options, pace):
    blocks, now = [], EPOCH
    for i, (names, step, rows, sparse) in enumerate((pattern * 120)[:120]):
        now += step if step is not None and abs(step) < 1e10 else 0
        times = None if step is None else now + step + np.arange(rows) / 4
        values = np.full((rows, len(names)), float(i))
        blocks.append(Block(tuple(names), values, times, sparse=sparse, received=pace and i * pace))
    assert align(blocks, restart_every=17, **options) == align(blocks, **options)


def test_unsynchronised_sensors_show_their_link_and_no_other():
    scenario = Scenario((1.0, 0.7, 1.3))
    assert sum(ever_causal(scenario, False, seed, 1000).any() for seed in range(10)) <= 1
    found = sum(ever_causal(scenario, True, seed, 1000) for seed in range(4))
    assert found[0, 1] == 4
    assert found.sum() <= 5
