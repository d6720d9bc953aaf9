"""One rule for strays: in whole arrays, row by row, and in each of the answers."""

import numpy as np
import pytest

from streamgc import SequentialTest, State, analyze, find_links
from streamgc.channels.strays import strays
from tests.support.sequential import linked, watch

RUNS = [
    [-9999],
    [0, 0],
    [65535] * 3,
    [1e6, -9999, 0, 65535, 1e6],
    [0] * 10,
    [65535, 1e6, 0, -9999, 1e6, 65535, -9999, 0, 1e6, 3000],
]


def spoilt(run, row, channel, rows=600):
    x = linked(np.random.default_rng(row + len(run)), rows, 1.0) + 230
    x[row : row + len(run), channel] = run[: rows - row]
    return x


def links(found):
    return [(link.source, link.target) for link in found.links]


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("row", [0, 3, 300, 590, 598])
@pytest.mark.parametrize("channel", [0, 1])
def test_a_short_run_hides_no_link_from_any_answer(run, row, channel):
    x = spoilt(run, row, channel)
    assert np.flatnonzero(strays(x[:, channel])).tolist() == list(range(600))[row : row + len(run)]
    assert links(find_links(x)) == [("ch0", "ch1")]
    assert analyze(x).significant[0, 1]
    assert watch(x)[0].state[0, 1] == State.CAUSAL


@pytest.mark.parametrize("run", RUNS)
def test_a_run_anywhere_among_the_first_readings_hides_no_link(run):
    for row in range(60):
        assert watch(spoilt(run, row, row % 2))[0].state[0, 1] == State.CAUSAL, row


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("hop", [1, 16])
def test_the_stream_leaves_out_what_the_rule_for_arrays_does(hop, conditional):
    x = linked(np.random.default_rng(0), 6000, 1.0) + 230
    x[3000:, 0] += 100  # A step that lasts, with a run just after it.
    x[:, 1] += 0.1 * np.arange(6000)
    for k, run in enumerate(RUNS * 2):
        x[1005 + 400 * k :, (k + 1) % 2][: len(run)] = run
    found = np.column_stack([strays(column) for column in x.T])
    test, _ = watch(x, hop=hop, conditional=conditional)
    gappy, _ = watch(np.where(found, np.nan, x), hop=hop, conditional=conditional, keep_strays=True)
    assert found.sum() == 2 * sum(map(len, RUNS))
    assert list(test.strays.values()) == found.sum(axis=0).tolist()
    np.testing.assert_allclose(test.statistic, gappy.statistic, 1e-6)


@pytest.mark.parametrize("hop", [1, 16, 100])
def test_a_checkpoint_inside_a_run_changes_no_bit(hop):
    x = spoilt(RUNS[-1], 90, 0, 200)
    x[97:107, 1] = 0
    whole, expected = watch(x, hop=hop)
    test, changes = SequentialTest(whole.channels, hop=hop), []
    for sample in x:
        changes += test.update(sample)
        test.set_state(test.get_state())
    assert changes + test.decide() == expected
    assert test.strays == {"ch0": 10, "ch1": 10}
    np.testing.assert_array_equal(test.statistic, whole.statistic)


@pytest.mark.parametrize("steps", [3, 40])
@pytest.mark.parametrize("run", [[-9999] * 3, [65535, -9999, 1e6] * 3])
def test_a_switch_has_strays_too(steps, run):
    on = np.arange(4000) * (steps + 1) // 4000 % 2 * 1.0
    on[2520 : 2520 + len(run)] = run
    assert strays(on).sum() == len(run)
    assert watch(np.c_[on, np.random.default_rng(0).random(4000)])[0].strays["ch0"] == len(run)


def test_a_load_keeps_its_short_runs():
    x = np.random.default_rng(0).standard_normal((3000, 2))
    x[np.r_[500:700, 1000:1005, 2000:2200], 0] += 330
    assert not strays(x[:, 0]).any()
    assert watch(x)[0].strays["ch0"] == 0


def test_a_slow_sensor_holds_its_strays():
    x = 230 + np.random.default_rng(0).standard_normal(500)
    x[200:210] = 0
    assert np.flatnonzero(strays(np.repeat(x, 6))).tolist() == list(range(1200, 1260))


@pytest.mark.parametrize("length", [1, 4])
@pytest.mark.parametrize("source_noise", [0, 1])
def test_answered_pulses_are_kept_and_a_fault_code_among_them_is_not(length, source_noise):
    rng = np.random.default_rng(0)
    pulses = np.convolve(rng.random(5000) < 0.004, np.ones(length))[:5000].clip(0, 1) * 50
    x = np.c_[pulses, np.roll(pulses, 2)] + rng.standard_normal((5000, 2)) * [source_noise, 1]
    x[2500:2503, 0] = -9999
    found, network = find_links(x), analyze(x)
    assert links(found) == [("ch0", "ch1")]
    assert ("3 stray" in found.prepared["ch0"], found.prepared["ch1"]) == (True, "used as it is")
    assert network.significant[0, 1]
    assert "missing: 3 in ch0." in network.notes[0].message


def test_the_map_can_keep_strays():
    x = spoilt([0, 0], 300, 0)
    assert "2 stray" in find_links(x).prepared["ch0"]
    assert "stray" not in find_links(x, keep_strays=True).prepared["ch0"]
